package integration

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/smtp"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A trial is one run of some work, in which one step fails.
type trial struct {
	*system
	fault string
	arm   func() // starts counting the steps
}

// await waits for the work to end, or for the server to.
func (t trial) await(what string, done func() bool) {
	t.t.Helper()
	waitFor(t.t, what, func() bool { return len(t.exited) > 0 || done() })
}

// failEachStep lets each step of some work fail in turn, in each way. prepare sets a server up,
// and returns the work. That runs on a copy of the data, and returns what must hold after a restart.
//
// Unless FAULTS=all, it takes a sample: every tenth step, from another one for each fault. FAULTS=37 takes that step.
func failEachStep(t *testing.T, prepare func(*system) (work func(trial) (verify func()))) {
	t.Parallel()
	for i, fault := range []string{ioError, fullDisk, death, powerCut} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			s := newSystem(t)
			s.bin = plainBinDir()
			work := prepare(s)
			s.stop()
			check(t, os.Rename(s.path("data"), s.path("before")))
			step, stride := 1+3*i, 10
			if only, err := strconv.Atoi(os.Getenv("FAULTS")); err == nil {
				step, stride = only, 1000
			} else if os.Getenv("FAULTS") == "all" {
				step, stride = 1, 1
			}
			runs := 0
			for ; s.try(fault, step, work) != ""; step += stride {
				runs++
			}
			if t.Logf("%d steps have failed in turn", runs); runs == 0 {
				t.Error("no fault was injected")
			}
		})
	}
}

// try returns the step that failed, or "" if the work had fewer.
func (s *system) try(fault string, step int, work func(trial) func()) string {
	check(s.t, os.RemoveAll(s.path("data")))
	check(s.t, os.CopyFS(s.path("data"), os.DirFS(s.path("before"))))
	s.write("log", "")
	s.relay.forget()
	b := s.startSabotaged(fault)
	defer b.disk.close()
	defer func() {
		if s.t.Failed() {
			s.t.Fatalf("that was after step %d, %s", step, cmp.Or(b.hit(), "which was not reached"))
		}
	}()
	verify := work(trial{s, fault, func() { b.arm(step) }})
	if fault == death || fault == powerCut {
		s.kill()
	} else {
		waitFor(s.t, "room on the disk", b.hasRoom)
		s.cmd.Process.Signal(os.Interrupt) // it may fail at its last save
		<-s.exited
		s.cmd = nil
	}
	if <-b.gone; fault == powerCut {
		b.disk.restore(s.t)
	}
	s.start()
	s.drain()
	verify()
	waitFor(s.t, "the scratch files to go", func() bool { return len(s.files("tmp")) == 0 })
	wantAll(s.t, s.cmstore("check"), "is sound")
	s.stop()
	return b.hit()
}

// submit returns the answer to a message, or what became of the connection.
func (s *system) submit(mail string, to ...string) string {
	err := func() error {
		c, err := smtp.Dial(s.filter)
		if err != nil {
			return err
		}
		defer c.Close()
		err = c.Mail("a@sender.test")
		for _, rcpt := range to {
			err = cmp.Or(err, c.Rcpt(rcpt))
		}
		w, dataErr := c.Data()
		if err = cmp.Or(err, dataErr); err != nil {
			return err
		}
		io.WriteString(w, mail)
		return w.Close()
	}()
	if err != nil {
		return err.Error()
	}
	return "250"
}

// offer submits a message, and waits until it has left.
func (t trial) offer(mail string, to ...string) string {
	t.arm()
	reply := t.submit(mail, to...)
	t.await("an empty queue", func() bool {
		return reply != "250" || !slices.ContainsFunc(t.files("queue", "queue"), func(file string) bool { return strings.HasSuffix(file, ".age") })
	})
	if strings.HasPrefix(reply, "5") {
		t.t.Errorf("a fault of ours gives %s", reply)
	}
	return reply
}

