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

// mayRecord is the flag that lets pages use the camera and the microphone without asking.
const mayRecord = "use-fake-ui-for-media-stream"

// unusedFeatures turns off Chromium's own web interfaces, such as the address bar's popup. They are
// loaded even without a window, and take about a second of CPU at each start. The first two names
// are those that chromedp turns off by default.
const unusedFeatures = "Translate,BlinkGenPropertyTrees," +
	"WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,InitialWebUI,WebUIReloadButton,PreloadTopChromeWebUI"

// newBrowser starts Chromium with a fake camera and microphone. A flag is "name" or "name=value".
func newBrowser(t testing.TB, flags ...string) *browser {
	return newBrowserOf(t, "chromium", flags...)
}

func newBrowserOf(t testing.TB, program string, flags ...string) *browser {
	opts := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Tool(t, program)),
		chromedp.WSURLReadTimeout(patience),
		// In other locales it cannot open a file whose name is not ASCII.
		chromedp.Env("LC_ALL=C.UTF-8"),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-features", unusedFeatures),
		// Without this, keys and clicks are dropped until a page has been drawn.
		chromedp.Flag("allow-pre-commit-input", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)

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
	return &browser{t: t, ctx: ctx}
}

// newTab opens a window of its own, which is never in the background.
func (b *browser) newTab() *browser {
	b.do() // starts the browser, if it is not running yet
	ctx, cancel := chromedp.NewContext(b.ctx, chromedp.WithNewBrowserContext())
	b.t.Cleanup(cancel)
	return &browser{t: b.t, ctx: ctx}
}

// onEveryPage runs a script before each page's own.
func (b *browser) onEveryPage(script string) {
	params := page.AddScriptToEvaluateOnNewDocumentParams{Source: script}
	_, err := chromedp.Call(b.ctx, page.AddScriptToEvaluateOnNewDocument, params)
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

// text returns what the page shows.
func (b *browser) text() string {
	b.t.Helper()
	return b.eval("document.body.innerText")
}

// waitUntil waits for a JavaScript expression to be true. If it never is, the page's text is logged.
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
		// The error is ignored, because evaluating fails while one page gives way to the next.
		holds, _ = chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		if !holds {
			time.Sleep(40 * time.Millisecond) // each poll costs the browser CPU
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
			b.saveAndAudit(dir, name, device)
		}
	}
}

// saveAndAudit saves a picture of the page in each colour scheme, and checks its accessibility.
func (b *browser) saveAndAudit(dir, name, device string) {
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

// axeViolations gives a line for each violation that axe-core finds. Frames are left out, because
// a mail in a frame was written by its sender, and runs no script.
const axeViolations = `axe.run({ iframes: false, preload: false }).then((found) => found.violations
	.map((v) => v.id + ": " + v.nodes.map((n) => n.html.slice(0, 120) + n.failureSummary))
	.join("\n"))`

func (b *browser) checkAccessibility(page string) {
	if b.eval("typeof axe") == "undefined" {
		axe := readText(b.t, filepath.Join(testenv.Root(), "tools/node_modules/axe-core/axe.min.js"))
		b.eval(axe + ";true")
	}
	if violations := b.eval(axeViolations); violations != "" {
		b.t.Errorf("%s: %s", page, violations)
	}
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// submit clicks a button, and waits for the next page to hold some text.
func (b *browser) submit(selector, text string) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, chromedp.Click(chromedp.CSS(selector)))
	check(b.t, err)
	wantContains(b.t, b.text(), text)
}

func (b *browser) typeIn(selector, text string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// pick chooses a value in the select element whose id is menu.
func (b *browser) pick(menu, value string) {
	b.t.Helper()
	b.eval(fmt.Sprintf(`{
		const menu = document.getElementById(%q);
		menu.value = %q;
		menu.dispatchEvent(new Event("change"));
	}`, menu, value))
}
