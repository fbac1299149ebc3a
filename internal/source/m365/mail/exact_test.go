package mail_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path"
	"sync"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/m365/items"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/exchange"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// streamsOf is a Target that notes the folder, the subject and the body in each stream.
type streamsOf struct {
	mu     sync.Mutex
	bodies []string
}

func (s *streamsOf) Root(context.Context, source.Stored) (source.Folder, error)      { return s, nil }
func (s *streamsOf) Subfolder(context.Context, source.Stored) (source.Folder, error) { return s, nil }
func (s *streamsOf) Close(context.Context) (source.Result, error)                    { return source.Result{}, nil }

func (s *streamsOf) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	for _, part := range item.Parts.Held(backup.ExactForm) {
		content, err := item.OpenPart(ctx, part.Name)
		if err != nil {
			return source.Result{}, err
		}
		data, err := io.ReadAll(content)
		if err := cmp.Or(err, content.Close()); err != nil || !items.HasStream(&item.Entry) {
			return source.Result{}, cmp.Or(err, errors.New("its stream is out of date"))
		}
		subject, body, _ := exchange.StreamText(data)
		s.mu.Lock()
		s.bodies = append(s.bodies, path.Dir(item.Path)+"/"+subject+": "+body)
		s.mu.Unlock()
	}
	return source.Result{Action: source.Created}, nil
}

func (f *fixture) streams(b backup.Backup) []string {
	f.t.Helper()
	s := new(streamsOf)
	if report := f.Restore(b, s, engine.Filter{}); len(report.Errors) > 0 {
		f.t.Error(report.Errors)
	}
	return s.bodies
}

func (f *fixture) exports() int { return f.tenant.ResetStats().ByKind[exchange.KindExport] }

// enveloped is a message that a rebuild could not bring back as it was.
func enveloped(subject string) graphtest.Mail {
	m := note(subject)
	m.MIME = []byte("From: user2@example.test\r\nTo: user1@example.test\r\nSubject: " + subject +
		"\r\nContent-Type: application/pkcs7-mime; smime-type=enveloped-data\r\n\r\nMIAGCSqGSIb3DQEH\r\n")
	return m
}

func meeting() graphtest.Event {
	return graphtest.Event{Subject: "review", Body: "agenda", Start: noon, End: noon.Add(time.Hour), Attendees: []string{"user2@example.test"}}
}

