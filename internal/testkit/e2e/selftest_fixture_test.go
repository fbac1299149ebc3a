package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/selftest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// private is in each name and text of a tried tenant, and must be in no report.
const private = "confidential"

// tried is a tenant with a user, and a machine that has no repository.
type tried struct {
	*graphtest.Tenant
	t *testing.T
	m *testenv.Machine

	user *graphtest.User
	// These are nil unless the test has asked for them.
	drive *graphtest.Drive
	site  *graphtest.Site
	box   *graphtest.Mailbox
}

// newTried gives the user some data of each kind: onedrive, sharepoint, email, contacts or events.
func newTried(t *testing.T, kinds ...string) *tried {
	w := &tried{Tenant: graphtest.New(t), t: t}
	w.m, w.user = testenv.NewMachine(t, w.Env()...), w.AddUser(private+"@example.test")
	var data []string
	for _, kind := range kinds {
		switch kind {
		case "onedrive":
			w.drive = w.user.Drive()
			w.drive.Write(private+"/plan.txt", private)
		case "sharepoint":
			w.site = w.AddSite(private)
			w.site.Drive().Write(private+".txt", private)
			w.site.AddLibrary(private).Write("other.txt", private)
			w.site.AddSubsite(private).Drive().Write("below.txt", private)
		default:
			data = append(data, "'"+kind+"'")
		}
	}
	if data != nil {
		w.box = w.user.Mailbox()
		w.box.Inbox().Add(graphtest.Mail{Subject: private, Body: private})
		w.box.Contacts().Add(graphtest.Contact{DisplayName: private})
		start := time.Date(2025, 3, 3, 9, 0, 0, 0, time.UTC)
		w.box.Calendar().Add(graphtest.Event{Subject: private, Start: start, End: start.Add(time.Hour), Attendees: []string{"guest@example.test"}})
		w.m.Write("tidemark.toml", "[exchange]\ndata = ["+strings.Join(data, ", ")+"]")
	}
	w.StartLog()
	return w
}

var allKinds = []string{"onedrive", "sharepoint", "email", "contacts", "events"}

func (w *tried) args(more ...string) []string {
	args := []string{"selftest", "--user", private + "@example.test"}
	if !slices.Contains(more, "--wait") {
		args = append(args, "--wait", "0s")
	}
	if w.site != nil {
		args = append(args, "--site", w.site.URL())
	}
	return append(args, more...)
}

func (w *tried) drives() (all []*graphtest.Drive) {
	if w.drive != nil {
		all = append(all, w.drive)
	}
	if w.site != nil {
		all = append(all, w.site.Drive(), w.site.Library(private))
	}
	return all
}

// state has a line for each thing that the tenant holds, has deleted or has sent.
func (w *tried) state() (lines []string) {
	add := func(parts ...any) { lines = append(lines, fmt.Sprintln(parts...)) }
	add(w.OpenUploadSessions())
	add(w.Notifications())
	for _, d := range w.drives() {
		add("recycled", d.RecycleBin())
		for _, e := range d.Tree() {
			add(e.Path, e.ID, e.Modified, e.Content.String(), d.Access(e.Path))
		}
	}
	if w.box == nil {
		return lines
	}
	add(w.box.Sent())
	for _, f := range append(w.box.Root().Walk(), w.box.Folder("recoverableitemsdeletions")) {
		add(f.Path())
		for _, m := range f.Messages() {
			add(m.ID(), m.Mail())
		}
	}
	for _, f := range append(w.box.Contacts().Folders(), w.box.Contacts()) {
		add(f.Name())
		for _, c := range f.Items() {
			add(c.Contact())
		}
	}
	for _, c := range w.box.Calendars() {
		add(c.Name())
		for _, e := range c.Items() {
			add(e.Event())
		}
	}
	return lines
}

func (w *tried) wantState(before []string) {
	w.t.Helper()
	if after := w.state(); !slices.Equal(before, after) {
		w.t.Errorf("the tenant was\n%.2000s\nand is\n%.2000s", strings.Join(before, ""), strings.Join(after, ""))
	}
	if _, err := os.Stat(w.m.Path("cache/selftest")); err == nil {
		w.t.Error("the temporary repository is still there")
	}
}

// wantNothingPrivate looks for the tenant's names, addresses, IDs and content on both streams.
func (w *tried) wantNothingPrivate(r testenv.Result) {
	w.t.Helper()
	output := r.Stdout + r.Stderr
	words := append(w.Leaks(output), private, "example", "@", "://", "127.0.0.1", w.ID, w.ClientID, w.user.ID)
	for _, request := range w.Log() {
		for segment := range strings.FieldsFuncSeq(request.Path, func(c rune) bool { return strings.ContainsRune("/:'", c) }) {
			// Each ID is longer than any word of a route.
			if len(segment) > 20 && !strings.HasPrefix(segment, "tidemark-selftest-") {
				words = append(words, segment)
			}
		}
	}
	for _, word := range words {
		if strings.Contains(strings.ToLower(output), strings.ToLower(word)) {
			w.t.Fatalf("the output has %q\n%s", word, r)
		}
	}
}

// report is a selftest.Report with its checks by name.
type report struct {
	testenv.Result
	t      *testing.T
	checks map[string]selftest.Check
	failed []string
}

func (w *tried) read(r testenv.Result, code int) report {
	w.t.Helper()
	var document selftest.Report
	r.Decode(&document)
	w.wantNothingPrivate(r)
	found := report{Result: r, t: w.t, checks: map[string]selftest.Check{}}
	for _, c := range document.Checks {
		found.checks[c.Name] = c
		if c.Outcome == selftest.Failed {
			found.failed = append(found.failed, c.Name)
			w.t.Logf("%+v", c)
		}
	}
	if r.Code != code {
		w.t.Errorf("want exit %d, got %d\n%s", code, r.Code, r.Stderr)
	}
	return found
}

func (w *tried) run(code int, more ...string) report {
	w.t.Helper()
	return w.read(w.m.Run(w.args(append(more, "--json")...)...), code)
}

func (r report) want(outcome selftest.Outcome, names ...string) {
	r.t.Helper()
	for _, name := range names {
		if c := r.checks[name]; c.Outcome != outcome {
			r.t.Errorf("want %s %s, got %+v", name, outcome, c)
		}
	}
}
