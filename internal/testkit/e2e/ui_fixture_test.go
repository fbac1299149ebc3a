package e2e

import (
	"archive/zip"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"mime"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// uiServer is a running `tidemark ui`.
type uiServer struct {
	t testing.TB
	// url is the address that it printed.
	url string
}

// startUI serves until the end of the test, and then has to stop cleanly.
func startUI(t testing.TB, m *testenv.Machine, flags ...string) uiServer {
	t.Helper()
	var messages bytes.Buffer
	cmd := exec.CommandContext(t.Context(), testenv.Binary(t), append([]string{"ui", "--json"}, flags...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = m.Dir, m.Env, &messages
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, time.Minute
	stdout, err := cmd.StdoutPipe()
	testenv.Check(t, err)
	testenv.Check(t, cmd.Start())
	var printed struct{ URL string }
	t.Cleanup(func() {
		_ = cmd.Wait() // It reports the cancellation.
		parts := strings.Split(printed.URL, "/")
		if text := messages.String(); !cmd.ProcessState.Success() || strings.Contains(text, "panic") || strings.Contains(text, parts[len(parts)-2]) {
			t.Errorf("ui ended with %v, and must neither fail nor log its token:\n%s", cmd.ProcessState, text)
		}
	})
	if err := json.NewDecoder(stdout).Decode(&printed); err != nil {
		printed.URL = "//"
		t.Fatal(err)
	}
	return uiServer{t, printed.URL}
}

// uiAnswer is a response. err is set if its body broke off.
type uiAnswer struct {
	t      testing.TB
	server uiServer
	code   int
	header http.Header
	body   string
	err    error
}

func (s uiServer) do(method, address string, prepare func(*http.Request)) uiAnswer {
	s.t.Helper()
	req, err := http.NewRequestWithContext(context.Background(), method, address, nil)
	testenv.Check(s.t, err)
	prepare(req)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return uiAnswer{t: s.t, server: s, err: err}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return uiAnswer{s.t, s, resp.StatusCode, resp.Header, string(body), err}
}

// address is that of a route, with pairs of names and values.
func (s uiServer) address(route string, pairs ...string) string {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		query.Set(pairs[i], pairs[i+1])
	}
	return strings.TrimSuffix(s.url+route+"?"+query.Encode(), "?")
}

func (s uiServer) get(route string, pairs ...string) uiAnswer {
	s.t.Helper()
	return s.do(http.MethodGet, s.address(route, pairs...), func(*http.Request) {})
}

// awaitAnswers reloads the overview until it no longer waits for Microsoft or a storage.
func (s uiServer) awaitAnswers() {
	s.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); strings.Contains(s.get("").body, "has not answered"); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatal("the overview is still waiting")
		}
	}
}

func (a uiAnswer) document() *html.Node {
	document, err := html.Parse(strings.NewReader(a.body))
	testenv.Check(a.t, err)
	return document
}

func nodeText(node *html.Node) string {
	var text strings.Builder
	for n := range node.Descendants() {
		if n.Type == html.TextNode {
			text.WriteString(n.Data)
		}
	}
	return strings.Join(strings.Fields(text.String()), " ")
}

func nodeAttribute(node *html.Node, key string) (string, bool) {
	for _, a := range node.Attr {
		if a.Key == key {
			return a.Val, true
		}
	}
	return "", false
}

// want fails unless the answer has this status and shows each text. One that
// begins with ! must not be shown.
func (a uiAnswer) want(code int, texts ...string) uiAnswer {
	a.t.Helper()
	shown := nodeText(a.document())
	if a.err != nil || a.code != code {
		a.t.Fatalf("got %d and %v, want %d:\n%.2000s", a.code, a.err, code, shown)
	}
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(shown, text) == absent {
			a.t.Fatalf("%q is shown: %t\n%.4000s", text, absent, shown)
		}
	}
	return a
}

// follow opens the first link whose text begins like this.
func (a uiAnswer) follow(text string) uiAnswer {
	a.t.Helper()
	for n := range a.document().Descendants() {
		label, _ := nodeAttribute(n, "aria-label")
		if href, ok := nodeAttribute(n, "href"); ok && n.Data == "a" && strings.HasPrefix(nodeText(n)+label, text) {
			return a.server.do(http.MethodGet, a.server.url+href, func(*http.Request) {})
		}
	}
	a.t.Fatalf("no link %q in:\n%.4000s", text, nodeText(a.document()))
	return a
}

// rows returns the name in each row of the page's table.
func (a uiAnswer) rows() (names []string) {
	for n := range a.document().Descendants() {
		if _, ok := nodeAttribute(n, "data-row"); ok {
			names = append(names, nodeText(n))
		}
	}
	return names
}

// savedAs returns the name of a download.
func (a uiAnswer) savedAs() string {
	a.t.Helper()
	kind, params, err := mime.ParseMediaType(a.header.Get("Content-Disposition"))
	if a.err != nil || a.code != http.StatusOK || err != nil || kind != "attachment" || a.header.Get("Content-Type") != "application/octet-stream" {
		a.t.Fatalf("not a whole download: %d, %v, %v\n%.2000s", a.code, a.err, a.header, a.body)
	}
	return params["filename"]
}

func (a uiAnswer) unzip() testenv.Contents {
	a.t.Helper()
	archive, err := zip.NewReader(strings.NewReader(a.body), int64(len(a.body)))
	testenv.Check(a.t, err)
	dir := a.t.TempDir()
	testenv.Check(a.t, os.CopyFS(dir, archive))
	return testenv.ReadDir(a.t, dir)
}

// backUpOne makes one backup and returns its ID.
func backUpOne(m *testenv.Machine, args ...string) string {
	return m.OK(append([]string{"backup", "create", "--json"}, args...)...).Backups()[0].ID
}
