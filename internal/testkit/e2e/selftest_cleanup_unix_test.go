//go:build unix

package e2e

import (
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/selftest"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// signalAt runs a self-test, and sends it a signal while a request is under way. The
// request is then carried out.
func (w *tried) signalAt(signal syscall.Signal, match func(*graphtest.Request) bool) testenv.Result {
	started := make(chan *testenv.Running, 1)
	w.at(match, func(*graphtest.Request) {
		_ = (<-started).Process.Signal(signal)
		time.Sleep(200 * time.Millisecond)
	})
	running := w.m.Start(w.args("--json")...)
	started <- running
	defer w.ClearFaults()
	return running.Result()
}

// nthPost matches a POST to a route that ends so, after some others.
func nthPost(ending string, n int) func(*graphtest.Request) bool {
	skip := make(chan struct{}, n-1)
	return func(q *graphtest.Request) bool {
		if q.Method != http.MethodPost || !strings.HasSuffix(q.Path, ending) {
			return false
		}
		select {
		case skip <- struct{}{}:
			return false
		default:
			return true
		}
	}
}

func TestInterruptedSelfTestRemovesWhatItMade(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name, kind, check string
		signal            syscall.Signal
		at                func(*graphtest.Request) bool
	}{
		{"as the scratch folder is made", "onedrive", "onedrive", syscall.SIGINT, ofKind(graphtest.KindMkdir)},
		{"in an upload", "onedrive", "onedrive", syscall.SIGTERM, ofKind(graphtest.KindFragment)},
		{"in a backup", "email", "mail", syscall.SIGINT, ofKind(graphtest.KindMIME)},
		{"as a restore makes a calendar", "events", "events", syscall.SIGTERM, nthPost("/calendars", 2)},
		{"in the clean-up", "contacts", "contacts", syscall.SIGINT, func(q *graphtest.Request) bool {
			return strings.Contains(q.Path, "contactFolders") && strings.HasSuffix(q.Path, "permanentDelete")
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			w := newTried(t, test.kind)
			before := w.state()
			r := w.read(w.signalAt(test.signal, test.at), 1)
			r.Want(1, "interrupted")
			r.want(selftest.Passed, test.check+"/clean-up")
			if len(r.failed) > 0 {
				t.Errorf("an interruption failed %q", r.failed)
			}
			w.wantState(before)
		})
	}
}

func TestNextSelfTestRemovesWhatAKilledOneLeft(t *testing.T) {
	t.Parallel()
	w := newTried(t, "events")
	w.box.AddCalendar("tidemark-selftest-00000000")
	before := w.state()
	w.signalAt(syscall.SIGKILL, nthPost("/calendars", 2)).Want(-1)
	calendars := w.box.Calendars()
	if len(calendars) < 3 {
		t.Fatalf("it left nothing: %q", w.state())
	}

	// A folder that someone has begun to use is theirs.
	start := time.Date(2025, 1, 1, 9, 0, 0, 0, time.UTC)
	theirs := calendars[2].Add(graphtest.Event{Subject: private, Start: start, End: start})
	c := w.run(1).checks["events/leftovers"]
	if want := (driver.Leftover{Kind: "calendar", Name: calendars[2].Name(), State: driver.InUse}); len(c.Left) != 1 || c.Left[0] != want {
		t.Errorf("got %+v", c)
	}
	theirs.Delete()
	w.run(0)
	w.wantState(before)
}

func TestSelfTestNamesWhatItCannotRemove(t *testing.T) {
	t.Parallel()
	w := newTried(t, "onedrive")
	before := w.state()
	w.drive.SetQuota(1000)
	w.Inject(graphtest.Rule{Kind: graphtest.KindDelete, Fault: graphtest.Fault{Status: 403}})
	r := w.m.Run(w.args()...)
	name, _, _ := strings.Cut(w.scratchPath("originals"), "/")
	r.Want(1, "FAILED   onedrive/clean-up", `left behind: the folder "`+name+`"`)
	w.wantNothingPrivate(r)

	// In some clouds, Graph has no permanent deletion.
	w.ClearFaults()
	w.Inject(graphtest.Rule{Path: "permanentDelete", Fault: graphtest.Fault{Status: 400, Code: "BadRequest"}})
	c := w.run(1).checks["onedrive/leftovers"]
	if c.Outcome != selftest.Passed || len(c.Left) != 1 || c.Left[0].State != driver.Recycled {
		t.Errorf("got %+v", c)
	}
	if after := w.state(); len(after) != len(before) || len(w.drive.RecycleBin()) == 0 {
		t.Errorf("got %q", after)
	}
}
