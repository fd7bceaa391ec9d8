package integration

import (
	"cmp"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// A trial is one run of a scenario, in which one step fails.
type trial struct {
	*system
	fault string
	arm   func() // starts counting the steps
}

// A scenario does some work on a running server while a step fails. It returns a function
// that checks what must hold once the server has been restarted.
type scenario func(trial) (verify func())

// await waits until the work is done, or the server has died.
func (tr trial) await(what string, done func() bool) {
	tr.t.Helper()
	waitFor(tr.t, what, func() bool { return tr.hasExited() || done() })
}

// failEachStep makes each step of a scenario fail in turn, with each kind of fault.
// prepare sets a server up and returns the scenario. Each trial starts from a copy of the data that prepare left.
func failEachStep(t *testing.T, prepare func(*system) scenario) {
	t.Parallel()
	for i, fault := range []string{ioError, fullDisk, crash, powerCut} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			s := newSystem(t)
			s.bin = binDir
			work := prepare(s)
			s.stop()
			check(t, os.Rename(s.path("data"), s.path("before")))

			runs := 0
			step, stride := stepsToFail(i)
			for s.runTrial(fault, step, work) != "" {
				runs++
				step += stride
			}
			t.Logf("%d steps have failed in turn", runs)
			if runs == 0 {
				t.Error("no fault was injected")
			}
		})
	}
}

// stepsToFail chooses the steps. By default it samples every tenth, from another first step for each
// kind of fault. FAULTS=all takes every step, and FAULTS=37 only that one.
func stepsToFail(faultIndex int) (first, stride int) {
	choice := os.Getenv("FAULTS")
	if choice == "all" {
		return 1, 1
	}
	if only, err := strconv.Atoi(choice); err == nil {
		return only, 1000
	}
	return 1 + 3*faultIndex, 10
}

// runTrial returns the step that failed, or "" if the scenario had fewer steps.
func (s *system) runTrial(fault string, step int, work scenario) string {
	check(s.t, os.RemoveAll(s.path("data")))
	check(s.t, os.CopyFS(s.path("data"), os.DirFS(s.path("before"))))
	s.writeText("log", "")
	s.relay.clear()

	fi := s.startWithInjector(fault)
	defer fi.disk.close()
	defer func() {
		if s.t.Failed() {
			s.t.Fatalf("that was after step %d, %s", step, cmp.Or(fi.failedStep(), "which was not reached"))
		}
	}()

	verify := work(trial{system: s, fault: fault, arm: func() { fi.arm(step) }})
	if kills(fault) {
		s.kill()
	} else {
		// Unlike stop, this ignores the exit status, because the fault may hit the server's last save.
		waitFor(s.t, "room on the disk", fi.hasRoom)
		s.cmd.Process.Signal(os.Interrupt)
		<-s.exited
		s.cmd = nil
	}
	<-fi.gone
	if fault == powerCut {
		fi.disk.restore(s.t)
	}

	s.start()
	s.drain()
	verify()
	waitFor(s.t, "the scratch files to go", func() bool { return len(s.files("tmp")) == 0 })
	wantContains(s.t, s.cmstore("check"), "is sound")
	s.stop()
	return fi.failedStep()
}

// sendAndWait arms the fault and sends a message. If that is accepted, it waits until the message has left.
func (tr trial) sendAndWait(mail string, to ...string) string {
	tr.arm()
	reply := tr.trySend(mail, to...)
	if reply == "250" {
		isEntry := func(file string) bool { return strings.HasSuffix(file, ".age") }
		tr.await("an empty queue", func() bool { return !slices.ContainsFunc(tr.files("queue", "queue"), isEntry) })
	}
	if strings.HasPrefix(reply, "5") {
		tr.t.Errorf("a fault of ours gives %s", reply)
	}
	return reply
}

// wantAllOrNothing checks that every recipient got the message if it was accepted, and nobody if it was not.
// Only if the server was killed may an unanswered message be delivered, or one recipient get a duplicate.
// It returns the first message of each recipient, after passing it through open.
func (tr trial) wantAllOrNothing(reply string, open func(message) message, to ...string) []message {
	var got []message
	duplicates := 0
	for _, rcpt := range to {
		copies := tr.relay.to(rcpt)
		if len(copies) == 0 {
			continue
		}
		first := open(copies[0])
		got = append(got, first)
		duplicates += len(copies) - 1
		if len(copies) > 1 && !slices.Equal(open(copies[1]).links(tr.t), first.links(tr.t)) {
			tr.t.Error("a duplicate has other links")
		}
	}

	killed := kills(tr.fault)
	accepted := strings.HasPrefix(reply, "250")
	unanswered := killed && !strings.HasPrefix(reply, "4")
	delivered := len(got) > 0
	switch {
	case len(got) < len(to) && (accepted || delivered):
		tr.t.Errorf("after %q, %d of %d have the mail", reply, len(got), len(to))
	case delivered && !accepted && !unanswered:
		tr.t.Errorf("after %q, the mail was delivered", reply)
	case duplicates > 1 || (duplicates > 0 && !killed):
		tr.t.Errorf("there are %d duplicates", duplicates)
	}
	return got
}
