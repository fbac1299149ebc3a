package restore_test

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/export"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/testkit/drivetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/drives"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

func TestAwkwardUploads(t *testing.T) {
	t.Parallel()
	// attacked has a document to overwrite and one to bring back.
	attacked := func(s *scene, quirks graphtest.Quirks) (then testenv.Contents) {
		s.from.Write("edited.docx", "old")
		s.from.Write("gone.docx", "old")
		s.backUp()
		then = dated(s.from, "")
		s.from.Write("edited.docx", "encrypted")
		s.from.Delete("gone.docx")
		s.tenant.SetQuirks(quirks)
		return then
	}
	overcomes := func(quirks graphtest.Quirks, prepare func(*scene)) func(*scene) {
		return func(s *scene) {
			then := attacked(s, quirks)
			prepare(s)
			s.counts(s.restore(s.target(s.from, into("/", source.Replace))), 1, 1, 0, 0)
			dated(s.from, "").Want(s, then)
			if left := s.from.CheckedOutToApp(); len(left) > 0 {
				s.Errorf("%q are still checked out", left)
			}
		}
	}
	nothing := func(*scene) {}
	abandon := func(s *scene) {
		s.from.AbandonUploadSession("edited.docx")
		s.from.AbandonUploadSession("gone.docx")
	}
	requiring := func(rule drives.CheckOutRule) func(*scene) { return func(s *scene) { s.from.RequireCheckOut(rule) } }
	cases{
		"sessions over documents get lost":    overcomes(graphtest.Quirks{LoseOfficeSessions: true}, nothing),
		"signed addresses are switched off":   overcomes(graphtest.Quirks{NoPreAuthentication: true, SessionsHoldNames: true}, nothing),
		"a killed restore has left sessions":  overcomes(graphtest.Quirks{SessionsHoldNames: true}, abandon),
		"new files have to be checked in":     overcomes(graphtest.Quirks{}, requiring(drives.NewFilesStayOut)),
		"and old ones have to be checked out": overcomes(graphtest.Quirks{}, requiring(drives.EditsNeedCheckOut)),
		"the answer that opens a session is lost": overcomes(graphtest.Quirks{SessionsHoldNames: true}, func(s *scene) {
			s.tenant.Inject(graphtest.Rule{Kind: graphtest.KindUploadSession, Times: 1, Fault: graphtest.Fault{Status: 504, Applied: true}})
		}),
		"the answers about check-outs are lost": overcomes(graphtest.Quirks{}, func(s *scene) {
			s.from.RequireCheckOut(drives.EditsNeedCheckOut)
			s.tenant.Inject(graphtest.Rule{Kind: drives.KindCheckOut, Times: 3, Fault: graphtest.Fault{Status: 504, Applied: true}})
		}),
		"what blocks all uploads is named, and no copy is made": func(s *scene) {
			then := attacked(s, graphtest.Quirks{SessionsHoldNames: true, SessionsBlockPuts: true})
			abandon(s)
			s.restore(s.target(s.from, into("/", source.Replace)), "earlier upload", "earlier upload")
			s.holds(s.from, testenv.Contents{"edited.docx": "encrypted"})
			s.tenant.ExpireUploadSessions(403)
			s.restore(s.target(s.from, into("/", source.Replace)))
			dated(s.from, "").Want(s, then)
		},
		"so is a file that is open in Office": func(s *scene) {
			attacked(s, graphtest.Quirks{})
			s.from.OpenInOffice("edited.docx", true)
			for _, policy := range []source.Collisions{source.Update, source.Replace} {
				s.restore(s.target(s.from, into("/", policy)), "open in Office")
				s.holds(s.from, testenv.Contents{"edited.docx": "encrypted", "gone.docx": "old"})
			}
		},
		"a second run checks in what the first could not, but no person's file": func(s *scene) {
			s.from.Write("theirs.txt", "draft")
			attacked(s, graphtest.Quirks{})
			s.from.CheckOut("theirs.txt", true)
			s.from.RequireCheckOut(drives.NewFilesStayOut)
			rule := s.tenant.Inject(graphtest.Rule{Kind: drives.KindCheckOut, Fault: graphtest.Fault{Status: 403}})
			s.restore(s.target(s.from, into("/", source.Skip)), "could not be checked in")
			rule.Remove()
			s.tenant.ResetStats()
			s.restore(s.target(s.from, into("/", source.Skip)))
			if left, asked := s.from.CheckedOutToApp(), s.tenant.Stats().ByKind[drives.KindCheckOut]; len(left) > 0 || asked != 1 {
				s.Errorf("%q are checked out after %d check-ins", left, asked)
			}
		},
		"an overwrite that fails gives its check-out up": func(s *scene) {
			attacked(s, graphtest.Quirks{})
			s.from.RequireCheckOut(drives.EditsNeedCheckOut)
			s.tenant.Inject(graphtest.Rule{Kind: graphtest.KindPut, Item: "edited.docx", Skip: 1, Fault: graphtest.Fault{Status: 400}})
			s.restore(s.target(s.from, into("/", source.Replace)), "400")
			if left := s.from.CheckedOutToApp(); len(left) > 0 {
				s.Errorf("%q are still checked out", left)
			}
		},
		"a path that answers with its folder is not believed": func(s *scene) {
			s.from.Write("a.txt", "a")
			s.backUp()
			s.to.Mkdir("R/today")
			s.tenant.SetQuirks(graphtest.Quirks{PathGivesParent: true})
			s.restore(s.target(s.to, into("r/Today", source.Skip)))
			s.holds(s.to, testenv.Contents{"R/today/a.txt": "a"})
		},
		"a name that turns out to be taken only at the last fragment": func(s *scene) {
			s.from.Write("a.txt", "old")
			s.backUp()
			s.tenant.SetQuirks(graphtest.Quirks{LateConflicts: true})
			s.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				if r.Kind == graphtest.KindUploadSession && r.Item == "R/a.txt" {
					s.to.Write("R/a.txt", "theirs")
				}
				return nil
			})
			s.counts(s.restore(s.target(s.to, into("R", source.Skip))), 0, 0, 0, 1)
			s.holds(s.to, testenv.Contents{"R/a.txt": "theirs"})
		},
	}.run(t)
}

