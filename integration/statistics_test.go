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
	s, b := startSystem(t), newBrowser(t)
	s.send(mailWith(testenv.Read(t, sampleVideo())), "b@plain.test")
	link := s.relay.wait("b@plain.test").link(t)
	b.open(link)
	b.waitUntil("player.readyState > 0")
	urls := strings.Fields(b.eval(`[...document.querySelectorAll("[href], [src]")].map(e => e.href ?? e.src).filter(u => u.startsWith("http")).join(" ")`))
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
	_, err := chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: s.dir})
	check(t, err)
	b.do(chromedp.Click(chromedp.CSS("#download")))
	waitFor(t, "the play and the download", func() bool { got := s.list()[0].Links[0]; return got.Downloads == 1 && got.Played > 1.8 })
	wantAll(t, s.cmstore("show", s.list()[0].ID), "25% 0:06-0:08")
	s.stop()
	if strings.Contains(string(testenv.Read(t, s.path("data/catalog.db"))), "127.0.0.1") {
		t.Error("the catalog holds an IP address")
	}
}

func TestAbandonedDownloadIsNone(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.send(mailWith(testenv.WAV(2<<20, 1)), "b@plain.test")
	c := connect(t, s.http)
	c.write("GET " + strings.TrimPrefix(s.relay.wait("b@plain.test").link(t), s.url) + "/original HTTP/1.1\r\nHost: x\r\n\r\n")
	status, _ := c.text.ReadLine()
	s.drain()
	s.list() // time enough for the server to send all that the kernel takes
	c.conn.Close()
	if s.stop(); status != "HTTP/1.1 200 OK" || s.list()[0].Links[0].Downloads != 0 {
		t.Errorf("%s: %+v", status, s.list()[0].Links)
	}
}
