package mail_test

import (
	"fmt"
	"math/rand/v2"
	"path"
	"reflect"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/eml"
)

// world is the Inbox, with a message's subject for its name and its body for
// its content.
type world struct{ *fixture }

func (w world) folder(p string) *graphtest.MailFolder {
	if p == "." {
		return w.box.Inbox()
	}
	return w.box.Inbox().Find(strings.Split(p, "/")...)
}

func (w world) message(p string) *graphtest.Message {
	for _, m := range w.folder(path.Dir(p)).Messages() {
		if m.Mail().Subject == path.Base(p) {
			return m
		}
	}
	return nil
}

func (w world) Mkdir(p string) { w.folder(path.Dir(p)).AddFolder(path.Base(p)) }

func (w world) Write(p, content string) {
	if m := w.message(p); m != nil {
		m.Edit(func(m *graphtest.Mail) { m.Body = content })
	} else {
		w.folder(path.Dir(p)).Add(graphtest.Mail{Subject: path.Base(p), Body: content})
	}
}

func (w world) Move(from, to string) {
	parent := w.folder(path.Dir(to))
	if m := w.message(from); m != nil {
		m.Edit(func(m *graphtest.Mail) { m.Subject = path.Base(to) })
		if m.Folder() != parent {
			m.MoveTo(parent)
		}
		return
	}
	f := w.folder(from)
	f.MoveTo(parent)
	f.Rename(path.Base(to))
}

func (w world) Delete(p string) {
	if m := w.message(p); m != nil {
		m.Delete()
	} else {
		w.folder(p).Delete()
	}
}

func (w world) Want() testenv.Contents {
	want := testenv.Contents{}
	for _, f := range w.box.Root().Walk() {
		at := path.Join(append([]string{"mail"}, f.Path()...)...) + "/"
		want[at] = ""
		for _, m := range f.Messages() {
			want[at+m.Mail().Subject] = string(m.MIME())
		}
	}
	return want
}

var traits = sourcetest.Traits{FreeFolderMoves: true, View: func(stored testenv.Contents) testenv.Contents {
	view := testenv.Contents{}
	for p, content := range stored {
		if m, err := eml.Read(strings.NewReader(content), 0); err == nil {
			p = path.Dir(p) + "/" + m.Subject
		}
		view[p] += content
	}
	return view
}}

func TestSuite(t *testing.T) {
	sourcetest.Run(t, traits, func(t *testing.T) sourcetest.World { return world{newFixture(t, nil)} })
}

func quirks(seed uint64) graphtest.MailboxQuirks {
	return graphtest.MailboxQuirks{MaxPage: int(seed % 4), EmptyPages: seed%3 == 0, Replays: seed%5 < 2, ToggleChangesKey: seed%2 == 0}
}

func TestRandomChangesToFoldersAndMessages(t *testing.T) {
	sourcetest.Property(t, 12, traits, func(t *testing.T, seed uint64) sourcetest.World {
		f := newFixture(t, nil)
		f.box.SetQuirks(quirks(seed))
		return world{f}
	})
}

func TestAnIncrementalEqualsAFirstBackup(t *testing.T) {
	run := cases(t)
	for seed := range testenv.Seeds[uint64](12) {
		run(fmt.Sprint("seed ", seed), func(t *testing.T, f *fixture) {
			random := rand.New(rand.NewPCG(seed, 1))
			for range 5 {
				q := quirks(seed)
				q.OverQuota = random.IntN(8) == 0
				f.box.SetQuirks(q)
				for range 15 {
					changeAtRandom(f.box, random)
				}
				f.Options.Full = random.IntN(6) == 0
				if b := f.backup(-1); b.Stats.Corrected != 0 {
					t.Errorf("%d corrections to a feed that missed nothing", b.Stats.Corrected)
				}
			}
			fresh := f.Harness.Series(t)
			got, want := f.Entries(f.backup(0)), fresh.Entries(fresh.Backup(f.Source()))
			for p, e := range want {
				// The listing of a full mailbox has no previews.
				if g := got[p]; g.Mail != nil && e.Mail != nil && (g.Mail.PreviewHash == "" || e.Mail.PreviewHash == "") {
					info := *e.Mail
					info.PreviewHash, e.Mail = g.Mail.PreviewHash, &info
				}
				// Graph reports a change of read state without the new key.
				if g := got[p]; g.Mail != nil && g.Mail.ChangeKey == "" && e.Mail != nil {
					info := *e.Mail
					info.ChangeKey, e.Mail = "", &info
					if info.Draft {
						e.Version = g.Version
					}
				}
				if !reflect.DeepEqual(got[p], e) {
					t.Errorf("%s is %+v %+v, want %+v %+v", p, got[p], got[p].Mail, e, e.Mail)
				}
			}
		})
	}
}

func changeAtRandom(box *graphtest.Mailbox, random *rand.Rand) {
	folders := box.Root().Walk()
	folder, other := folders[random.IntN(len(folders))], folders[random.IntN(len(folders))]
	var messages []*graphtest.Message
	for _, f := range folders {
		messages = append(messages, f.Messages()...)
	}
	name := fmt.Sprint("n", random.IntN(3))
	roll := random.IntN(17)
	if roll < 4 || len(messages) == 0 {
		m := note(name)
		m.Draft = roll == 0
		folder.Add(m)
		return
	}
	m := messages[random.IntN(len(messages))]
	ordinary := !folder.Standard() && folder != box.Root()
	switch {
	case roll < 6:
		m.SetRead(!m.Mail().Read)
	case roll == 6:
		m.SetFlag([]string{"flagged", "complete", "notFlagged"}[random.IntN(3)])
	case roll == 7:
		m.SetCategories([]string{name, "x"}[:random.IntN(3)]...)
	case roll == 8:
		m.MoveTo(folder)
	case roll == 9:
		m.Delete()
	case roll == 10:
		m.Edit(func(m *graphtest.Mail) {
			m.Body += "+"
			if !m.Draft {
				m.Subject += "+"
			}
		})
	case roll == 11:
		folder.AddFolder(name)
	case roll == 12:
		folder.AddHiddenFolder(name)
	case roll == 13:
		folder.ExpireToken()
	case roll == 14 && ordinary:
		folder.Rename(name)
	case roll == 15 && ordinary && !other.Within(folder):
		folder.MoveTo(other)
	case roll == 16 && ordinary:
		folder.Delete()
	}
}
