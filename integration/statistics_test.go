package integration

import (
	"strings"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"cmmail/internal/testenv"
)

func TestScannerPlaysAndDownloadsNothing(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	b := newBrowser(t)

	s.send(mailWith(testenv.Read(t, sampleVideo())), "b@plain.test")
	link := s.relay.wait("b@plain.test").link(t)
	b.open(link)
	b.waitUntil("player.readyState > 0")
	const pageURLs = `[...document.querySelectorAll("[href], [src]")]
		.map((e) => e.href ?? e.src).filter((u) => u.startsWith("http")).join(" ")`
	urls := strings.Fields(b.eval(pageURLs))
	for _, url := range urls {
		get(t, url)
	}

	b.eval("player.currentTime = 6") // buffers, and shows nothing
	b.open("about:blank")
	if got := s.list()[0].Links[0]; got.Opened != 1 || got.Downloads != 0 || got.Played != 0 || len(urls) < 5 {
		t.Fatalf("after following %d links: %+v", len(urls), got)
	}

	// A person watches the end, and presses Download.
	b.open(link)
	b.waitUntil("player.readyState > 0")
	b.eval("player.currentTime = 6, player.play()")
	b.waitUntil("player.ended")
	_, err := chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{
		Behavior:     "allow",
		DownloadPath: s.dir,
	})
	check(t, err)
	b.click("#download")
	waitFor(t, "the play and the download", func() bool {
		got := s.list()[0].Links[0]
		return got.Downloads == 1 && got.Played > 1.8
	})
	wantContains(t, s.cmstore("show", s.list()[0].ID), "25% 0:06-0:08")

	s.stop()
	if strings.Contains(readText(t, s.path("data/catalog.db")), "127.0.0.1") {
		t.Error("the catalog holds an IP address")
	}
}

func TestAbandonedDownloadIsNone(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.send(mailWith(testenv.WAV(2<<20, 1)), "b@plain.test")
	c := dial(t, s.http)
	path := strings.TrimPrefix(s.relay.wait("b@plain.test").link(t), s.url)
	c.write("GET " + path + "/original HTTP/1.1\r\nHost: x\r\n\r\n")
	status, _ := c.text.ReadLine()
	s.drain()
	s.cmstore("list") // This takes long enough for the server to send all that the kernel will buffer.
	c.conn.Close()
	s.stop()
	if status != "HTTP/1.1 200 OK" || s.list()[0].Links[0].Downloads != 0 {
		t.Errorf("%s: %+v", status, s.list()[0].Links)
	}
}
