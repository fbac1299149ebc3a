package rollback_test

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/rollback"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// world is a live drive and its backups.
type world struct {
	*graphtest.Drive
	t       *testing.T
	tenant  *graphtest.Tenant
	client  *graph.Client
	series  *sourcetest.Series
	from    func(*drive.Service) source.Source
	options drive.Options
	// goal is the backup to return to, and then is the drive as that found it.
	goal backup.Backup
	then testenv.Contents
}

func newWorld(t *testing.T, h *sourcetest.Harness) *world {
	tenant := graphtest.New(t)
	client, err := graph.New(graph.Config{
		Tenant: tenant.ID, ClientID: tenant.ClientID, Secret: tenant.Secret,
		AuthorityHost: tenant.LoginURL, GraphURL: tenant.GraphURL, Transport: tenant.Transport(), Backoff: time.Millisecond,
	})
	testenv.Check(t, err)
	w := &world{t: t, tenant: tenant, client: client}
	w.newUser(h)
	return w
}

func (w *world) newUser(h *sourcetest.Harness) {
	user := w.tenant.AddUser(fmt.Sprintf("user%d@example.test", len(w.tenant.Users())+1))
	w.Drive, w.series = user.Drive(), h.Series(w.t)
	w.from = func(s *drive.Service) source.Source { return s.OneDrive(user.ID) }
}

func (w *world) useSite(site *graphtest.Site) {
	w.Drive = site.Drive()
	w.from = func(s *drive.Service) source.Source { return s.Site(graph.Site{ID: site.ID, URL: site.URL()}) }
}

func scenarios(t *testing.T, all map[string]func(*testing.T, *world)) {
	t.Parallel()
	h := sourcetest.New(t)
	for name, scenario := range all {
		t.Run(name, func(t *testing.T) { scenario(t, newWorld(t, h)) })
	}
}

// fill makes files that hold their own paths.
func (w *world) fill(paths ...string) {
	for _, path := range paths {
		w.Write(path, path)
	}
}

func (w *world) backUp() backup.Backup {
	return w.series.Try(w.from(drive.New(w.client, w.options)))
}

func (w *world) mark() { w.goal, w.then = w.backUp(), contents(w.Drive) }

func (w *world) plan(folders ...string) *rollback.Plan {
	w.t.Helper()
	plan, err := rollback.NewPlan(w.t.Context(), w.series.Engine, w.client, w.series.Saved(w.goal), w.series.Saved(w.backUp()), folders)
	testenv.Check(w.t, err)
	w.tenant.ResetStats()
	return plan
}

func (w *world) try(ctx context.Context, plan *rollback.Plan) (rollback.Report, error) {
	return plan.Apply(ctx, w.series.Repo(), w.client, rollback.Options{Parallel: 3})
}

func (w *world) apply(plan *rollback.Plan) rollback.Report {
	w.t.Helper()
	report, err := w.try(w.t.Context(), plan)
	testenv.Check(w.t, err)
	return report
}

// rollBack has to take every step, and returns how many files it uploaded.
func (w *world) rollBack(folders ...string) int {
	w.t.Helper()
	plan := w.plan(folders...)
	if report := w.apply(plan); len(plan.Errors)+len(report.Errors) > 0 || len(report.Done) != len(plan.Steps) {
		w.t.Fatalf("%d of %d steps were taken: %q %q", len(report.Done), len(plan.Steps), plan.Errors, report.Errors)
	}
	return w.tenant.Stats().Uploads
}

func contents(d *graphtest.Drive) testenv.Contents {
	c := testenv.Contents{}
	for _, e := range d.Tree() {
		if e.IsDir() {
			c[e.Path+"/"] = ""
		} else {
			c[e.Path] = e.Content.String()
		}
	}
	return c
}

var dated = regexp.MustCompile(`Newer than [^/]+/`)

// split returns a drive without its dated folders, and the files in those, with
// a star for the folder's name.
func split(d *graphtest.Drive) (rest, aside testenv.Contents) {
	rest, aside = contents(d), testenv.Contents{}
	maps.DeleteFunc(rest, func(path, content string) bool {
		if dated.MatchString(path) && !strings.HasSuffix(path, "/") {
			aside[dated.ReplaceAllString(path, "*/")] = content
		}
		return dated.MatchString(path)
	})
	return rest, aside
}

func (w *world) want(rest, aside testenv.Contents) {
	w.t.Helper()
	gotRest, gotAside := split(w.Drive)
	gotRest.Want(w.t, rest)
	gotAside.Want(w.t, aside)
}

// wantProblems takes pairs of a path and part of its message.
func wantProblems(t *testing.T, got []backup.Problem, want ...string) {
	t.Helper()
	ok := len(got)*2 == len(want)
	for i := 0; ok && i < len(got); i++ {
		ok = got[i].Path == want[2*i] && strings.Contains(got[i].Message, want[2*i+1])
	}
	if !ok {
		t.Errorf("got %q, want %q", got, want)
	}
}
