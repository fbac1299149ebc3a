package e2e

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/png"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// browserTab is a tab of headless Chromium that saves downloads in a directory.
type browserTab struct {
	t         *testing.T
	ctx       context.Context
	downloads string
}

func newBrowserTab(t *testing.T) browserTab {
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WindowSize(1280, 900),
	}
	for _, flag := range []string{"disable-quic", "disable-background-networking", "disable-component-update", "disable-sync"} {
		options = append(options, chromedp.Flag(flag, true))
	}
	// Without a directory for the user's data, the allocator makes a fresh one.
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := browserTab{t, ctx, t.TempDir()}
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		cancel()
	})
	b.do()
	_, err := chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: b.downloads, EventsEnabled: new(true),
	})
	testenv.Check(t, err)
	_, err = chromedp.CallBrowser(ctx, browser.SetPermission, browser.SetPermissionParams{
		Permission: &browser.PermissionDescriptor{Name: "clipboard-read"}, Setting: browser.PermissionSettingGranted,
	})
	testenv.Check(t, err)
	return b
}

func (b browserTab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	testenv.Check(b.t, chromedp.Do(b.ctx, steps...))
}

// load takes steps that lead to another page, and waits for it.
func (b browserTab) load(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	response, err := chromedp.RunResponse(b.ctx, steps...)
	testenv.Check(b.t, err)
	if response.Status != http.StatusOK {
		b.t.Fatalf("%s: status %d", response.URL, response.Status)
	}
}

// press types keys, of which the last leads to another page.
func (b browserTab) press(keys string) {
	b.t.Helper()
	b.load(chromedp.KeyEvent(keys))
}

// run is a subtest in the same tab. If TIDEMARK_SCREENSHOTS names a directory,
// the page that it ends on is saved there.
func (b browserTab) run(name string, steps func(browserTab)) {
	b.t.Run(name, func(t *testing.T) {
		b.t = t
		if dir := os.Getenv("TIDEMARK_SCREENSHOTS"); dir != "" {
			defer func() {
				picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
				testenv.Check(t, err)
				testenv.Check(t, os.WriteFile(filepath.Join(dir, strings.ReplaceAll(name, " ", "-")+".png"), picture, 0o644))
			}()
		}
		steps(b)
	})
}

func (b browserTab) open(address string) {
	b.t.Helper()
	b.load(chromedp.Navigate(address))
}

// follow clicks the first link or button whose text begins like this.
func (b browserTab) follow(text string) {
	b.t.Helper()
	b.load(clickOn(text))
}

func clickOn(text string) chromedp.Action[chromedp.Void] {
	return chromedp.Evaluate[chromedp.Void](fmt.Sprintf(`[...document.querySelectorAll("main a, main button")].find(e => e.textContent.trim().startsWith(%q)).click()`, text))
}

// shows fails unless each text can be seen. One that begins with ! must not be.
func (b browserTab) shows(texts ...string) {
	b.t.Helper()
	shown := strings.Join(strings.Fields(b.value("document.body.innerText")), " ")
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(shown, text) == absent {
			b.t.Fatalf("%q is shown: %t\n%.4000s", text, absent, shown)
		}
	}
}

// copied presses c, and returns what that put on the clipboard.
func (b browserTab) copied() string {
	b.t.Helper()
	b.do(chromedp.KeyEvent("c"), chromedp.WaitReady(chromedp.Search(`//button[text()="Copied"]`)))
	return b.value("navigator.clipboard.readText()")
}

// The names in the rows of a page, and the text that has the focus once the page has been drawn.
const (
	rowNames    = `[...document.querySelectorAll("[data-row]")].map(a => a.innerText)`
	focusedText = `new Promise(requestAnimationFrame).then(() => document.activeElement.innerText)`
)

// slash types as a keyboard does. KeyEvent would enter the character even after
// the page has refused it.
var slash = chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
	_, err := chromedp.Call(ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"})
	return err
})

// value evaluates an expression, as text.
func (b browserTab) value(expression string) string {
	b.t.Helper()
	got, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return got
}

func (b browserTab) want(expression, want string) {
	b.t.Helper()
	if got := b.value(expression); got != want {
		b.t.Fatalf("on %q, %s is %q, want %q", b.value("document.title"), expression, got, want)
	}
}

