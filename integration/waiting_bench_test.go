package integration

import (
	"bufio"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// BenchmarkWaitingViewers measures the CPU of a server while viewers, each with a link of their own,
// wait for a conversion that gets nowhere.
func BenchmarkWaitingViewers(b *testing.B) {
	b.Run("embedded", func(b *testing.B) {
		benchmarkWaiting(b, newSystem(b))
	})
	b.Run("cluster", func(b *testing.B) {
		benchmarkWaiting(b, newCluster(b).node())
	})
}

func benchmarkWaiting(b *testing.B, s *system) {
	const (
		viewers = 500
		period  = 5 * time.Second
	)
	s.hasFFmpeg = true
	s.env = append(s.env, "PATH="+stalledFFmpeg(b))
	s.start()

	var recipients, links []string
	for i := range viewers {
		recipients = append(recipients, fmt.Sprintf("viewer%d@plain.test", i))
	}
	s.send(mailWith(clip), recipients...)
	for _, to := range recipients {
		links = append(links, s.nodeURL(s.relay.wait(to).link(b)))
	}
	s.drain()

	waiting := func(links []string) func(int) measurements {
		return func(int) measurements {
			for _, link := range links {
				defer startWaiting(b, link+"/master.m3u8")()
			}
			time.Sleep(time.Second) // The cost of arriving is not that of waiting.
			before := cpuSeconds(b, s.cmd.Process.Pid)
			time.Sleep(period)
			used := cpuSeconds(b, s.cmd.Process.Pid) - before
			return measurements{"CPU ms/s": 1000 * used / period.Seconds()}
		}
	}
	compare(b, contender{name: "500 waiters", run: waiting(links)}, contender{name: "none", run: waiting(nil)})
}

// stalledFFmpeg returns a folder with an ffmpeg and an ffprobe that never end.
func stalledFFmpeg(b *testing.B) string {
	dir := b.TempDir()
	script := "#!/bin/sh\nexec " + testenv.Tool(b, "sleep") + " 3600\n"
	for _, name := range []string{"ffmpeg", "ffprobe"} {
		check(b, os.WriteFile(filepath.Join(dir, name), []byte(script), 0o700))
	}
	return dir
}

// startWaiting sends a request. The function that it returns checks that there is no answer yet, and hangs up.
func startWaiting(b *testing.B, link string) func() {
	target, err := url.Parse(link)
	check(b, err)
	viewer := dial(b, target.Host)
	viewer.write("GET " + target.Path + " HTTP/1.1\r\nHost: " + target.Host + "\r\n\r\n")
	return func() {
		defer viewer.conn.Close()
		viewer.conn.SetReadDeadline(time.Now().Add(time.Millisecond))
		if line, _ := bufio.NewReader(viewer.conn).ReadString('\n'); line != "" {
			b.Fatal("a viewer did not wait:", line)
		}
	}
}
