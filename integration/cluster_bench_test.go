package integration

import (
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// cpuSeconds returns what a process and the children that it has waited for have used.
func cpuSeconds(t testing.TB, pid int) (total float64) {
	_, stat, _ := strings.Cut(string(testenv.Read(t, fmt.Sprintf("/proc/%d/stat", pid))), ") ")
	for _, field := range strings.Fields(stat)[11:15] {
		ticks, _ := strconv.ParseFloat(field, 64)
		total += ticks / 100
	}
	return total
}

// gauges reads what the cluster has used so far.
func (c *cluster) gauges(nodes ...*system) map[string]float64 {
	g := map[string]float64{
		"writes":         c.count("SELECT pg_snapshot_xmax(pg_current_snapshot())::text"),
		"rows":           c.count(`SELECT sum((xpath('//n/text()', query_to_xml('SELECT count(*) AS n FROM ' || relname, false, true, '')))[1]::text::int) FROM pg_stat_user_tables`),
		"part-row-bytes": c.count("SELECT coalesce(sum(length(key) + length(value)), 0) FROM cmmail_parts"),
		"db-bytes":       c.count("SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"),
	}
	filepath.WalkDir(c.s3.Objects(), func(_ string, d fs.DirEntry, err error) error {
		if info, _ := d.Info(); err == nil && info != nil && !d.IsDir() {
			g["objects"], g["bucket-MB"] = g["objects"]+1, g["bucket-MB"]+float64(info.Size())/1e6
		}
		return nil
	})
	for _, node := range nodes {
		g["CPU-s"] += cpuSeconds(c.t, node.cmd.Process.Pid)
	}
	return g
}

// cost reports what work adds to each gauge, for each of its units.
func (c *cluster) cost(b *testing.B, nodes []*system, units float64, work func()) {
	before, start := c.gauges(nodes...), time.Now()
	work()
	b.ReportMetric(units/time.Since(start).Seconds(), "units/s")
	for name, after := range c.gauges(nodes...) {
		b.ReportMetric((after-before[name])/units, name)
	}
}

func inParallel(workers, count int, do func(n int)) {
	var running sync.WaitGroup
	for worker := range workers {
		running.Go(func() {
			for n := worker; n < count; n += workers {
				do(n)
			}
		})
	}
	running.Wait()
}

func bytesAt(t testing.TB, client *http.Client, url string) int64 {
	resp, err := client.Get(url)
	check(t, err)
	defer resp.Body.Close()
	n, err := io.Copy(io.Discard, resp.Body)
	if err != nil || resp.StatusCode != http.StatusOK {
		t.Fatal(url, resp.Status, err)
	}
	return n
}

// BenchmarkUnitCosts gives the measured figures of docs/scaling.md. Run it with -benchtime 1x.
func BenchmarkUnitCosts(b *testing.B) {
	b.Run("a mail to three", func(b *testing.B) {
		c := newCluster(b)
		nodes := []*system{c.startMTA(), c.startMTA()}
		c.cost(b, nodes, 2000, func() {
			inParallel(8, 2000, func(n int) {
				try(b, nodes[n%2].filter, fmt.Sprintf("owner%d@sender.test", n%100), mailWith(clip[:2000+n]), "x@plain.test", "y@plain.test", "z@plain.test")
			})
			waitFor(b, "the mail", func() bool { return len(c.relay.received()) == 6000 })
			nodes[0].drain()
			nodes[1].drain()
		})
	})
	b.Run("a write", func(b *testing.B) {
		c := newCluster(b)
		nodes := []*system{c.startMTA(), c.startMTA()}
		nodes[0].send(mailWith(clip), "b@plain.test")
		link, client := c.relay.wait("b@plain.test").link(b), &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}}
		c.cost(b, nodes, 5000, func() {
			inParallel(8, 5000, func(n int) { request(b, client, "POST", nodes[n%2].at(link)+"/uploads", `{"size": 1}`) })
		})
	})
	b.Run("a GB in and out", func(b *testing.B) {
		c := newCluster(b)
		s := c.startMTA()
		c.cost(b, []*system{s}, 1, func() {
			talk := greet(b, s.filter)
			talk.envelope("a@sender.test", "b@plain.test")
			talk.say("DATA", "354")
			sent := streamVideo(b, talk.conn, 1e9)
			if talk.say(".", "250"); hashAt(b, s.at(c.relay.wait("b@plain.test").link(b))) != sent {
				b.Fatal("the download is not the video")
			}
		})
		b.ReportMetric(s.peakMiB(), "peak-MiB")
	})

	c := newCluster(b)
	mta, media := c.startMTA(), c.startMedia()
	// Noise makes it about as hard to encode as a camera's.
	file := testenv.FFmpeg(b, "phone.mp4", "-f lavfi -i testsrc2=s=1920x1080:r=30:d=60,noise=alls=8:allf=t -f lavfi -i anoisesrc=d=60:c=pink -pix_fmt yuv420p -preset ultrafast -b:v 13M")
	var link string
	b.Run("a minute of 1080p converted", func(b *testing.B) {
		c.cost(b, []*system{media}, 1, func() {
			link = media.at(mta.mailFile(file))
			for !strings.Contains(get(b, link+"/info.json").body, `"ready":true`) {
				time.Sleep(time.Second)
			}
		})
		b.ReportMetric(float64(len(testenv.Read(b, file)))/1e6, "original-MB")
	})
	b.Run("a minute watched at best", func(b *testing.B) {
		master := get(b, link+"/master.m3u8").body
		var urls []string
		for _, pattern := range []string{`URI="(\w+)/index.m3u8"\n#EXT-X-STREAM`, `\n(\w+)/index.m3u8\n$`} {
			name := regexp.MustCompile(pattern).FindStringSubmatch(master)[1]
			for _, segment := range regexp.MustCompile(`\d+\.m4s`).FindAllString(get(b, link+"/"+name+"/index.m3u8").body, -1) {
				urls = append(urls, link+"/"+name+"/"+segment)
			}
		}
		var bytes int64
		c.cost(b, []*system{media}, 50, func() {
			for range 50 {
				for _, url := range urls {
					bytes += bytesAt(b, http.DefaultClient, url)
				}
			}
		})
		b.ReportMetric(float64(bytes)/50/1e6, "egress-MB")
		b.ReportMetric(float64(len(urls)), "requests")
	})
}