// wantAllOrNothing returns what each recipient got, unless the mail was not accepted. Only a
// death can leave that open, and only a death can have one recipient get it twice.
func (t trial) wantAllOrNothing(reply string, open func(letter) letter, to ...string) (got []letter) {
	dies, repeats := t.fault == death || t.fault == powerCut, 0
	for _, rcpt := range to {
		if copies := t.relay.to(rcpt); len(copies) > 0 {
			got, repeats = append(got, open(copies[0])), repeats+len(copies)-1
			if len(copies) > 1 && !slices.Equal(open(copies[1]).links(t.t), open(copies[0]).links(t.t)) {
				t.t.Error("a duplicate has other links")
			}
		}
	}
	switch accepted := strings.HasPrefix(reply, "250"); {
	case len(got) < len(to) && (accepted || len(got) > 0):
		t.t.Errorf("after %q, %d of %d have the mail", reply, len(got), len(to))
	case len(got) > 0 && !accepted && (!dies || strings.HasPrefix(reply, "4")):
		t.t.Errorf("after %q, the mail was delivered", reply)
	case repeats > 1 || (repeats > 0 && !dies):
		t.t.Errorf("there are %d duplicates", repeats)
	}
	return got
}

func TestFaultsWhileAcceptingEvictingAndDelivering(t *testing.T) {
	failEachStep(t, func(s *system) func(trial) func() {
		old, fresh := testenv.WAV(70_000, 1), testenv.WAV(70_000, 2)
		s.configure("store.quota = '100KB'", "delivery.retry_min = '50ms'")
		s.start()
		s.send(mailWith(old, "CM-Expires: 0s"), "old@plain.test")
		oldLink := s.relay.wait("old@plain.test").link(s.t)
		s.drain()
		s.relay.on(func(step string, _ letter) string {
			return map[string]string{"RCPT TO:<nobody@plain.test>": "550 5.1.1 unknown"}[step]
		})
		return func(t trial) func() {
			reply := t.offer(mailWith(fresh), "b@plain.test", "nobody@plain.test", "c@plain.test")
			return func() {
				got := t.wantAllOrNothing(reply, func(l letter) letter { return l }, "b@plain.test", "c@plain.test")
				for _, l := range got {
					wantFile(t.t, l.link(t.t), fresh)
				}
				kept := len(got) > 0
				if bounced := len(t.relay.to("a@sender.test")) > 0; bounced != kept {
					t.t.Errorf("delivered: %v, but bounced: %v", kept, bounced)
				}
				if answer := get(t.t, oldLink+"/original"); answer.status != http.StatusGone {
					if kept || answer.body != string(old) {
						t.t.Errorf("the expired link gives %d", answer.status)
					}
					kept = true
				}
				if listed, stored := len(t.list()), len(t.files("media")); (listed == 1) != kept || stored != listed {
					t.t.Errorf("%d sendings are listed, and %d files stored", listed, stored)
				}
			}
		}
	})
}

func TestFaultsWhileSealingAForward(t *testing.T) {
	failEachStep(t, func(s *system) func(trial) func() {
		carol, own := newOpenSSL(s.t, "c@plain.test"), testenv.WAV(5000, 2)
		s.configure("delivery.retry_min = '50ms'")
		s.start()
		s.cmstore("key", "import", carol.public)
		s.send(mailWith(clip), "old@plain.test")
		mail := strings.ReplaceAll(mailWith(own, "CM-Access: sealed", "CM-Forward: reliable"), "See the clip", s.relay.wait("old@plain.test").link(s.t))
		s.drain()
		return func(t trial) func() {
			reply := t.offer(mail, "c@plain.test")
			return func() {
				for _, l := range t.wantAllOrNothing(reply, carol.open, "c@plain.test") {
					links := l.links(t.t) // the first is the old one if it could not be copied
					wantFile(t.t, links[0], clip)
					wantFile(t.t, links[1], own)
				}
				if listed, stored := len(t.list()), len(t.files("media")); stored != listed || t.opened() != 1 {
					t.t.Errorf("%d sendings are listed, %d files stored, and the server key opens %d", listed, stored, t.opened())
				}
			}
		}
	})
}

