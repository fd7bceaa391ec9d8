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