// download takes a step that has to save a file with this name and content.
func (b browserTab) download(step chromedp.Action[chromedp.Void], name, content string) {
	b.t.Helper()
	ctx, cancel := context.WithCancel(b.ctx)
	defer cancel()
	progress := chromedp.BrowserEvents(ctx, browser.DownloadProgress)
	b.do(step)
	for event, err := range progress {
		testenv.Check(b.t, err)
		if event.State != browser.DownloadProgressStateInProgress {
			break
		}
	}
	if got, err := os.ReadFile(filepath.Join(b.downloads, name)); err != nil || string(got) != content {
		b.t.Errorf("saved %.200q, want %.200q as %s: %v", testenv.ReadDir(b.t, b.downloads), content, name, err)
	}
}

func TestUIFindsADeletedFileByKeyboard(t *testing.T) {
	t.Parallel()
	b := newBrowserTab(t)
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("share/finance/budget.csv", "rent,900\n")
	m.Write("share/finance/budget-rules.txt", "kept")
	for i := range 101 {
		m.Write(fmt.Sprintf("share/many/%03d.txt", i), "")
	}
	first := backUpOne(m, "files", "share")
	testenv.Check(t, os.Remove(m.Path("share/finance/budget.csv")))
	backUpOne(m, "files", "share")

	b.load(chromedp.Navigate(startUI(t, m).url))
	b.do(chromedp.KeyEvent(kb.Tab))
	b.want(focusedText, "Skip to the content")
	b.do(slash)
	b.press("budget" + kb.Enter)
	b.want(rowNames, "budget-rules.txt,budget.csv")
	b.do(slash)
	b.press(kb.Tab + kb.Tab + kb.Tab + " " + kb.Tab + kb.Enter)
	b.want(rowNames, "budget.csv")
	b.do(chromedp.KeyEvent("j"))
	b.download(chromedp.KeyEvent("d"), "budget.csv", "rent,900\n")
	b.press(kb.Enter)
	b.want(`document.querySelector("pre").innerText`, "rent,900\n")
	command := b.copied()
	if !strings.HasPrefix(command, "tidemark restore files --backup "+first+" --file /finance/budget.csv ") {
		t.Fatalf("copied %q", command)
	}
	m.OK(strings.Fields(command)[1:]...)
	testenv.ReadDir(t, m.Path("restored")).Want(t, testenv.Contents{"finance/": "", "finance/budget.csv": "rent,900\n"})

	b.press("h")
	b.want(`document.querySelector("tbody .tag").innerText`, "then deleted")
	b.press("u")
	b.want(rowNames, "budget-rules.txt,budget.csv")
	b.press("]")
	b.want(rowNames, "budget-rules.txt")
	b.press("u")
	b.want(focusedText, "finance")
	b.do(chromedp.KeyEvent("jjk" + kb.ArrowDown))
	b.want(focusedText, "many")
	b.press(kb.Enter)
	b.press("n")
	b.want(rowNames, "100.txt")
	b.press("o")
	b.want("document.title", "Overview · tidemark")
}

