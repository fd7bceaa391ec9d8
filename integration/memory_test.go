package integration

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// peakMiB returns the most memory that the server has had resident.
func (s *system) peakMiB() float64 {
	status := testenv.Read(s.t, fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	kib, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	check(s.t, err)
	return kib / 1024
}

// streamVideo writes a mail whose video is the sample, padded with a box of noise
// to at least size bytes. It returns the video's hash.
func streamVideo(t testing.TB, w io.Writer, size int) string {
	before, after, _ := strings.Cut(strings.Replace(mailWith([]byte("here")), "clip.wav", "large.mp4", 1), "aGVyZQ==")
	io.WriteString(w, before)
	sum, noise := sha256.New(), rand.NewChaCha8([32]byte{})
	block := make([]byte, 57<<12) // whole lines of base64
	for sent := 0; sent < size; sent += len(block) {
		noise.Read(block)
		if sent == 0 {
			copy(block, append(testenv.Read(t, sampleVideo()), "\x00\x00\x00\x00free"...))
		}
		sum.Write(block)
		io.WriteString(w, testenv.Base64(block, 76, "\r\n")+"\r\n")
	}
	io.WriteString(w, after)
	return fmt.Sprintf("%x", sum.Sum(nil))
}

func hashAt(t testing.TB, link string) string {
	resp, err := oneShot.Get(link + "/original")
	check(t, err)
	defer resp.Body.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, resp.Body)
	check(t, err)
	return fmt.Sprintf("%x", sum.Sum(nil))
}

// BenchmarkMemory sends a video in and downloads it again, and reports the server's
// peak resident memory. The target for 1 GiB is 64 MiB.
func BenchmarkMemory(b *testing.B) {
	for _, mib := range []int{16, 1024} {
		b.Run(fmt.Sprintf("%dMiB", mib), func(b *testing.B) {
			s := startSystem(b)
			for i := 0; b.Loop(); i++ {
				rcpt := fmt.Sprintf("r%d@plain.test", i)
				c := greet(b, s.filter)
				c.envelope("a@sender.test", rcpt)
				c.say("DATA", "354")
				sent := streamVideo(b, c.conn, mib<<20)
				c.say(".", "250")
				if hashAt(b, s.relay.wait(rcpt).link(b)) != sent {
					b.Fatal("the download is not the video")
				}
			}
			b.ReportMetric(s.peakMiB(), "peak-MiB")
		})
	}
}