func TestAnExactBackup(t *testing.T) {
	t.Parallel()
	run := cases(t)
	run("turning it on exports what is stored already, once, and downloads nothing", func(t *testing.T, f *fixture) {
		f.box.SetStoreQuirks(graphtest.StoreQuirks{OwnChangeKeys: true})
		f.box.Inbox().AddFolder("a/b").Add(note("letter"))
		f.box.Contacts().AddFolder("Work").Add(graphtest.Contact{DisplayName: "User Two", PersonalNotes: "tall"})
		f.box.Calendar().Add(meeting())
		f.box.AddCalendar("Trips").Add(graphtest.Event{Subject: "trip", Body: "north", Start: noon, End: noon})
		f.reading()
		f.Backup(f.Source())
		f.reading(mail.Exact)
		b := f.Backup(f.Source())
		sameLines(t, f.streams(b), []string{"mail/Inbox/a/b/letter: About letter", "contacts/Work/User Two: tall", "events/Calendar/review: agenda", "events/Trips/trip: north"})
		if f.exports() != 4 || f.box.Stats().Downloads != 1 || b.Stats.Items != 4 || b.Stats.Changed != 0 {
			t.Errorf("the backup cost %+v", b.Stats)
		}
		if b := f.Backup(f.Source()); b.Full || f.tenant.Stats().ByKind[exchange.KindMailboxID] > 0 || len(f.streams(b)) != 4 {
			t.Errorf("an idle backup cost %v", f.tenant.Stats().ByKind)
		}
	})
	run("an item that changes while it is off loses its stream, and gets a new one later", func(t *testing.T, f *fixture) {
		edited, read := f.box.Inbox().Add(note("edited")), f.box.Inbox().Add(note("read"))
		f.box.Inbox().Add(note("idle"))
		f.reading(mail.Email, mail.Exact)
		f.backup(3)
		edited.Edit(func(m *graphtest.Mail) { m.Body = "new" })
		read.SetRead(true)
		f.reading(mail.Email)
		sameLines(t, f.streams(f.backup(1)), []string{"mail/Inbox/idle: About idle"})
		f.reading(mail.Email, mail.Exact)
		sameLines(t, f.streams(f.backup(0)), []string{"mail/Inbox/idle: About idle", "mail/Inbox/edited: new", "mail/Inbox/read: About read"})
	})
	run("an edited copy never gets the stream of its twin", func(t *testing.T, f *fixture) {
		twin := note("twin")
		twin.MessageID = "<twin@example.test>"
		f.box.Inbox().Add(twin)
		twin.Body = "edited"
		f.box.Inbox().Add(twin)
		f.reading(mail.Email, mail.Exact)
		f.box.SetStoreQuirks(graphtest.StoreQuirks{OwnChangeKeys: true})
		b := f.backup(2)
		sameLines(t, f.streams(b), nil)
		sourcetest.WantProblem(t, b.Warnings, "lacks 2 of the items")
		f.box.SetStoreQuirks(graphtest.StoreQuirks{})
		f.Options.Full = true
		sameLines(t, f.streams(f.backup(0)), []string{"mail/Inbox/twin: About twin", "mail/Inbox/twin: edited"})
	})
	for _, refused := range []bool{false, true} {
		run(fmt.Sprint("a new message in a large folder is searched for, or listed if that is refused: ", refused), func(t *testing.T, f *fixture) {
			f.box.Inbox().Generate(510)
			f.box.SetStoreQuirks(graphtest.StoreQuirks{NoFilter: refused})
			f.reading(mail.Email, mail.Exact)
			f.Backup(f.Source())
			f.box.Inbox().Add(note("it's late"))
			f.exports()
			b := f.Backup(f.Source())
			if listings := f.tenant.Stats().ByKind[exchange.KindStoreItems]; (listings > 1) != refused || len(f.streams(b)) != 511 {
				t.Errorf("%d listings", listings)
			}
		})
	}
	run("what a failure has passed over is made up for by the next backup", func(t *testing.T, f *fixture) {
		f.box.Inbox().Add(note("letter"))
		f.box.Folder("archive").Add(note("bad"))
		f.reading(mail.Email, mail.Exact)
		f.box.FailExport("bad", "ErrorCorruptData")
		f.tenant.Inject(graphtest.Rule{Kind: exchange.KindStoreItems, Times: 1, Fault: graphtest.Fault{Status: 409}})
		for range 2 {
			wantBackup(t, f.Try(f.Source()), backup.Partial, 2)
		}
		f.box.FailExport("bad", "")
		sameLines(t, f.streams(f.backup(-1)), []string{"mail/Inbox/letter: About letter", "mail/Archive/bad: About bad"})
	})
	for seed := range uint64(4) {
		run(fmt.Sprint("each message has its own current stream after random changes, seed ", seed), func(t *testing.T, f *fixture) {
			random := rand.New(rand.NewPCG(seed, 2))
			f.box.SetQuirks(quirks(seed))
			f.box.SetStoreQuirks(graphtest.StoreQuirks{OwnChangeKeys: seed%2 == 1})
			for round := range 5 {
				for range 15 {
					changeAtRandom(f.box, random)
				}
				if round == 2 {
					f.reading(mail.Email)
					f.streams(f.backup(-1))
					continue
				}
				f.reading(mail.Email, mail.Exact)
				var got, want []string
				for _, line := range f.streams(f.backup(-1)) {
					got = append(got, path.Base(line))
				}
				for _, folder := range f.box.Root().Walk() {
					for _, m := range folder.Messages() {
						want = append(want, m.Mail().Subject+": "+m.Mail().Body)
					}
				}
				sameLines(t, got, want)
			}
		})
	}
}

