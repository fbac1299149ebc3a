//go:build unix

package e2e

import (
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

const mailUser = "user1@example.test"

func mailSetup(t *testing.T) (*graphtest.Tenant, *graphtest.Mailbox, *testenv.Machine) {
	tenant := graphtest.New(t)
	box, m := tenant.AddUser(mailUser).Mailbox(), testenv.NewMachine(t)
	m.InitLocal()
	return tenant, box, m
}

var backUpMail = []string{"backup", "create", "exchange", "--mailbox", mailUser, "--json"}

func TestAMessageIsFoundRestoredAndExported(t *testing.T) {
	t.Parallel()
	tenant, box, offline := mailSetup(t)
	m := offline.With(tenant.Env()...)
	other := tenant.AddUser("user2@example.test").Mailbox()
	tenant.AddUser("user3@example.test")
	day := func(d int) time.Time { return time.Date(2024, 3, d, 9, 30, 0, 0, time.UTC) }
	invoice := box.Inbox().AddFolder("2023/2024").Add(graphtest.Mail{Subject: "Счёт 17", From: "User Two <user2@example.test>", Received: day(14),
		Headers: []string{"Received: from b.example.test by c.example.test", "References: <a@example.test>"},
		HTML:    true, Body: `<img src="cid:logo">`, Attachments: []graphtest.Attachment{{Name: "logo.png", ContentID: "logo", Inline: true, Data: []byte("PNG")}}})
	box.Inbox().Add(graphtest.Mail{Subject: "Lunch", From: "user3@example.test", Received: day(20)})
	box.Folder("junkemail").Generate(1)
	box.Contacts().Add(graphtest.Contact{DisplayName: "Contact One"})
	box.Calendar().Add(graphtest.Event{Subject: "Review", Start: day(1), End: day(2)})

	m.Run("backup", "create", "exchange", "--data", "letters").Want(2, "use email, contacts or events")
	m.Run("backup", "create", "exchange", "--user", "*", "--exclude-folder", "junk").Want(0, "user3@example.test", "no mailbox")
	offline.OK("backup", "details", "exchange", "--user", mailUser).Want(0, "2024-03-14 09:30", "user2@example.test", "Счёт 17")
	for filter, want := range map[string]string{
		"--email-folder=inbox/2023/2024": "Счёт 17.eml", "--email-subject=СЧЁТ": "Счёт 17.eml", "--email-sender=user3": "Lunch.eml",
		"--email-received-after=2024-03-15": "Lunch.eml", "--email-received-before=2024-03-15": "Счёт 17.eml",
	} {
		var items []struct{ Path string }
		offline.OK("backup", "details", "exchange", "--user", mailUser, "--json", filter).Decode(&items)
		if len(items) != 1 || !strings.HasSuffix(items[0].Path, want) {
			t.Errorf("%s finds %v", filter, items)
		}
	}

	for range 2 {
		m.OK("restore", "exchange", "--user", mailUser, "--email-subject", "17", "--to-resource", "user2@example.test", "--destination", "Found")
	}
	restored := other.Root().Find("Found", "Inbox", "2023/2024").Messages()
	if got := restored[0].Mail(); len(restored) != 1 || got.Draft || !got.Received.Equal(day(14)) ||
		got.Attachments[0].ContentID != "logo" || string(got.Attachments[0].Data) != "PNG" {
		t.Errorf("%d messages, the first %+v", len(restored), got)
	}
	m.OK("restore", "exchange", "--user", mailUser)
	if sent := append(box.Sent(), other.Sent()...); len(sent) > 0 {
		t.Errorf("the restores sent %v", sent)
	}

	tenant.Close()
	offline.OK("export", "exchange", "out", "--user", mailUser)
	files := testenv.ReadDir(t, m.Path("out"))
	if !slices.Contains(slices.Collect(maps.Values(files)), string(invoice.MIME())) {
		t.Error("no file has the bytes that Graph served")
	}
	listing := strings.Join(slices.Sorted(maps.Keys(files)), "\n")
	if !strings.Contains(listing, "One.vcf") || !strings.Contains(listing, "Review.ics") || strings.Contains(listing, "Junk") {
		t.Errorf("exported:\n%s", listing)
	}
	offline.OK("export", "exchange", "boxes", "--user", mailUser, "--format", "mbox", "--email-subject", "lunch")
	if files := testenv.ReadDir(t, m.Path("boxes")); len(files) != 2 || !strings.Contains(files["mail/Inbox.mbox"], "\nSubject: Lunch\n") {
		t.Errorf("exported %q", files)
	}
}

func TestExitCodesOfAMailboxInTrouble(t *testing.T) {
	t.Parallel()
	tenant, box, m := mailSetup(t)
	m = m.With(tenant.Env()...)
	box.Inbox().Generate(2)
	bad := box.Inbox().Add(graphtest.Mail{Subject: "unreadable"})
	bad.SetFault(graphtest.NotFound)
	m.Run(backUpMail...).Want(3, "unreadable.eml", `"partial"`)
	m.Run("export", "exchange", "out", "--user", mailUser).Want(3, "unreadable.eml")
	bad.SetFault(graphtest.Readable)
	m.OK(backUpMail...)
	box.Refuse(graphtest.NotEnabled)
	m.Run("backup", "create", "exchange", "--user", "*").Want(1, "backed up before")
	if list := m.OK("backup", "list", "--json").Backups(); len(list) != 2 {
		t.Errorf("%d backups, want 2", len(list))
	}
}

func TestMailInterruptedBetweenListingAndStoring(t *testing.T) {
	t.Parallel()
	tenant, box, m := mailSetup(t)
	m = m.With(tenant.Env()...)
	m.OK(backUpMail...)
	for round, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		box.Inbox().Generate(300)
		var downloads atomic.Int64
		reached, release := make(chan struct{}), make(chan struct{})
		tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
			if r.Kind != graphtest.KindMIME {
				return nil
			}
			n := downloads.Add(1)
			if n == 101 {
				close(reached)
			}
			if n > 100 {
				<-release
			}
			return nil
		})
		running := m.Start(backUpMail...)
		select {
		case <-reached:
		case <-time.After(2 * time.Minute):
			t.Error("the backup never came to its 101st message")
		}
		testenv.Check(t, running.Process.Signal(signal))
		result := running.Result()
		close(release)
		if list := m.OK("backup", "list", "--json").Backups(); result.Code == 0 || len(list) != round+1 {
			t.Fatalf("%d backups after %v\n%s", len(list), signal, result)
		}

		stats := m.OK(backUpMail...).Backups()[0].Stats
		if stats.Items != int64(300*(round+1)) || stats.Downloaded+stats.Resumed != 300 {
			t.Errorf("after %v: %+v", signal, stats)
		}
	}
	m.OK("export", "exchange", "out", "--user", mailUser)
	exported := slices.Collect(maps.Values(testenv.ReadDir(t, m.Path("out"))))
	for _, message := range box.Inbox().Messages() {
		if !slices.Contains(exported, string(message.MIME())) {
			t.Fatalf("the last backup lacks %q", message.Mail().Subject)
		}
	}
}

