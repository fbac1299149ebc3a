package timeline_test

import (
	"context"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func (s *story) vanishedByTonight() *timeline.Vanished {
	v, err := s.timeline().Vanished(context.Background(), s.series.Saved(s.night()), time.Time{}, engine.Filter{})
	testenv.Check(s.t, err)
	return v
}

func TestEveryFileThatVanishedIsBroughtBackOrCounted(t *testing.T) {
	f, brought := newFirm(t), 0
	for seed := range uint64(8) {
		s := f.story(t)
		// last has each file's last version, and the backup that it is in.
		type sighting struct{ version, backup string }
		last := map[string]sighting{}
		note := func(b backup.Backup) {
			for _, entry := range s.series.Entries(b) {
				if entry.Kind == backup.File {
					last[entry.ID] = sighting{entry.Version, b.ID}
				}
			}
		}
		for night := range uint64(5) {
			s.Churn(seed*10+night, 25)
			note(s.night())
		}
		v := s.vanishedByTonight()
		for _, entry := range s.series.Entries(s.nights[len(s.nights)-1]) {
			delete(last, entry.ID)
		}
		paths, folders := map[string]bool{}, map[string]*tree.Located{}
		for _, at := range v.Items {
			if at.IsFolder() {
				continue
			}
			if want, got := last[at.ID], (sighting{at.Version, v.From[at]}); got != want {
				t.Errorf("seed %d: %s comes as %v, want %v", seed, at.Path(), got, want)
			}
			path := at.Parent.Path() + "/" + at.UniqueName()
			if other := folders[at.Parent.Path()]; paths[path] || other != nil && other.ID != at.Parent.ID {
				t.Errorf("seed %d: %s, or its folder, is there twice", seed, path)
			}
			paths[path], folders[at.Parent.Path()] = true, at.Parent
			delete(last, at.ID)
		}
		if counted := v.LeftOut.Superseded + v.LeftOut.Returned; int64(len(last)) > counted {
			t.Errorf("seed %d: %d files are not brought back, and only %d are counted", seed, len(last), counted)
		}
		brought += len(v.Items)
	}
	if brought < 20 {
		t.Errorf("only %d files vanished in all", brought)
	}
}

func TestAVanishedFileComesFromTheLastBackupThatCouldReadIt(t *testing.T) {
	s := newFirm(t).story(t)
	s.Write("read once.txt", "first")
	s.Write("stays.txt", "stays")
	good := s.night()
	s.Write("read once.txt", "second")
	s.Write("never read.txt", "never")
	for _, name := range []string{"read once.txt", "never read.txt"} {
		s.tenant.Inject(graphtest.Rule{Item: name, Fault: graphtest.Fault{Status: 423}})
	}
	if b := s.series.Try(s.service.OneDrive(s.user.ID)); b.Stats.Failed != 2 {
		t.Fatalf("the backup is %+v", b)
	}
	s.Delete("read once.txt")
	s.Delete("never read.txt")
	v := s.vanishedByTonight()
	if len(v.Items) != 1 || v.From[v.Items[0]] != good.ID || len(v.Warnings) != 1 || len(v.Errors) != 1 || v.Errors[0].Path != "never read.txt" {
		t.Errorf("got %v, with %v and %v", v.From, v.Warnings, v.Errors)
	}
}
