package integration

import (
	"fmt"
	"testing"
)

// BenchmarkMemory sends a video in and downloads it again, and reports the server's
// peak resident memory. The target for 1 GiB is 64 MiB.
func BenchmarkMemory(b *testing.B) {
	for _, mib := range []int{16, 1024} {
		b.Run(fmt.Sprintf("%dMiB", mib), func(b *testing.B) {
			s := startSystem(b)
			for i := 0; b.Loop(); i++ {
				rcpt := fmt.Sprintf("r%d@plain.test", i)
				c := dialSMTP(b, s.filter)
				c.envelope("a@sender.test", rcpt)
				sent := c.streamVideo(mib << 20)
				if downloadHash(b, s.relay.wait(rcpt).link(b)) != sent {
					b.Fatal("the download is not the video")
				}
			}
			b.ReportMetric(s.peakMiB(), "peak-MiB")
		})
	}
}
