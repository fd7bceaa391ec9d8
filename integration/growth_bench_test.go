package integration

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// BenchmarkGrowth does some work and ten times as much, each on a fresh server, until all mail
// has left. No ratio should be much above 10.
func BenchmarkGrowth(b *testing.B) {
	videos := map[int][]byte{1: videoMail(b, 40e6), 10: videoMail(b, 400e6)}
	parts := func(count int, part func(int) string) string {
		all := []string{textPart("Here")}
		for n := range count {
			all = append(all, part(n))
		}
		return "From: a@sender.test\r\n" + testenv.Multipart("mixed", all...)
	}

	for _, c := range []struct {
		name string
		work func(s *system, scale int)
	}{
		{name: "size", work: func(s *system, scale int) {
			sendLarge(b, s.filter, "a@sender.test", "b@plain.test", videos[scale], false)
		}},
		{name: "recipients", work: func(s *system, scale int) {
			var to []string
			for n := range 100 * scale {
				to = append(to, fmt.Sprintf("r%d@plain.test", n))
			}
			s.send(mailWith(clip), to...)
		}},
		{name: "parts", work: func(s *system, scale int) {
			s.send(parts(900*scale, func(n int) string {
				return testenv.Attachment(fmt.Sprint(n, ".txt"), []byte(strings.Repeat("text ", 200)))
			}), "b@plain.test")
		}},
		{name: "videos", work: func(s *system, scale int) {
			s.send(parts(50*scale, func(n int) string {
				return testenv.Attachment(fmt.Sprint(n, ".wav"), clip[:20_000+n])
			}), "b@plain.test")
		}},
	} {
		b.Run(c.name, func(b *testing.B) {
			at := func(scale int) contender {
				return contender{name: fmt.Sprint(scale, "×"), run: func(int) measurements {
					s := startSystem(b)
					defer os.RemoveAll(s.path("data"))
					defer s.stop()
					seconds := timed(func() {
						c.work(s, scale)
						s.drain()
					})
					return measurements{"s": seconds, "peak MiB": s.peakMiB()}
				}}
			}
			compare(b, at(10), at(1))
		})
	}
}

// BenchmarkManyLinks sends 100 files and 10 files to 1,000 recipients, as a user and as a stranger,
// while another user sends one small recording after another.
func BenchmarkManyLinks(b *testing.B) {
	for _, way := range []string{"outgoing", "incoming"} {
		b.Run(way, func(b *testing.B) {
			with := func(files int) contender {
				run := func(int) measurements { return measureManyLinks(b, way == "incoming", files) }
				return contender{name: fmt.Sprint(files, " files"), run: run}
			}
			compare(b, with(100), with(10))
		})
	}
}

func measureManyLinks(b *testing.B, incoming bool, files int) measurements {
	s := startSystem(b)
	defer os.RemoveAll(s.path("data"))
	defer s.stop()
	done := make(chan struct{})
	longest := make(chan float64)
	go func() { longest <- longestWaitFor250(b, s, done) }()

	var reply string
	if incoming {
		reply = sendMail(b, s.mx, "x@plain.test", mailWithFiles(files), numbered("r%d@sender.test", 1000)...)
	} else {
		reply = sendMail(b, s.filter, "heavy@sender.test", mailWithFiles(files), numbered("r%d@plain.test", 1000)...)
	}
	wantContains(b, reply, "250 ")
	for len(s.relay.received())-len(s.relay.to("other@plain.test")) < 1000 {
		time.Sleep(100 * time.Millisecond)
	}
	close(done)
	wait := <-longest
	s.drain()
	return measurements{"CPU s": cpuSeconds(b, s.cmd.Process.Pid), "others wait s": wait, "peak MiB": s.peakMiB()}
}

// longestWaitFor250 sends media mail until done is closed, and returns the most seconds that one took.
func longestWaitFor250(b *testing.B, s *system, done <-chan struct{}) (longest float64) {
	for {
		select {
		case <-done:
			return longest
		case <-time.After(250 * time.Millisecond):
		}
		longest = max(longest, timed(func() {
			if reply := s.trySend(mailWithFiles(1), "other@plain.test"); reply != "250" {
				b.Errorf("the other user got %s", reply)
			}
		}))
	}
}

// BenchmarkManyDestinations sends one mail with 100 files to 400 domains, whose server is slow to
// take it.
func BenchmarkManyDestinations(b *testing.B) {
	const domains = 400
	s, far := startWithDomains(b, domains)
	far.on(replies(map[string]string{".": hang}))
	s.send(mailWithFiles(100), numbered("r@d%d.test", domains)...)
	time.Sleep(10 * time.Second)
	b.ReportMetric(float64(far.connected()), "connections")
	b.ReportMetric(s.peakMiB(), "peak-MiB-stalled")
	s.kill()

	far.on(nil)
	s.start()
	s.drain()
	b.ReportMetric(s.peakMiB(), "peak-MiB-delivering")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkTurns counts the deliveries that go ahead of a plain mail, behind another user's 20 mails
// to 1,000 recipients each.
func BenchmarkTurns(b *testing.B) {
	s := startSystem(b)
	queueMailings(s, 20, 1000)
	b.ReportMetric(float64(deliveriesAhead(s, s.relay)), "deliveries-ahead")
	b.ReportMetric(0, "ns/op")
	s.kill()
}

// BenchmarkLongQueue fills the queue while the relay is down, lists it, restarts the server, and
// lets it drain. It takes minutes, so it runs once.
func BenchmarkLongQueue(b *testing.B) {
	small := measureQueue(b, 10_000)
	large := measureQueue(b, 100_000)
	fmt.Println()
	for _, unit := range []string{"s to accept", "s to list", "s to restart", "s to drain", "peak MiB"} {
		fmt.Printf("%s  %-14s 10,000: %.2f  100,000: %.2f  ratio %.1f\n",
			b.Name(), unit, small[unit], large[unit], large[unit]/small[unit])
	}
	b.ReportMetric(0, "ns/op")
}

func measureQueue(b *testing.B, count int) measurements {
	s := startSystem(b)
	s.relay.down()
	m := measurements{}
	m["s to accept"] = timed(func() { runSMTPSource(b, s.filter, count, 1000) })
	m["s to list"] = timed(func() { s.cmmta("queue", "list") })
	peakWhileFilling := s.peakMiB()
	s.stop()

	s.relay.up()
	m["s to restart"] = timed(s.start)
	m["s to drain"] = timed(func() {
		for s.relay.count() < count {
			time.Sleep(50 * time.Millisecond)
		}
	})
	m["peak MiB"] = max(peakWhileFilling, s.peakMiB())
	s.stop()
	return m
}