func TestPagesThatTheFirstReleaseStored(t *testing.T) {
	t.Parallel()
	released := func(s *scene, names ...string) {
		for _, name := range names {
			s.from.Write(name, "good")
		}
		s.backup = s.series.Backup(drivetest.AsReleased(drive.New(s.client, drive.Options{}).OneDrive(s.user.ID), names...))
	}
	cases{
		"none replaces a file, whatever its name, and a dry run says so": func(s *scene) {
			released(s, "a.docx", "b.xls", "c.html")
			s.from.Write("b.xls", "edited")
			for _, dry := range []bool{true, false} {
				options := into("/", source.Replace)
				options.DryRun = dry
				s.restore(s.target(s.from, options), "served in place", "not overwritten", "not overwritten")
				options.Collisions = source.Update
				s.restore(s.target(s.from, options), "not overwritten")
			}
			s.holds(s.from, testenv.Contents{"a.docx": "good", "b.xls": "edited", "c.html": "good"})
		},
		"one that may be the file is written as a new file, and named": func(s *scene) {
			released(s, "a.docx", "c.html")
			s.restore(s.target(s.to, into("R", source.Skip)), "served in place", "open it")
			s.holds(s.to, testenv.Contents{"R/c.html": drives.ErrorPage})
		},
		"an export is as wary": func(s *scene) {
			released(s, "a.docx", "c.html")
			dir := s.TempDir()
			s.restore(restore.Export(export.Directory(dir)), "served in place", "open it")
			if got := testenv.ReadDir(s.T, dir); len(got) != 1 || got["c.html"] != drives.ErrorPage {
				s.Errorf("the export has %q", got)
			}
		},
		"a page that is known to have come as the file is beyond doubt": func(s *scene) {
			const page = "<html>ours</html>"
			s.from.Write("c.html", page)
			s.from.SetListing("c.html", graphtest.Listing{Size: 999})
			s.backUp()
			s.to.Write("c.html", "theirs")
			s.restore(s.target(s.to, into("/", source.Replace)))
			s.holds(s.to, testenv.Contents{"c.html": page})
		},
	}.run(t)
}