func TestFaultsWhileTranscoding(t *testing.T) {
	testenv.Tool(t, "ffmpeg")
	failEachStep(t, func(s *system) func(trial) func() {
		s.start()
		link := s.mailFile(s.file("short.wav", testenv.WAV(8044, 1)))
		s.drain()
		s.converts = true
		return func(t trial) func() {
			t.arm()
			t.await("the renditions", func() bool {
				info, _ := fetch(link + "/info.json")
				return strings.Contains(t.log(), "ERROR") || strings.Contains(info, `"ready":true`)
			})
			return func() {
				waitForReady(t.t, link)
				if segment := get(t.t, link+"/a24/0.m4s"); segment.status != http.StatusOK || !strings.Contains(segment.body, "mdat") {
					t.t.Errorf("the segment gives %d", segment.status)
				}
			}
		}
	})
}

func TestFaultsWhileRotatingTheKey(t *testing.T) {
	failEachStep(t, func(s *system) func(trial) func() {
		s.configure("delivery.retry_min = '1h'")
		s.start()
		s.cmstore("board", "a@sender.test", "Plans")
		later := func(step string, _ letter) string { return map[string]string{"DATA": "451 4.3.0 later"}[step] }
		s.relay.on(later)
		s.send(mailWith(clip), "b@plain.test")
		s.waitForLog("msg=deferred")
		oldKey := string(testenv.Read(s.t, s.path("data/server.key")))
		return func(t trial) func() {
			t.waitForLog("msg=deferred")
			t.arm()
			failed := t.command("cmstore", "key", "rotate").Run() != nil
			defer t.relay.on(nil)
			return func() {
				wantFile(t.t, t.relay.wait("b@plain.test").link(t.t), clip)
				if t.relay.on(later); failed {
					t.cmstore("key", "rotate")
				}
				if key := string(testenv.Read(t.t, t.path("data/server.key"))); len(key) != len(oldKey) || key == oldKey {
					t.t.Errorf("the key file has %d bytes, or the old key", len(key))
				}
				t.stop()
				if t.cmstore("export", t.list()[0].ID, "-") != string(clip) {
					t.t.Error("the new key does not open the media")
				}
			}
		}
	})
}

func TestDamagedMediaGivesAnErrorAndNeverWrongBytes(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	link := s.mailFile(s.file("clip.wav", clip))
	s.drain()
	blob := s.files("media")[0]
	whole := testenv.Read(t, blob)
	for _, at := range []int{10, 150, 1000, 100_000, len(whole) - 1} {
		flipped := slices.Clone(whole)
		flipped[at] ^= 1
		for kind, damaged := range map[string][]byte{"flipped": flipped, "cut": whole[:at]} {
			check(t, os.WriteFile(blob, damaged, 0o600))
			if got, err := fetch(link + "/original"); err == nil || !strings.HasPrefix(string(clip), got) {
				t.Errorf("%s at %d: %d bytes, %v", kind, at, len(got), err)
			}
			wantAll(t, failure(t, s.command("cmstore", "check")), "does not read")
		}
	}
	check(t, os.Remove(blob))
	if got := get(t, link+"/original"); got.status != http.StatusServiceUnavailable {
		t.Errorf("a missing blob gives %d", got.status)
	}
}

// fetch returns as much as arrives of a good answer, and an error unless that is all of it.
func fetch(url string) (string, error) {
	answer, err := oneShot.Get(url)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return "", fmt.Errorf("status %d", answer.StatusCode)
	}
	var body strings.Builder
	_, err = io.Copy(&body, answer.Body)
	return body.String(), err
}