func TestAMailboxIsPutRightInPlace(t *testing.T) {
	t.Parallel()
	tenant, box, m := mailSetup(t)
	m = m.With(tenant.Env()...)
	twin := graphtest.Mail{Subject: "Offer", MessageID: "<offer@example.test>", Received: time.Date(2024, 3, 14, 9, 30, 0, 0, time.UTC)}
	purged, kept := box.Inbox().Add(twin), box.Folder("deleteditems").Add(twin)
	spoilt, deleted := box.Inbox().Add(graphtest.Mail{Subject: "Plan", Body: "Text"}), box.Inbox().Add(graphtest.Mail{Subject: "Lunch"})
	for _, year := range []int{1, 9999} {
		box.Inbox().Add(graphtest.Mail{Subject: "Undated"}).Edit(func(m *graphtest.Mail) { m.Received = time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC) })
	}
	m.OK(backUpMail...)
	m.OK("export", "exchange", "out", "--user", mailUser)
	m.OK("export", "exchange", "boxes", "--user", mailUser, "--format", "mbox", "--archive")
	purged.Delete()
	spoilt.Edit(func(m *graphtest.Mail) { m.Body = "Pay" })
	deleted.MoveTo(box.Folder("deleteditems"))

	type counts struct{ Created, Replaced, Moved, Skipped, Differs int }
	restore := []string{"restore", "exchange", "--user", mailUser, "--email-folder", "Inbox", "--destination", "/", "--yes", "--json", "--collisions"}
	for _, step := range []struct {
		collisions string
		want       counts
	}{{"skip", counts{1, 0, 1, 3, 1}}, {"update", counts{0, 1, 0, 4, 0}}, {"replace", counts{0, 0, 0, 5, 0}}} {
		var got counts
		m.OK(append(restore, step.collisions)...).Decode(&got)
		if got != step.want {
			t.Errorf("%s: got %+v, want %+v", step.collisions, got, step.want)
		}
	}
	if deleted.Folder() != box.Inbox() || kept.Folder() == box.Inbox() {
		t.Error("the wrong message was moved back")
	}
}
