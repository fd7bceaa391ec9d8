package integration

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"cmmail/internal/testenv"
)

// A browser is one tab of headless Chromium.
type browser struct {
	t   testing.TB
	ctx context.Context
}

// newBrowser has a fake camera and microphone. Pages may use them only with the flag
// use-fake-ui-for-media-stream.
func newBrowser(t testing.TB, flags ...string) *browser { return newBrowserOf(t, "chromium", flags...) }

func newBrowserOf(t testing.TB, program string, flags ...string) *browser {
	opts := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Tool(t, program)), chromedp.WSURLReadTimeout(patience),
		chromedp.Env("LC_ALL=C.UTF-8"), // or it cannot open a file whose name is not ASCII
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("allow-pre-commit-input", true), // or keys and clicks are dropped until a page has been drawn
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	for _, flag := range append(flags, "use-fake-device-for-media-stream") {
		if name, value, found := strings.Cut(flag, "="); found {
			opts = append(opts, chromedp.Flag(name, value))
		} else {
			opts = append(opts, chromedp.Flag(flag, true))
		}
	}
	if os.Geteuid() == 0 {
		opts = append(opts, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, opts...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return &browser{t, ctx}
}

// newTab opens a window of its own, which is never in the background.
func (b *browser) newTab() *browser {
	b.do()
	ctx, cancel := chromedp.NewContext(b.ctx, chromedp.WithNewBrowserContext())
	b.t.Cleanup(cancel)
	return &browser{b.t, ctx}
}

// onEveryPage runs a script before each page's own.
func (b *browser) onEveryPage(script string) {
	_, err := chromedp.Call(b.ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: script})
	check(b.t, err)
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, steps...))
}

func (b *browser) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
}

// eval runs a script as if a person had caused it, and returns its value as text.
func (b *browser) eval(script string) string {
	b.t.Helper()
	asUser := func(p *runtime.EvaluateParams) { p.UserGesture = new(true) }
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[any](script, asUser, chromedp.EvalAwaitPromise))
	check(b.t, err)
	return fmt.Sprint(value)
}

func (b *browser) waitUntil(condition string) {
	b.t.Helper()
	var holds bool
	defer func() {
		if !holds {
			text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`location + " says:\n" + document.body.innerText`))
			b.t.Log(text)
		}
	}()
	waitFor(b.t, condition, func() bool {
		holds, _ = chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")")) // it fails between two pages
		if !holds {
			time.Sleep(40 * time.Millisecond) // asking is not cheap
		}
		return holds
	})
}

// play opens a link, presses the space bar on the player, and sees the playhead advance.
func (b *browser) play(link string) {
	b.t.Helper()
	b.open(link)
	b.waitUntil("player.readyState > 0")
	if b.eval("player.paused && player.currentTime === 0") != "true" {
		b.t.Error("the page plays by itself")
	}
	b.do(chromedp.Focus(chromedp.CSS("#player")), chromedp.KeyEvent(" "))
	b.waitUntil("player.currentTime > 0.3")
	b.eval("player.pause(), true")
}

// photograph checks that the page fits a phone and a desktop. With SCREENSHOTS set
// to a folder, it also saves a picture of each, light and dark, and has axe-core check them.
func (b *browser) photograph(name string) {
	b.t.Helper()
	for device, size := range map[string][2]int64{"phone": {375, 720}, "desktop": {1280, 800}} {
		b.do(chromedp.EmulateViewport(size[0], size[1]))
		if b.eval("document.documentElement.scrollWidth <= innerWidth") != "true" {
			b.t.Errorf("%s scrolls sideways on a %s", name, device)
		}
		if dir := os.Getenv("SCREENSHOTS"); dir != "" {
			for _, scheme := range []string{"dark", "light"} {
				_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
					Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
				})
				check(b.t, err)
				png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
				check(b.t, err)
				check(b.t, os.WriteFile(filepath.Join(dir, name+"-"+device+"-"+scheme+".png"), png, 0o644))
				b.checkAccessibility(name + ", " + device + ", " + scheme)
			}
		}
	}
}

func (b *browser) checkAccessibility(page string) {
	if b.eval("typeof axe") == "undefined" {
		b.eval(string(testenv.Read(b.t, filepath.Join(testenv.Root(), "tools/node_modules/axe-core/axe.min.js"))) + ";true")
	}
	// A mail in a frame is its sender's, and runs no script.
	const run = `axe.run({ iframes: false, preload: false }).then((found) => found.violations.map((v) => v.id + ": " + v.nodes.map((n) => n.html.slice(0, 120) + n.failureSummary)).join("\n"))`
	if faults := b.eval(run); faults != "" {
		b.t.Errorf("%s: %s", page, faults)
	}
}
