package rollback_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/source/m365/rollback"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// harness is shared, since opening a repository costs more than most tests.
var harness *sourcetest.Harness

func TestMain(m *testing.M) {
	ctx, at := context.Background(), store.Location{Type: store.Filesystem, Path: must(os.MkdirTemp("", "rollback"))}
	defer os.RemoveAll(at.Path)
	if err := store.Init(ctx, at, testenv.Passphrase); err != nil {
		panic(err)
	}
	repo := must(store.Open(ctx, at, store.Options{Passphrase: testenv.Passphrase}))
	defer repo.Close(ctx)
	harness = &sourcetest.Harness{Engine: engine.New(repo, nil)}
	harness.Traits = func(string) tree.TraitsOf {
		return func(e *backup.Entry) tree.Traits { return m365.Exchange{}.Describe(e).Traits }
	}
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// world is a tenant with one mailbox, and a repository for its backups.
type world struct {
	*testing.T
	tenant *graphtest.Tenant
	user   *graphtest.User
	mb     *graphtest.Mailbox
	client *graph.Client
	series *sourcetest.Series
	// options apply to each backup.
	options mail.Options
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	tenant := graphtest.New(t)
	user := tenant.AddUser("user1@example.test")
	client := must(graph.New(graph.Config{Tenant: tenant.ID, ClientID: tenant.ClientID, Secret: tenant.Secret,
		AuthorityHost: tenant.LoginURL, GraphURL: tenant.GraphURL, Transport: tenant.Transport(), Backoff: time.Millisecond}))
	t.Cleanup(func() {
		if sent := user.Mailbox().Sent(); len(sent) > 0 {
			t.Errorf("sent %v", sent)
		}
	})
	return &world{T: t, tenant: tenant, user: user, mb: user.Mailbox(), client: client, series: harness.Series(t)}
}

func (w *world) backup() engine.Saved {
	w.Helper()
	return w.series.Saved(w.series.Try(mail.NewSource(w.client, w.user.ID, w.options)))
}

// plan backs the mailbox up, and plans the way back to the goal.
func (w *world) plan(goal engine.Saved, folders ...string) *rollback.Plan {
	w.Helper()
	plan, err := rollback.NewPlan(w.Context(), harness.Engine, w.client, rollback.Request{UserID: w.user.ID, Goal: goal, Current: w.backup(), Folders: folders})
	testenv.Check(w, err)
	return plan
}

// outcome is what a rollback has planned and reported.
type outcome struct {
	actions          map[driver.Action]int
	errors, warnings []backup.Problem
}

func (w *world) apply(plan *rollback.Plan) outcome {
	w.Helper()
	errs, warnings, err := plan.Apply(w.Context(), 0, nil)
	testenv.Check(w, err)
	o := outcome{map[driver.Action]int{}, slices.Concat(plan.Errors, errs), slices.Concat(plan.Warnings, warnings)}
	for _, s := range plan.Steps() {
		o.actions[s.Action]++
		if !s.Done && len(errs) == 0 {
			w.Errorf("%+v is not done, and no error says why", s)
		}
	}
	return o
}

// rollBack wants no error, and then wants a second rollback to write nothing.
func (w *world) rollBack(goal engine.Saved, folders ...string) outcome {
	w.Helper()
	o := w.apply(w.plan(goal, folders...))
	if len(o.errors) > 0 {
		w.Errorf("the errors are %v", o.errors)
	}
	w.wantSettled(goal, folders...)
	return o
}

func (w *world) wantSettled(goal engine.Saved, folders ...string) {
	w.Helper()
	w.mb.ResetStats()
	plan := w.plan(goal, folders...)
	w.apply(plan)
	if steps := plan.Steps(); len(steps) > 0 || w.mb.Stats().Writes > 0 {
		w.Errorf("a second rollback has %d writes, and the steps %s", w.mb.Stats().Writes, must(json.Marshal(steps)))
	}
}

func holds[T any](t *testing.T, value T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if text := fmt.Sprintf("%+v", value); !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

var (
	monday  = time.Date(2025, 3, 3, 9, 0, 0, 0, time.UTC)
	horizon = monday.AddDate(1, 0, 0)
)

func message(subject string) graphtest.Mail {
	return graphtest.Mail{Subject: subject, Body: "About " + subject, From: "user2@example.test", To: []string{"user1@example.test"}}
}

func event(subject string) graphtest.Event {
	return graphtest.Event{Subject: subject, Start: monday, End: monday.Add(time.Hour)}
}

func weekly(subject string) graphtest.Event {
	e := event(subject)
	e.Recurrence = &graphtest.Recurrence{Pattern: graphtest.RecurrencePattern{Type: "weekly", DaysOfWeek: []string{"monday"}},
		Range: graphtest.RecurrenceRange{Type: "numbered", NumberOfOccurrences: 3}}
	return e
}

func encrypt(m *graphtest.Mail) { m.Body = "encrypted" }

func files(list []graphtest.Attachment) (text string) {
	for _, a := range list {
		text += fmt.Sprintf(" [%s %s]", a.Name, must(io.ReadAll(a.Open())))
	}
	return text
}

// contents describes all that the mailbox shows, but for the folders of edited messages.
func (w *world) contents() (all []string) {
	for _, f := range w.mb.Root().Walk() {
		path := "mail/" + strings.Join(f.Path(), "/")
		if strings.HasPrefix(path, "mail/Edited since") {
			continue
		}
		all = append(all, path+"/")
		for _, message := range f.Messages() {
			m := message.Mail()
			all = append(all, fmt.Sprintf("%s: %q %q read=%t %q %q%s", path, m.Subject, strings.TrimSpace(m.Body), m.Read,
				strings.TrimPrefix(m.Flag, "notFlagged"), m.Categories, files(m.Attachments)))
		}
	}
	var visit func(path string, f *graphtest.ContactFolder)
	visit = func(path string, f *graphtest.ContactFolder) {
		all = append(all, path+"/")
		for _, item := range f.Items() {
			c := item.Contact()
			all = append(all, fmt.Sprintf("%s: %q %q %q", path, c.DisplayName, c.PersonalNotes, item.Photo()))
		}
		for _, child := range f.Folders() {
			visit(path+"/"+child.Name(), child)
		}
	}
	visit("contacts", w.mb.Contacts())
	for _, calendar := range w.mb.Calendars() {
		path := "events/" + calendar.Name()
		all = append(all, path+"/")
		for _, item := range calendar.Items() {
			for _, e := range item.Occurrences(horizon) {
				all = append(all, fmt.Sprintf("%s: %q %q %s%s", path, e.Subject, e.Location, e.Start.UTC(), files(e.Attachments)))
			}
		}
	}
	slices.Sort(all)
	return all
}

// wantContents compares the mailbox with how it was, and with the lines that may have come since.
func (w *world) wantContents(was []string, added ...string) {
	w.Helper()
	got, want := w.contents(), slices.Sorted(slices.Values(slices.Concat(was, added)))
	if !slices.Equal(got, want) {
		w.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// aside returns the messages that have been set aside.
func (w *world) aside() (all []graphtest.Mail) {
	for _, f := range w.mb.Root().Folders() {
		if strings.HasPrefix(f.Name(), "Edited since") {
			for _, m := range f.Messages() {
				all = append(all, m.Mail())
			}
		}
	}
	return all
}