func TestAnExactRestore(t *testing.T) {
	t.Parallel()
	run := cases(t)
	run("items come back as they were, once, and nobody is mailed", func(t *testing.T, f *fixture) {
		original := f.box.Inbox().Add(enveloped("sealed"))
		contact := f.box.Contacts().Add(graphtest.Contact{DisplayName: "User Two"})
		contact.SetProperty("String 0x6601", "of an add-in")
		f.box.Calendar().Add(meeting())
		f.reading(mail.Exact)
		b := f.Backup(f.Source())
		// An import needs no permission to write what is fixed in a message that is no draft.
		f.box.SetQuirks(graphtest.MailboxQuirks{NonDrafts: exchange.RefuseCreating})
		wantReport(t, f.restore(b, f.user, mail.RestoreOptions{Destination: "Back"}), 3, 0, 0, 0)
		wantReport(t, f.restore(b, f.user, mail.RestoreOptions{Destination: "Back", Collisions: source.Update}), 0, 3, 0, 0)
		if got := only(t, f.box.Root().Find("Back", "Inbox")); !bytes.Equal(got.MIME(), original.MIME()) {
			t.Errorf("the message is %s", got.MIME())
		}
		if got := f.box.Contacts().Folders()[0].Items()[0].Property("String 0x6601"); got != "of an add-in" {
			t.Errorf("the contact's property is %q", got)
		}
		if got := f.box.Calendars()[1].Items()[0].Event(); len(got.Attendees) != 1 || got.Body != "agenda" || len(f.box.Sent()) > 0 {
			t.Errorf("the meeting is %+v, and %v was sent", got, f.box.Sent())
		}
	})
	run("what a rebuild could not replace is replaced", func(t *testing.T, f *fixture) {
		message, event := f.box.Inbox().Add(enveloped("sealed")), f.box.Calendar().Add(meeting())
		contact := f.box.Contacts().Add(graphtest.Contact{DisplayName: "User Two"})
		f.reading(mail.Exact)
		b := f.Backup(f.Source())
		message.Edit(spoil)
		event.Edit(func(e *graphtest.Event) { e.Subject = "spoilt" })
		contact.SetPhoto([]byte("\xff\xd8\xff spoilt"))
		wantReport(t, f.restore(b, f.user, mail.RestoreOptions{Collisions: source.Update}), 0, 0, 3, 0)
		wantReport(t, f.restore(b, f.user, mail.RestoreOptions{Collisions: source.Update}), 0, 3, 0, 0)
		if !bytes.Equal(only(t, f.box.Inbox()).MIME(), enveloped("sealed").MIME) || event.Event().Subject != "review" || contact.Photo() != nil || len(f.box.Sent()) > 0 {
			t.Errorf("the meeting is %+v, and %v was sent", event.Event(), f.box.Sent())
		}
	})
	run("copies in two folders come back as two", func(t *testing.T, f *fixture) {
		twin := note("twin")
		twin.MessageID = "<twin@example.test>"
		first, second := f.box.Inbox().Add(twin), f.box.Folder("archive").Add(twin)
		f.reading(mail.Email, mail.Exact)
		b := f.backup(2)
		first.Delete()
		second.Delete()
		f.tenant.Inject(graphtest.Rule{Kind: exchange.KindImport, Times: 1, Fault: graphtest.Fault{Reset: true, Applied: true}})
		wantReport(t, f.restore(b, f.user, mail.RestoreOptions{Backup: holdsNothing{}}), 2, 0, 0, 0)
		only(t, f.box.Inbox())
		only(t, f.box.Folder("archive"))
	})
	run("without the permission to import, items are rebuilt and a meeting stays", func(t *testing.T, f *fixture) {
		message, event := f.box.Inbox().Add(note("letter")), f.box.Calendar().Add(meeting())
		f.reading(mail.Exact)
		f.tenant.Withdraw(items.ImportItems)
		b := f.Backup(f.Source())
		message.Delete()
		event.Edit(func(e *graphtest.Event) { e.Subject = "edited" })
		report := f.restore(b, f.user, mail.RestoreOptions{Collisions: source.Update})
		sourcetest.WantProblem(t, report.Warnings, items.ImportItems)
		sourcetest.WantProblem(t, report.Errors, "could send mail")
		if only(t, f.box.Inbox()).Mail().Body != "About letter" || event.Event().Subject != "edited" || len(f.box.Sent()) > 0 {
			t.Errorf("the restore gave %+v", report)
		}
	})
}

type holdsNothing struct{}

func (holdsNothing) Holds(context.Context, string) (bool, error) { return false, nil }

func TestAfterRandomChangesEachMessageHasItsPresentStream(t *testing.T) {
	t.Parallel()
	run := cases(t)
	for seed := range testenv.Seeds[uint64](8) {
		run(fmt.Sprint("seed ", seed), func(t *testing.T, f *fixture) {
			random := rand.New(rand.NewPCG(seed, 2))
			f.box.SetQuirks(quirks(seed))
			f.box.SetStoreQuirks(graphtest.StoreQuirks{OwnChangeKeys: seed%2 == 0})
			f.reading(mail.Email, mail.Exact)
			for range 4 {
				for range 15 {
					changeAtRandom(f.box, random)
				}
				var want []string
				for _, folder := range f.box.Root().Walk() {
					for _, m := range folder.Messages() {
						want = append(want, m.Mail().Subject+": "+m.Mail().Body)
					}
				}
				var got []string
				for _, stream := range f.streams(f.Backup(f.Source())) {
					got = append(got, path.Base(stream))
				}
				sameLines(t, got, want)
			}
		})
	}
}
