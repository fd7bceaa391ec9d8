package integration

import (
	"fmt"
	"os"
	"slices"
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
		var all []string
		for n := range count {
			all = append(all, part(n))
		}
		return "From: a@sender.test\r\n" + testenv.Multipart("mixed", append([]string{"Content-Type: text/plain\r\n\r\nHere"}, all...)...)
	}
	for _, c := range []struct {
		name string
		work func(s *system, scale int)
	}{
		{"size", func(s *system, scale int) { submit(b, s.filter, "a@sender.test", "b@plain.test", videos[scale], false) }},
		{"recipients", func(s *system, scale int) {
			var to []string
			for n := range 100 * scale {
				to = append(to, fmt.Sprintf("r%d@plain.test", n))
			}
			s.send(mailWith(clip), to...)
		}},
		{"parts", func(s *system, scale int) {
			s.send(parts(900*scale, func(n int) string {
				return testenv.Attachment(fmt.Sprint(n, ".txt"), []byte(strings.Repeat("text ", 200)))
			}), "b@plain.test")
		}},
		{"videos", func(s *system, scale int) {
			s.send(parts(50*scale, func(n int) string { return testenv.Attachment(fmt.Sprint(n, ".wav"), clip[:20_000+n]) }), "b@plain.test")
		}},
	} {
		b.Run(c.name, func(b *testing.B) {
			at := func(scale int) side {
				return side{fmt.Sprint(scale, "×"), func(int) figures {
					s := startSystem(b)
					defer os.RemoveAll(s.path("data"))
					defer s.stop()
					return figures{"s": timed(func() { c.work(s, scale); s.drain() }), "peak MiB": s.peakMiB()}
				}}
			}
			compare(b, at(10), at(1))
		})
	}
}

// BenchmarkLongQueue fills the queue while the relay is down, lists it, restarts the server, and
// lets it drain. It takes minutes, so it runs once.
func BenchmarkLongQueue(b *testing.B) {
	steps := []string{"s to accept", "s to list", "s to restart", "s to drain", "peak MiB"}
	var results [][]float64
	for _, count := range []int{10_000, 100_000} {
		s := startSystem(b)
		s.relay.down()
		result := []float64{timed(func() { flood(b, s.filter, count, 1000) }), timed(func() { s.cmmta("queue", "list") })}
		peak := s.peakMiB()
		s.stop()
		s.relay.up()
		result = append(result, timed(s.start), timed(func() {
			for s.relay.count() < count {
				time.Sleep(50 * time.Millisecond)
			}
		}))
		results = append(results, append(result, max(peak, s.peakMiB())))
		s.stop()
	}
	fmt.Println()
	for i, step := range slices.All(steps) {
		fmt.Printf("%s  %-14s 10,000: %.2f  100,000: %.2f  ratio %.1f\n", b.Name(), step, results[0][i], results[1][i], results[1][i]/results[0][i])
	}
	b.ReportMetric(0, "ns/op")
}
