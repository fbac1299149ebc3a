package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/selftest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/drives"
)

var triedNames = []string{"onedrive", "sharepoint", "mail", "contacts", "events"}

// grow adds more than a self-test may list.
func (w *tried) grow() {
	for _, d := range w.drives() {
		d.Generate(graphtest.Spec{Dir: private + " many", Files: 5000, Size: 20})
	}
	w.box.Inbox().Generate(3000)
	w.box.Folder("deleteditems").Generate(3000)
	start := time.Date(2025, 3, 3, 9, 0, 0, 0, time.UTC)
	for i := range 600 {
		w.box.Contacts().Add(graphtest.Contact{DisplayName: fmt.Sprint(private, i)})
		w.box.Calendar().Add(graphtest.Event{Subject: private, Start: start, End: start})
	}
}

func (r report) wantAnswers(answers map[string]bool) {
	r.t.Helper()
	for name, want := range answers {
		if c := r.checks[name]; c.Answer == nil || *c.Answer != want {
			r.t.Errorf("want %s to be %t, got %+v", name, want, c)
		}
	}
}

// plainAnswers are those of a tenant without quirks. One with them has the opposite ones.
var plainAnswers = map[string]bool{
	"onedrive/office-file-is-rewritten": false, "onedrive/session-overwrites-office-file": true, "onedrive/session-changes-etag": false,
	"onedrive/open-session-blocks-name": false, "onedrive/download-starts-midway": true, "onedrive/rename-changes-ctag": false,
	"onedrive/feed-has-ctags": true, "onedrive/feed-names-deleted-children": true, "onedrive/feed-takes-sharing-headers": true,
	"sharepoint/new-file-is-checked-out": false, "sharepoint/all-sites-include-subsites": false,
	"mail/reading-changes-key": false, "mail/mime-is-stable": true, "mail/feed-has-hidden-folders": false,
	"events/exception-changes-series-key": true,
}

func TestSelfTestPassesAndLeavesALargeTenantAsItWas(t *testing.T) {
	t.Parallel()
	w := newTried(t, allKinds...)
	w.grow()
	before := w.state()
	r := w.run(0)
	for name, c := range r.checks {
		if c.Outcome != selftest.Passed {
			t.Errorf("%s: %+v", name, c)
		}
	}
	for _, kind := range triedNames {
		for _, step := range []string{"backup", "incremental", "rollback", "restore", "overwrite"} {
			if c := r.checks[kind+"/"+step]; c.Compared == 0 {
				t.Errorf("%s/%s compared nothing: %+v", kind, step, c)
			}
		}
	}
	r.wantAnswers(plainAnswers)
	w.wantState(before)

	firstPages := 0
	for _, q := range w.Log() {
		inScratch := q.Item == "" || strings.HasPrefix(q.Item, "tidemark-selftest-")
		if !inScratch || q.Kind == graphtest.KindShare || q.Kind == graphtest.KindChildren && q.Item == "" || q.Query.Get("$skip") == "500" ||
			strings.Contains(q.Path, w.box.Inbox().ID()) || strings.Contains(q.Path, w.box.Calendar().ID()) {
			t.Errorf("it sent %s %s", q.Method, q.Path)
		}
		if q.Kind == graphtest.KindDelta && !q.Query.Has("token") {
			firstPages++
		}
	}
	if deltas := w.Stats().ByKind[graphtest.KindDelta]; firstPages != 2 || deltas > 30 {
		t.Errorf("it read %d pages of feeds, and %d of whole listings", deltas, firstPages)
	}
}

func TestSelfTestReportsTheQuirksThatTidemarkGetsRound(t *testing.T) {
	t.Parallel()
	w := newTried(t, allKinds...)
	w.Withdraw("Sites.FullControl.All")
	w.SetQuirks(graphtest.Quirks{RewriteUploads: true, LoseOfficeSessions: true, SessionsChangeETag: true, SessionsHoldNames: true,
		SessionsBlockPuts: true, IgnoreRange: true, SubsitesInAllSites: true, PageSize: 3})
	feed := graphtest.Awkward(1)
	feed.NoCTag, feed.CTagOnRename, feed.NoDescendantTombstones = true, true, true
	w.drive.SetFeed(feed)
	w.site.Drive().RequireCheckOut(drives.NewFilesStayOut)
	w.box.UseGerman()
	w.box.SetQuirks(graphtest.MailboxQuirks{MaxPage: 2, EmptyPages: true, Replays: true, ToggleChangesKey: true, SlowCreate: true,
		ExceptionsKeepKey: true, RewritesMIME: true, FeedHasHiddenFolders: true})
	before, opposite := w.state(), map[string]bool{}
	for name, answer := range plainAnswers {
		opposite[name] = !answer
	}
	w.run(0).wantAnswers(opposite)
	w.wantState(before)
}

