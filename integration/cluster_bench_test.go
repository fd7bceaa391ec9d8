package integration

import (
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// countAllRows adds up the rows of every table. query_to_xml serves to run a query for each table.
const countAllRows = `
	SELECT sum((xpath('//n/text()', query_to_xml('SELECT count(*) AS n FROM ' || relname, false, true, '')))[1]::text::int)
	FROM pg_stat_user_tables`

// usage returns what the cluster has used so far, by unit.
func (c *cluster) usage(nodes ...*system) measurements {
	used := measurements{
		"writes":         c.queryNumber("SELECT pg_snapshot_xmax(pg_current_snapshot())::text"),
		"rows":           c.queryNumber(countAllRows),
		"part-row-bytes": c.queryNumber("SELECT coalesce(sum(length(key) + length(value)), 0) FROM cmmail_parts"),
		"db-bytes":       c.queryNumber("SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"),
	}

	filepath.WalkDir(c.s3.Objects(), func(_ string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return nil
		}
		if info, err := d.Info(); err == nil {
			used["objects"]++
			used["bucket-MB"] += float64(info.Size()) / 1e6
		}
		return nil
	})

	for _, node := range nodes {
		used["CPU-s"] += cpuSeconds(c.t, node.cmd.Process.Pid)
	}
	return used
}

// reportCost reports what work adds to each figure of usage, divided by the units of work.
func (c *cluster) reportCost(b *testing.B, nodes []*system, units float64, work func()) {
	before := c.usage(nodes...)
	start := time.Now()
	work()
	b.ReportMetric(units/time.Since(start).Seconds(), "units/s")
	for name, after := range c.usage(nodes...) {
		b.ReportMetric((after-before[name])/units, name)
	}
}

// BenchmarkUnitCosts gives the measured figures of docs/scaling.md. Run it with -benchtime 1x.
func BenchmarkUnitCosts(b *testing.B) {
	b.Run("a mail to three", func(b *testing.B) {
		c := newCluster(b)
		nodes := []*system{c.startMTA(), c.startMTA()}
		c.reportCost(b, nodes, 2000, func() {
			inParallel(8, 2000, func(n int) {
				sendMail(b, nodes[n%2].filter, fmt.Sprintf("owner%d@sender.test", n%100), mailWith(clip[:2000+n]),
					"x@plain.test", "y@plain.test", "z@plain.test")
			})
			waitFor(b, "the mail", func() bool { return c.relay.count() == 6000 })
			nodes[0].drain()
			nodes[1].drain()
		})
	})

	b.Run("a write", func(b *testing.B) {
		c := newCluster(b)
		nodes := []*system{c.startMTA(), c.startMTA()}
		nodes[0].send(mailWith(clip), "b@plain.test")
		link := c.relay.wait("b@plain.test").link(b)
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}}
		c.reportCost(b, nodes, 5000, func() {
			inParallel(8, 5000, func(n int) {
				request(b, client, "POST", nodes[n%2].nodeURL(link)+"/uploads", `{"size": 1}`)
			})
		})
	})

	b.Run("a GB in and out", func(b *testing.B) {
		c := newCluster(b)
		s := c.startMTA()
		c.reportCost(b, []*system{s}, 1, func() {
			client := dialSMTP(b, s.filter)
			client.envelope("a@sender.test", "b@plain.test")
			sent := client.streamVideo(1e9)
			if downloadHash(b, s.nodeURL(c.relay.wait("b@plain.test").link(b))) != sent {
				b.Fatal("the download is not the video")
			}
		})
		b.ReportMetric(s.peakMiB(), "peak-MiB")
	})

	c := newCluster(b)
	mta := c.startMTA()
	media := c.startMedia()
	// Noise makes it about as hard to encode as a camera's.
	file := testenv.FFmpeg(b, "phone.mp4",
		"-f lavfi -i testsrc2=s=1920x1080:r=30:d=60,noise=alls=8:allf=t "+
			"-f lavfi -i anoisesrc=d=60:c=pink -pix_fmt yuv420p -preset ultrafast -b:v 13M")
	var link string
	b.Run("a minute of 1080p converted", func(b *testing.B) {
		c.reportCost(b, []*system{media}, 1, func() {
			link = media.nodeURL(mta.mailFile(file))
			for !strings.Contains(get(b, link+"/info.json").body, `"ready":true`) {
				time.Sleep(time.Second)
			}
		})
		b.ReportMetric(float64(len(testenv.Read(b, file)))/1e6, "original-MB")
	})

	b.Run("a minute watched at best", func(b *testing.B) {
		master := get(b, link+"/master.m3u8").body
		var urls []string
		const bestSound = `URI="(\w+)/index.m3u8"\n#EXT-X-STREAM`
		for _, pattern := range []string{bestSound, bestPicture} {
			for _, segment := range segmentsOf(b, link, submatch(b, pattern, master)) {
				urls = append(urls, link+segment)
			}
		}

		var bytes int64
		c.reportCost(b, []*system{media}, 50, func() {
			for range 50 {
				for _, url := range urls {
					bytes += downloadSize(b, http.DefaultClient, url)
				}
			}
		})
		b.ReportMetric(float64(bytes)/50/1e6, "egress-MB")
		b.ReportMetric(float64(len(urls)), "requests")
	})
}
