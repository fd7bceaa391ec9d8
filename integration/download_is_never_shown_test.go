package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
)

func TestABrowserSavesADownloadAndNeverShowsOrRunsIt(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "rule = [{other_files = '1KB'}]")
	b := newBrowser(t)
	saved := t.TempDir()
	b.do()
	_, err := chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{
		Behavior:     "allow",
		DownloadPath: saved,
	})
	check(t, err)

	const script = "localStorage.ran = 'yes'"
	for i, file := range []struct{ name, start string }{
		{name: "page.html", start: "<!doctype html><script>" + script + "</script>"},
		{name: "picture.svg", start: `<svg xmlns="http://www.w3.org/2000/svg" onload="` + script + `"/>`},
		{name: "paper.pdf", start: "%PDF-1.4\n"},
		{name: "code.js", start: script},
	} {
		content := file.start + strings.Repeat(" ", 4000)
		to := fmt.Sprintf("b%d@plain.test", i)
		s.send(mailWithFile(file.name, []byte(content)), to)
		link := s.relay.wait(to).link(t)
		wantSaved := func() {
			path := filepath.Join(saved, file.name)
			waitFor(t, file.name+" to be saved", func() bool {
				got, _ := os.ReadFile(path)
				return string(got) == content
			})
			check(t, os.Remove(path))
		}

		b.open(link)
		b.click("#download")
		wantSaved()
		b.eval(`location = download.pathname + "?play&unconfirmed", true`)
		wantSaved()
		asScript := b.eval(`new Promise((done) => document.head.append(Object.assign(document.createElement("script"),
			{ src: download.pathname + "?unconfirmed", onload: () => done("loaded"), onerror: () => done("refused") })))`)
		if asScript != "refused" || b.eval("location.href") != link || b.eval("localStorage.length") != "0" {
			t.Errorf("%s: as a script it is %s, and the browser shows %s", file.name, asScript, b.text())
		}
		wantContains(t, describeRTSP(t, s.rtspURL(link)), "415")
	}

	for _, sending := range s.list() {
		if got := sending.Links[0]; got.Opened != 1 || got.Downloads != 1 {
			t.Errorf("%s: %+v", sending.Name, got)
		}
	}
	wantContains(t, s.cmstoreFails("reconvert", s.list()[0].ID), "never converted")
	if strings.Contains(s.log(), "convert") {
		t.Errorf("the log speaks of converting:\n%s", s.log())
	}
}
