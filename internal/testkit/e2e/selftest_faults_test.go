package e2e

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/exchange"
)

// at calls do once, just before the first request that matches is answered.
func (w *tried) at(match func(*graphtest.Request) bool, do func(*graphtest.Request)) {
	var once sync.Once
	w.OnRequest(func(q *graphtest.Request) *graphtest.Fault {
		if match(q) {
			once.Do(func() { do(q) })
		}
		return nil
	})
}

func ofKind(kind graphtest.Kind) func(*graphtest.Request) bool {
	return func(q *graphtest.Request) bool { return q.Kind == kind }
}

// scratchPath returns the path in the drive that ends so.
func (w *tried) scratchPath(ending string) string {
	for _, e := range w.drive.Tree() {
		if strings.HasPrefix(e.Path, "tidemark-selftest-") && strings.HasSuffix(e.Path, ending) {
			return e.Path
		}
	}
	return "no such path"
}

func TestSelfTestFailsTheCheckThatAFaultBreaks(t *testing.T) {
	t.Parallel()
	// Microsoft's own words can hold anything.
	refusal := graphtest.Fault{Status: 403, Code: "Error" + private, Message: private + " at https://example.test/" + private}
	whenListed := func(do func(w *tried, path string)) func(*tried) {
		return func(w *tried) {
			w.at(ofKind(graphtest.KindDelta), func(*graphtest.Request) { do(w, w.scratchPath("plain.txt")) })
		}
	}
	mailbox := func(quirks graphtest.MailboxQuirks) func(*tried) { return func(w *tried) { w.box.SetQuirks(quirks) } }
	inject := func(rule graphtest.Rule) func(*tried) { return func(w *tried) { w.Inject(rule) } }
	for _, test := range []struct {
		name, kind string
		fault      func(*tried)
		// failed has all the checks that fail, and says is in the report.
		failed, says string
	}{
		{"the secret has expired", "contacts", func(w *tried) { w.RefuseSignIn(graphtest.SecretExpired) }, "onedrive/find contacts/find", "AADSTS7000222"},
		{"the drive is full", "onedrive", func(w *tried) { w.drive.SetQuota(1000) }, "onedrive/create", "quotaLimitReached"},
		{"downloads are refused", "onedrive", inject(graphtest.Rule{Kind: graphtest.KindDownload, Fault: refusal}), "onedrive/backup", "unlisted"},
		{"downloads are corrupted", "onedrive", inject(graphtest.Rule{Kind: graphtest.KindDownload, Fault: graphtest.Fault{Corrupt: true},
			Match: func(q *graphtest.Request) bool { return strings.HasSuffix(q.Item, "nested.txt") }}), "onedrive/backup", "a file in a folder"},
		{"a file is served as an error page", "onedrive", whenListed(func(w *tried, path string) { w.drive.ServeErrorPage(path, true) }), "onedrive/backup", "a plain file"},
		{"the drive's feed never ends", "onedrive", func(w *tried) { w.drive.SetFeed(graphtest.Feed{Loop: graphtest.LoopSameLink}) }, "onedrive/backup", "stopped"},
		{"the drive's feed loses a deletion", "onedrive", func(w *tried) {
			w.at(ofKind(graphtest.KindDelete), func(q *graphtest.Request) { w.drive.DeleteSilently(q.Item) })
		}, "onedrive/incremental", "unexpected"},
		{"a restored file is open in Office", "onedrive", func(w *tried) {
			w.at(func(q *graphtest.Request) bool {
				return q.Kind == graphtest.KindDownload && strings.HasSuffix(q.Item, "copy/originals/selftest office.docx")
			}, func(q *graphtest.Request) { w.drive.OpenInOffice(q.Item, true) })
		}, "onedrive/overwrite", "409"},
		{"a rollback cannot set a file aside", "onedrive", inject(graphtest.Rule{Kind: graphtest.KindPatch, Fault: graphtest.Fault{Status: 423},
			Match: func(q *graphtest.Request) bool { return strings.HasSuffix(q.Item, "new.txt") }}), "onedrive/rollback", "423"},
		{"an access policy shuts the app out", "email", func(w *tried) { w.box.Refuse(exchange.AccessPolicy) }, "mail/find", "ErrorAccessDenied"},
		{"messages may not be large", "email", mailbox(graphtest.MailboxQuirks{MaxMessageSize: 1 << 20}), "mail/create", "ErrorMessageSizeExceeded"},
		{"every new message is a draft", "email", mailbox(graphtest.MailboxQuirks{AlwaysDrafts: true}), "mail/backup", "draft state"},
		{"only a draft takes attachments", "email", mailbox(graphtest.MailboxQuirks{NonDrafts: exchange.RefuseAttaching}), "mail/create", "403"},
		{"MIME is refused", "email", inject(graphtest.Rule{Kind: graphtest.KindMIME, Fault: refusal}), "mail/backup", "$value"},
		{"a full mailbox has no feed", "contacts", mailbox(graphtest.MailboxQuirks{OverQuota: true}), "contacts/incremental", "listed-afresh"},
		{"the app may not write contacts", "contacts", func(w *tried) { w.Withdraw("Contacts.ReadWrite") }, "contacts/scratch-folder", "403"},
		{"a second calendar is refused", "events", inject(graphtest.Rule{Skip: 1, Fault: refusal, Match: func(q *graphtest.Request) bool {
			return q.Method == http.MethodPost && strings.HasSuffix(q.Path, "/calendars")
		}}), "events/restore", "POST /users/*/calendars"},
		{"an edit of a contact is dropped", "contacts", inject(graphtest.Rule{Fault: graphtest.Fault{Status: 200, Body: "{}"},
			Match: func(q *graphtest.Request) bool { return q.Method == http.MethodPatch }}), "contacts/incremental", "job"},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			w := newTried(t, test.kind)
			before := w.state()
			test.fault(w)
			r := w.run(1)
			if !slices.Equal(r.failed, strings.Fields(test.failed)) || !strings.Contains(r.Stdout, test.says) {
				t.Errorf("want %s to fail with %q, got %q", test.failed, test.says, r.failed)
			}
			w.wantState(before)
		})
	}
}
