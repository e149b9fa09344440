// Package browsertest opens the product's pages in headless Chromium, for tests.
//
// With TOMBOLA_SCREENSHOTS set to a folder, [Tab.Inspect] saves pictures there.
package browsertest

import (
	"context"
	"fmt"
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// patience bounds each action. It is for a machine under heavy load.
const patience = 2 * time.Minute

// A Tab is the one tab of a browser that ends with the test.
type Tab struct {
	ctx     context.Context
	console func() (chromedp.ConsoleMessage, error, bool)
}

// Start skips the test where there is no Chromium.
func Start(t *testing.T) *Tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(find(t)), chromedp.DisableGPU, chromedp.WSURLReadTimeout(patience),
		// It opens only our own pages, and many containers allow no sandbox.
		chromedp.NoSandbox,
		// Nothing may leave the machine.
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	if err := chromedp.Do(ctx); err != nil {
		closeTab()
		t.Fatalf("starting Chromium: %v", err)
	}
	next, unsubscribe := iter.Pull2(chromedp.Console(ctx))
	t.Cleanup(func() { closeTab(); unsubscribe() })
	return &Tab{ctx, next}
}

func find(t *testing.T) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Skip("this test needs Chromium, and none of chromium, chromium-browser and google-chrome is on PATH")
	return ""
}

func run[T any](t *testing.T, tab *Tab, what string, action chromedp.Action[T]) T {
	t.Helper()
	ctx, cancel := context.WithTimeout(tab.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	return result
}

// Open loads a file or loopback URL.
func (tab *Tab) Open(t *testing.T, url string) {
	t.Helper()
	run(t, tab, "opening "+url, chromedp.Navigate(url))
}

// Eval returns the value of a JavaScript expression.
func Eval[T any](t *testing.T, tab *Tab, expression string) T {
	t.Helper()
	return run(t, tab, expression, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

// Text is what a reader sees in the first element that matches.
func (tab *Tab) Text(t *testing.T, selector string) string {
	t.Helper()
	return Eval[string](t, tab, fmt.Sprintf("document.querySelector(%q).innerText", selector))
}

// Count is the number of elements that match.
func (tab *Tab) Count(t *testing.T, selector string) int {
	t.Helper()
	return Eval[int](t, tab, fmt.Sprintf("document.querySelectorAll(%q).length", selector))
}

// Await waits until an element that matches is in view and shows the text.
func (tab *Tab) Await(t *testing.T, selector, text string) {
	t.Helper()
	got := Eval[string](t, tab, fmt.Sprintf(`new Promise(done => {
		const end = Date.now() + %d, look = () => {
			const e = document.querySelector(%q);
			if (e?.checkVisibility() && e.innerText.includes(%s)) done("");
			else if (Date.now() > end) done("the page has:\n" + document.body.innerText);
			else setTimeout(look, 50);
		};
		look();
	})`, (patience/2).Milliseconds(), selector, strconv.QuoteToASCII(text)))
	if got != "" {
		t.Fatalf("%s never showed %q; %s", selector, text, got)
	}
}

// Type replaces what is in a field by typing.
func (tab *Tab) Type(t *testing.T, selector, keys string) {
	t.Helper()
	Eval[bool](t, tab, fmt.Sprintf("document.querySelector(%q).select(), true", selector))
	run(t, tab, "typing in "+selector, chromedp.SendKeys(chromedp.CSS(selector), keys))
}

// Problems returns the console's errors and warnings since the last call. They include
// exceptions, failed requests, and whatever a content security policy refused.
func (tab *Tab) Problems(t *testing.T) (problems []string) {
	t.Helper()
	const marker = "end of the messages so far"
	Eval[bool](t, tab, fmt.Sprintf("console.debug(%q), true", marker))
	for {
		switch m, err, ok := tab.console(); {
		case err != nil || !ok:
			t.Fatalf("reading the console: %v", err)
		case m.Text == marker:
			return problems
		case m.Type == chromedp.ConsoleError, m.Type == chromedp.ConsoleWarning, m.IsException():
			problems = append(problems, m.String())
		}
	}
}

// layoutFaults lists text that is off the screen, and labels of a chart that overlap.
const layoutFaults = `(() => {
	const faults = [], width = document.documentElement.clientWidth;
	if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
	for (const chart of document.querySelectorAll("svg[role=img]")) {
		const labels = [...chart.querySelectorAll("text")].filter(e => e.checkVisibility()).map(e => [e.textContent, e.getBoundingClientRect()]);
		labels.forEach(([text, a], i) => {
			if (a.left < 0 || a.right > width) faults.push(text + " is off the screen");
			for (const [other, b] of labels.slice(0, i))
				if (a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom) faults.push(text + " overlaps " + other);
		});
	}
	return faults;
})()`

// Inspect fails the test if the console has a problem, or if the layout has one on a
// desktop's screen or a phone's. One is light and the other dark.
func (tab *Tab) Inspect(t *testing.T, name string) {
	t.Helper()
	for _, screen := range []struct {
		name, scheme  string
		width, height int64
	}{{"narrow", "dark", 360, 740}, {"wide", "light", 1280, 800}} {
		run(t, tab, "changing the screen", chromedp.Steps(
			chromedp.EmulateViewport(screen.width, screen.height),
			chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
				_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
					Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
				})
				return err
			})))
		for _, fault := range Eval[[]string](t, tab, layoutFaults) {
			t.Errorf("%s, %s: %s", name, screen.name, fault)
		}
		if dir := os.Getenv("TOMBOLA_SCREENSHOTS"); dir != "" {
			picture := run(t, tab, "taking a screenshot", chromedp.FullScreenshot(100))
			if err := os.WriteFile(filepath.Join(dir, name+"-"+screen.name+".png"), picture, 0o644); err != nil {
				t.Error(err)
			}
		}
	}
	for _, problem := range tab.Problems(t) {
		t.Errorf("%s: the console has %s", name, problem)
	}
}