func TestUIKeepsStoredMarkupInert(t *testing.T) {
	t.Parallel()
	b := newBrowserTab(t)
	// Stored content points at this server, which must never hear from the browser.
	var contacts atomic.Int64
	elsewhere := httptest.NewUnstartedServer(http.NotFoundHandler())
	elsewhere.Config.ConnState = func(net.Conn, http.ConnState) { contacts.Add(1) }
	elsewhere.Start()
	defer elsewhere.Close()
	fill := strings.NewReplacer("URL", elsewhere.URL, "RUN", "top.document.title='ran'").Replace
	name := `"'><img src=x id=planted onerror=document.title='ran'>`
	page := fill(`<script>RUN</script><img id="planted" src="URL/a" onerror="RUN">`)
	drawing := fill(`<svg xmlns="http://www.w3.org/2000/svg" onload="RUN"><image href="URL/b"/></svg>`)
	var picture bytes.Buffer
	testenv.Check(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 7, 7))))

	tenant := graphtest.New(t)
	mailbox := tenant.AddUser("user1@example.test").Mailbox()
	mailbox.Inbox().Add(graphtest.Mail{Subject: name, From: name, HTML: true, Body: page + fill(`
		<base href="URL/"><meta http-equiv="refresh" content="0;url=URL/c"><link rel="preconnect" href="URL">
		<link rel="stylesheet" href="URL/d"><style>@import "URL/e"; b{background:url(URL/n)} @font-face{font-family:f;src:url(URL/o)} td{font-family:f}</style>
		<svg><style>&lt;/style&gt;&lt;link rel="preconnect" href="URL"&gt;</style></svg><body background="URL/p" onload="RUN" style='"><link rel=preconnect href=URL>'>
		<iframe src="URL/f"></iframe><object data="URL/g"></object>
		<form action="URL/h"><input autofocus onfocus="RUN"></form><video poster="URL/i"></video><img srcset="URL/j 1x">
		<table background="URL/k"><tr><td style="color:rgb(1, 2, 3);background:url(URL/l)"><b>Still readable</b></table>
		<a href="URL/m">a link</a><a href="javascript:RUN">another</a><img src="cid:drawing"><img alt="logo" src="cid:Logo">`) + drawing,
		Attachments: []graphtest.Attachment{
			{Name: "logo.png", ContentType: "image/png", ContentID: "logo", Inline: true, Data: picture.Bytes()},
			{Name: "drawing.png", ContentType: "image/png", ContentID: "drawing", Inline: true, Data: []byte(drawing)},
			{Name: "attached.html", ContentType: "text/html", Data: []byte(page)},
		}})
	mailbox.Contacts().Add(graphtest.Contact{DisplayName: name, PersonalNotes: page})
	mailbox.Calendar().Add(graphtest.Event{Subject: name, Location: page, Start: time.Unix(1e9, 0), End: time.Unix(1e9+60, 0)})
	m := testenv.NewMachine(t, tenant.Env()...)
	m.InitLocal()
	m.Write(name+"/page.html", page)
	m.Write(name+"/drawing.svg", drawing)
	m.Write(name+"/real.png", picture.String())
	backUpOne(m, "files", name)
	m.Write(name+"/"+name+"/"+name, "text")
	files, mail := backUpOne(m, "files", name, "--name", name), backUpOne(m, "exchange")
	s := startUI(t, m)

	// look opens a page that has to show text, as text, and to fit a phone.
	look := func(step chromedp.Action[chromedp.Void], text string) {
		t.Helper()
		b.load(step)
		b.want(fmt.Sprintf(`[document.body.textContent.includes(%q), !!document.querySelector("#planted"), document.title == "ran",
			document.documentElement.scrollWidth > innerWidth]`, text), "true,false,false,false")
	}
	b.do(chromedp.EmulateViewport(375, 800))
	for _, address := range []string{
		s.url, s.address("backups"), s.address("search", "q", name), s.address("changes", "backup", files),
		s.address("browse", "backup", files, "path", name), s.address("browse", "backup", files, "path", name+"/"+name),
		s.address("history", "backup", files, "path", name+"/"+name),
	} {
		look(chromedp.Navigate(address), name)
	}
	for file, content := range map[string]string{"page.html": page, "drawing.svg": drawing} {
		look(chromedp.Navigate(s.address("browse", "backup", files, "path", file)), content)
		b.download(chromedp.KeyEvent("d"), file, content)
		s.get("picture", "backup", files, "path", file).want(404)
		s.get("body", "backup", files, "path", file).want(404)
	}
	look(chromedp.Navigate(s.address("browse", "backup", files, "path", "real.png")), "real.png")
	b.want(`document.querySelector(".picture").naturalWidth`, "7")
	for _, keys := range []string{"j", "jj"} { // The contact, and the event.
		b.load(chromedp.Navigate(s.address("search", "q", "planted", "source", "exchange")))
		look(chromedp.KeyEvent(keys+kb.Enter), page)
	}

	look(chromedp.Navigate(s.address("browse", "backup", mail, "path", "mail/Inbox")), name)
	look(chromedp.KeyEvent("j"+kb.Enter), name)
	b.download(chromedp.Click(chromedp.CSS(".attachments li:last-child a")), "attached.html", page)
	const body = "frames[0].document"
	b.want(body+`.querySelector("td b").innerText`, "Still readable")
	b.want(`getComputedStyle(`+body+`.querySelector("td")).color`, "rgb(1, 2, 3)")
	b.want(`[...`+body+`.images].filter(i => i.src).map(i => i.alt + i.naturalWidth)`, "logo7")
	b.want(body+`.querySelector("a").title`, elsewhere.URL+"/m")
	b.want(body+`.querySelectorAll("script, base, link, iframe, object, form, input, video, svg, [href], [onerror], [http-equiv]").length`, "0")
	// Had a script got past the cleaning, it would not run, even outside the frame.
	b.load(chromedp.Evaluate[chromedp.Void](`location = document.querySelector("iframe").src`))
	_, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](fill(`document.body.append(Object.assign(document.createElement("script"), {text: "RUN"})), ""`)))
	testenv.Check(t, err)
	b.want("document.title", "Message")
	if contacts.Load() > 0 {
		t.Error("the browser contacted a server that stored content names")
	}
}