func TestSelfTestGetsRoundLostReplies(t *testing.T) {
	t.Parallel()
	w := newTried(t, "onedrive", "email", "contacts", "events")
	before := w.state()
	flaky := w.Flaky(0.03, 1)
	w.run(0)
	// A session whose address was lost cannot be cancelled, and is left to expire.
	before[0] = fmt.Sprintln(w.OpenUploadSessions())
	w.wantState(before)
	if flaky.Hits() == 0 {
		t.Error("no request failed")
	}
}

func TestReadOnlySelfTestComparesASampleAndWritesNothing(t *testing.T) {
	t.Parallel()
	w := newTried(t, allKinds...)
	w.grow()
	w.Grant(graphtest.ReadOnly()...)
	r := w.run(0, "--read-only")
	for _, kind := range triedNames {
		for _, step := range []string{"/incremental", "/second-download"} {
			if c := r.checks[kind+step]; c.Outcome != selftest.Passed || c.Compared == 0 || c.Compared > 20 {
				t.Errorf("%s: %+v", kind+step, c)
			}
		}
	}
	wantNoWrite(t, w.Tenant)
	if stats := w.Stats(); stats.Downloads > 80 || stats.ByKind[graphtest.KindMIME] > 80 || stats.ByKind[graphtest.KindDelta] > 24 ||
		stats.ByKind[graphtest.KindMailDelta] > 30 {
		t.Errorf("it read more than a sample: %+v", stats)
	}

	// Without the flag, this app is refused and told of it.
	text := w.m.Run(w.args()...).Want(1, "FAILED   onedrive/scratch-folder", "403 accessDenied", "--read-only", "tidemark doctor")
	w.wantNothingPrivate(text)
}

func TestReadOnlySelfTestNoticesContentThatChangesSilently(t *testing.T) {
	t.Parallel()
	w := newTried(t, "email")
	message := w.box.Inbox().Messages()[0]
	// The first reply is the one that Exchange could not have given twice.
	w.Inject(graphtest.Rule{Kind: graphtest.KindMIME, Times: 1,
		Fault: graphtest.Fault{Status: 200, Body: strings.ReplaceAll(string(message.MIME()), private, "other")}})
	r := w.run(1, "--read-only")
	if !slices.Equal(r.failed, []string{"mail/second-download"}) {
		t.Errorf("%s", r)
	}
}

func TestSelfTestWaitsForALateFeed(t *testing.T) {
	t.Parallel()
	w := newTried(t, "contacts")
	var late atomic.Int32
	w.OnRequest(func(q *graphtest.Request) *graphtest.Fault {
		// The first backup after the changes hears of none, from either folder.
		if !q.Query.Has("$deltatoken") || late.Add(1) > 2 {
			return nil
		}
		return &graphtest.Fault{Status: 200, Body: `{"value":[],"@odata.deltaLink":"` + w.GraphURL + q.Path + "?" + q.Query.Encode() + `"}`}
	})
	w.run(0, "--wait", "1m").want(selftest.Passed, "contacts/incremental")
	late.Store(0)
	w.run(1).want(selftest.Failed, "contacts/incremental")
}

func TestSelfTestIsNeverGreenWithoutATest(t *testing.T) {
	t.Parallel()
	w := newTried(t)
	r := w.run(1)
	r.want(selftest.Skipped, "onedrive/find", "sharepoint/find", "mail/find")
	r.Want(1, "nothing to try")
	w.user.Drive().Refuse(423)
	if c := w.run(1).checks["onedrive/find"]; c.Cause != selftest.Unavailable {
		t.Errorf("got %+v", c)
	}
	w.m.Run("selftest", "--user", "nobody@example.test").Want(1, "no such user")
	for _, args := range [][]string{{}, {"--user", "*"}, {"--user", "a@example.test,b@example.test"}} {
		w.m.Run(append([]string{"selftest"}, args...)...).Want(2, "one --user")
	}
	w.m.With("AZURE_CLIENT_SECRET=").Run(w.args()...).Want(2, "credential")
	wantNoWrite(t, w.Tenant)
}
