package store_test

import (
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// These tests are about the end of a commit. Its index file has landed, and until its
// roster is written or its marker is gone, nothing else says that it has happened.

// backUpUntilRoster has atRoster decide on the write of the roster and those after it.
func (s *site) backUpUntilRoster(files simFiles, atRoster func() breakage) backup.Status {
	var p siteProcess
	p = s.start(func(int) breakage {
		if slices.Contains(p.writes, "put tidemark.roster.") {
			return atRoster()
		}
		return unbroken
	})
	job := engine.Job{Source: backup.Files, ResourceID: "other", Resource: "other", From: simSource{files: files}}
	results, _ := p.engine.Backup(s.t.Context(), []engine.Job{job}, engine.BackupOptions{Parallel: 1})
	return results[0].Status
}

func (s *site) loseFirstIndexFile() {
	first := s.bucket.history[slices.IndexFunc(s.bucket.history, func(v *version) bool { return kindOfFile(v.BlobID) == "xn" })]
	s.bucket.remove(first.BlobID, s.now)
}

func TestARepairFindsWhatABackupTookFromADeadWriter(t *testing.T) {
	s := newSite(t)
	if status := s.backUpUntilRoster(filesOfDay(1), func() breakage { return diesAtWrite }); status == backup.Complete {
		t.Fatal("a backup that nothing would miss is reported as complete")
	}
	s.backUp(s.start(nil).engine, filesOfDay(2))
	s.loseFirstIndexFile()

	v, err := s.start(nil).engine.Verify(t.Context(), engine.VerifyOptions{Repair: true})
	if err != nil || !v.OK || v.Rebuilt == nil {
		t.Fatalf("the repair gave %+v, %v", v, err)
	}
	s.wantWhole()
}

func TestACommitThatWasLostWhileItsWriterSleptFails(t *testing.T) {
	s, asleep := newSite(t), true
	status := s.backUpUntilRoster(filesOfDay(1), func() breakage {
		if asleep {
			asleep = false
			s.loseFirstIndexFile()
			for range 2 {
				s.now += 5 * day
				_, err := s.start(nil).Maintain(t.Context())
				testenv.Check(t, err)
			}
		}
		return unbroken
	})
	if packs := s.bucket.list("p"); len(packs) > 0 || status == backup.Complete {
		t.Errorf("the backup is %s, and the packs are %v", status, packs)
	}
}
