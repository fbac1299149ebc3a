package rollback_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/testkit/drivetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/drives"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestAwkwardLibraries(t *testing.T) {
	attack := func(quirks graphtest.Quirks, rule drives.CheckOutRule) func(*testing.T, *world) {
		return func(t *testing.T, w *world) {
			w.fill("a.docx", "gone.docx", "redated.docx")
			w.Write("large.xlsx", strings.Repeat("x", graph.FragmentSize+1))
			w.mark()
			w.Write("a.docx", "encrypted")
			w.Move("a.docx", "a.docx.locked")
			w.Write("large.xlsx", "encrypted")
			w.Delete("gone.docx")
			w.SetTimes("redated.docx", time.Now(), time.Now())
			w.tenant.SetQuirks(quirks)
			w.RequireCheckOut(rule)
			w.rollBack()
			w.want(w.then, testenv.Contents{})
			if steps, left := w.plan().Steps, w.CheckedOutToApp(); len(steps)+len(left) > 0 {
				t.Errorf("%d steps are left, and %q are checked out", len(steps), left)
			}
		}
	}
	markAsReleased := func(w *world, pages ...string) {
		w.goal, w.then = w.series.Backup(drivetest.AsReleased(w.from(drive.New(w.client, drive.Options{})), pages...)), contents(w.Drive)
	}
	scenarios(t, map[string]func(*testing.T, *world){
		"sessions get lost and change eTags": attack(graphtest.Quirks{LoseOfficeSessions: true, SessionsChangeETag: true}, drives.NoCheckOut),
		"files have to be checked out":       attack(graphtest.Quirks{}, drives.EditsNeedCheckOut),
		"a second run checks in what the first left checked out, but no person's file": func(t *testing.T, w *world) {
			w.fill("edited.docx", "unsent.docx", "theirs.docx", "d/gone.docx")
			w.mark()
			w.Write("edited.docx", "encrypted")
			w.Write("unsent.docx", "encrypted")
			w.Delete("d/gone.docx")
			w.Reprocess("theirs.docx")
			w.CheckOut("theirs.docx", true)
			w.RequireCheckOut(drives.EditsNeedCheckOut)
			// The first run ends each file as a kill does: with no check-in, and no check-out given up.
			ending := w.tenant.Inject(graphtest.Rule{
				Match: func(r *graphtest.Request) bool {
					return r.Kind == drives.KindCheckOut && !strings.HasSuffix(r.Path, "/checkout")
				},
				Fault: graphtest.Fault{Status: 400},
			})
			w.tenant.Inject(graphtest.Rule{Kind: graphtest.KindPut, Item: "unsent.docx", Skip: 1, Times: 1, Fault: graphtest.Fault{Status: 400}})
			w.apply(w.plan())
			if left := w.CheckedOutToApp(); len(left) != 3 {
				t.Fatalf("the first run left %q checked out", left)
			}
			ending.Remove()
			w.rollBack()
			w.want(w.then, testenv.Contents{})
			if left, asked := w.CheckedOutToApp(), w.tenant.Stats().ByKind[drives.KindCheckOut]; len(left) > 0 || asked != 3 {
				t.Errorf("%q are checked out after %d check-ins", left, asked)
			}
		},
		"the answer to an overwrite is lost, and the document rewritten": func(t *testing.T, w *world) {
			w.fill("a.docx")
			w.mark()
			w.Write("a.docx", "encrypted")
			w.tenant.SetQuirks(graphtest.Quirks{RewriteUploads: true})
			w.tenant.Inject(graphtest.Rule{Kind: graphtest.KindPut, Times: 1, Fault: graphtest.Fault{Status: 504, Applied: true}})
			w.rollBack()
			if got := w.Read("a.docx"); !strings.HasPrefix(got, "a.docx") {
				t.Errorf("got %q", got)
			}
		},
		"an error page in the goal is no change to undo, and replacing it raises no alarm": func(t *testing.T, w *world) {
			for i := range 25 {
				w.fill(fmt.Sprint(i, "/a.xls"))
			}
			markAsReleased(w, "a.xls")
			if b := w.backUp(); b.Suspicious || b.Stats.Changed != 25 {
				t.Errorf("got %q and %+v", b.Alarm, b.Stats)
			}
			w.rollBack()
			w.want(w.then, testenv.Contents{})
		},
		"nor does one replace a file that has been edited since": func(t *testing.T, w *world) {
			w.fill("a.xls")
			markAsReleased(w, "a.xls")
			w.Write("a.xls", "edited")
			wantProblems(t, w.apply(w.plan()).Errors, "a.xls", "not overwritten")
			w.want(testenv.Contents{"a.xls": "edited"}, testenv.Contents{})
		},
		"a folder that may have been the owners' does not come back open to the members": func(t *testing.T, w *world) {
			group := w.tenant.AddGroup("Sales")
			group.MakeUnified()
			w.fill("team/pay/list.txt")
			w.Share("team", drives.Grant{Role: "write", Group: group})
			w.BreakInheritance("team/pay")
			w.Share("team/pay", drives.Grant{Role: "write", Group: group, Owners: true})
			markAsReleased(w)
			w.Delete("team/pay")
			wantProblems(t, w.apply(w.plan()).Errors, "team/pay", "owners alone")
			if got := w.Access("team/pay/list.txt"); len(got) != 1 {
				t.Errorf("it is open to %q", got)
			}
		},
	})
}
