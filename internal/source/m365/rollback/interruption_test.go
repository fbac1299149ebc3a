package rollback_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// damageEverything needs each kind of write to be undone.
func damageEverything(w *world) (damage func()) {
	inbox, file := w.mb.Inbox(), []graphtest.Attachment{{Name: "a.txt", Data: []byte("a")}, {Name: "b.txt", Data: []byte("b")}}
	withFiles := message("edited")
	withFiles.Attachments = file
	edited, moved := inbox.Add(withFiles), inbox.Add(message("moved"))
	renamed, deleted := inbox.AddFolder("Renamed"), inbox.AddFolder("Deleted")
	deleted.Add(message("deleted"))
	suppliers := w.mb.Contacts().AddFolder("Suppliers")
	contact := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "moved"})
	contact.SetPhoto([]byte("photo"))
	series := w.mb.Calendar().Add(weekly("series"))
	series.EditOccurrence("2025-03-10", func(e *graphtest.Event) { e.Location = "Room 2" })
	return func() {
		edited.Edit(encrypt)
		moved.SetRead(true)
		moved.MoveTo(renamed)
		renamed.Rename("x")
		renamed.MoveTo(w.mb.Folder("deleteditems"))
		deleted.Delete()
		contact.MoveTo(suppliers)
		series.Edit(func(e *graphtest.Event) { e.Subject = "x" })
	}
}

func TestARollbackThatStopsAtAnyWriteCanBeRunAgain(t *testing.T) {
	t.Parallel()
	const writes = 21
	for stop := int64(1); stop <= writes+1; stop++ {
		t.Run(fmt.Sprint("before write ", stop), func(t *testing.T) {
			w := newWorld(t)
			damage := damageEverything(w)
			goal, want := w.backup(), w.contents()
			damage()
			plan := w.plan(goal)
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			var seen atomic.Int64
			w.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				if r.User == nil || r.Method == "GET" || seen.Add(1) < stop {
					return nil
				}
				cancel()
				return &graphtest.Fault{Reset: true}
			})
			if _, _, err := plan.Apply(ctx, 1, nil); (err == nil) != (stop > writes) {
				t.Fatalf("after %d writes: %v", seen.Load(), err)
			}
			w.tenant.ClearFaults()
			w.rollBack(goal)
			w.wantContents(want)
			if aside := w.aside(); len(aside) != 1 {
				t.Errorf("set aside: %v", aside)
			}
		})
	}
}

func TestLostRepliesChangeNoResult(t *testing.T) {
	w := newWorld(t)
	damage := damageEverything(w)
	goal, want := w.backup(), w.contents()
	damage()
	plan := w.plan(goal)
	lost := w.tenant.Inject(graphtest.Rule{Fault: graphtest.Fault{Status: 504, Applied: true}, Match: func(r *graphtest.Request) bool { return r.Method == "POST" && r.User != nil }})
	if o := w.apply(plan); len(o.errors) > 0 || lost.Hits() == 0 {
		t.Errorf("after %d lost replies: %v", lost.Hits(), o.errors)
	}
	w.wantContents(want)
}

func pick[T any](random *rand.Rand, list []T) T { return list[random.IntN(len(list))] }

func TestAnyDamageToMailIsUndone(t *testing.T) {
	t.Parallel()
	for seed := range testenv.Seeds[uint64](12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w, random := newWorld(t), rand.New(rand.NewPCG(seed, 1))
			w.mb.SetQuirks(graphtest.MailboxQuirks{ToggleChangesKey: seed%2 == 0})
			name := func() string { return pick(random, []string{"A", "B", "C", "D"}) }
			free := func(in *graphtest.MailFolder, name string) bool { return in.Find(name) == nil }
			folders := func() []*graphtest.MailFolder {
				return append(w.mb.Inbox().Walk(), w.mb.Folder("deleteditems").Walk()...)
			}
			for i := range 12 {
				if in, name := pick(random, folders()), name(); free(in, name) {
					in.AddFolder(name)
				}
				// Some are copies of one another.
				m := message(fmt.Sprint("message ", i%8))
				m.MessageID, m.Received = fmt.Sprintf("<%d@example.test>", i%8), monday
				pick(random, folders()).Add(m)
			}
			goal, want := w.backup(), w.contents()
			for range 20 {
				f, other, name := pick(random, folders()), pick(random, folders()), name()
				parent := w.mb.Root().Find(f.Path()[:len(f.Path())-1]...)
				switch n, messages := random.IntN(12), f.Messages(); {
				case n < 2 && !f.Standard() && free(parent, name):
					f.Rename(name)
				case n < 5 && !f.Standard() && !other.Within(f) && free(other, f.Name()):
					f.MoveTo(other)
				case n == 5 && !f.Standard():
					f.Delete()
				case len(messages) == 0:
				case n == 6:
					pick(random, messages).Delete()
				case n == 7:
					pick(random, messages).Edit(encrypt)
				case n == 8:
					pick(random, messages).SetRead(true)
				default:
					pick(random, messages).MoveTo(other)
				}
			}
			w.rollBack(goal)
			// A message that was both edited and moved cannot be told from a new one.
			got := slices.DeleteFunc(w.contents(), func(line string) bool { return strings.Contains(line, "encrypted") })
			if !slices.Equal(got, want) {
				t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
			}
		})
	}
}
