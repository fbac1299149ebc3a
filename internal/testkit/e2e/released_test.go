//go:build unix

package e2e

import (
	"archive/tar"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const releasedDir = "testdata/released"

// releasedTruth is what a released repository has to hold. All strings but the
// contents' are the ids of backups.
type releasedTruth struct {
	OpenAlarm, LastGood, ClearedAlarm string
	Deleted                           []string
	Backups                           []releasedBackup
}

type releasedBackup struct {
	ID, Source, Resource string
	Contents             testenv.Contents
}

// unpackReleased gives a machine a copy of a release's repository, with the
// settings that name it. Only commands that reach the sources need a story too.
func unpackReleased(t *testing.T, m *testenv.Machine, name string) (truth releasedTruth) {
	t.Helper()
	kept := testenv.ReadDir(t, filepath.Join(releasedDir, name))
	m.Write("tidemark.toml", kept["tidemark.toml"])
	testenv.Check(t, json.Unmarshal([]byte(kept["truth.json"]), &truth))
	for archive := tar.NewReader(strings.NewReader(kept["repo.tar"])); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return truth
		}
		testenv.Check(t, err)
		if header.Typeflag == tar.TypeReg {
			content, err := io.ReadAll(archive)
			testenv.Check(t, err)
			file := path.Join("repo", header.Name)
			m.Write(file, string(content))
			testenv.Check(t, os.Chtimes(m.Path(file), header.ModTime, header.ModTime))
		}
	}
}

var storyLines = regexp.MustCompile(`(?m)^(FN|TITLE|SUMMARY|LOCATION|DTSTART):.*\n`)

// wantExports requires that the repository has exactly these backups, and that
// each exports as its source was.
func wantExports(t *testing.T, m *testenv.Machine, want []releasedBackup) {
	t.Helper()
	list := m.OK("backup", "list", "--json").Backups()
	if len(list) != len(want) {
		t.Fatalf("%d backups are listed, want %d", len(list), len(want))
	}
	for _, b := range want {
		if !slices.ContainsFunc(list, func(listed backup.Backup) bool {
			return listed.ID == b.ID && listed.Source == b.Source && listed.Resource == b.Resource && listed.Status == backup.Complete
		}) {
			t.Fatalf("the %s backup %s of %s is not listed as complete: %+v", b.Source, b.ID, b.Resource, list)
		}
		out := filepath.Join(t.TempDir(), "out")
		m.OK("export", out, "--backup", b.ID)
		got := testenv.ReadDir(t, out)
		if b.Source == backup.Exchange {
			maps.DeleteFunc(got, func(name, _ string) bool { return strings.HasSuffix(name, "/") })
			for name, content := range got {
				if path.Ext(name) != ".eml" {
					got[name] = strings.Join(storyLines.FindAllString(content, -1), "")
				}
			}
		}
		if diff := digests(got).Diff(b.Contents); diff != "" {
			t.Errorf("the %s backup %s:\n%s", b.Source, b.ID, diff)
		}
	}
}

func TestWhatAReleaseWroteIsReadAndCarriedOn(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob(releasedDir + "/*/repo.tar")
	if err != nil || len(archives) == 0 {
		t.Fatalf("%s has no repository: %v", releasedDir, err)
	}
	for _, archive := range archives {
		name := filepath.Base(filepath.Dir(archive))
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			s.replay()
			truth := unpackReleased(t, s.m, name)
			wantExports(t, s.m, truth.Backups)
			s.wantReleasedStatus(truth)
			s.m.OK("repo", "verify", "--read-data").Want(0, "no damage found")

			all := slices.Concat(truth.Backups, s.carryOn(truth))
			s.m.OK("repo", "maintenance")
			s.m.OK("repo", "maintenance", "--now", "--yes")
			cold := s.m.With("TIDEMARK_CACHE_DIR=" + t.TempDir())
			cold.OK("repo", "verify", "--read-data").Want(0, "no damage found")
			wantExports(t, cold, all)
		})
	}
}

func (s *story) wantReleasedStatus(truth releasedTruth) {
	t := s.t
	for _, b := range s.m.OK("backup", "list", "--json").Backups() {
		if b.Suspicious != (b.ID == truth.OpenAlarm) || b.Suspicious && b.LastGood != truth.LastGood || (b.ClearedAlarm != "") != (b.ID == truth.ClearedAlarm) {
			t.Errorf("the alarm is wrong in %+v", b)
		}
	}
	for _, id := range truth.Deleted {
		s.m.Run("backup", "details", "--backup", id).Want(1)
	}
	result := s.m.Run("status", "--offline", "--json").Want(3)
	wantStates(t, result, "user1 protected 3 0", "share protected 2 0", "user1 protected 2 0", "user2 unprotected 0 1",
		"finance protected 3 0", "disk.img protected 3 0")
	report := statusReport(result)
	var alarms []status.Alarm
	for _, resource := range report.Resources {
		alarms = append(alarms, resource.Alarms...)
	}
	if len(alarms) != 1 || alarms[0].Backup != truth.OpenAlarm || alarms[0].LastGood != truth.LastGood {
		t.Errorf("status has the alarms %+v", alarms)
	}
	if !report.Verification.OK || !report.Drill.OK || report.Maintenance.IsZero() {
		t.Errorf("status lacks the release's checks or its maintenance\n%s", result)
	}
}

// carryOn backs up every source again, and returns the truth of the new backups.
func (s *story) carryOn(truth releasedTruth) (made []releasedBackup) {
	t, newest := s.t, map[[2]string]string{}
	for _, b := range truth.Backups {
		newest[[2]string{b.Source, b.Resource}] = b.ID
	}
	create := func(args ...string) []backup.Backup {
		list := s.m.OK(append([]string{"backup", "create", "--json"}, args...)...).Backups()
		for _, b := range list {
			made = append(made, releasedBackup{b.ID, b.Source, b.Resource, s.truth(b.Source, b.Resource)})
		}
		return list
	}
	audit := newAuditor(t, store.Location{Type: store.Filesystem, Path: s.m.Path("repo")})
	if items := audit.checkpointed(); items != 3 {
		t.Errorf("the checkpoint has %d items, want 3", items)
	}

	for _, b := range slices.Concat(create("onedrive"), create("sharepoint"), create("exchange")) {
		// The release stored contacts without their extended properties and photos.
		var refetched int64
		if b.Source == backup.Exchange && b.Resource == storyUser {
			refetched = int64(len(s.user.Mailbox().Contacts().Items()))
		}
		switch {
		case b.Stats.Downloaded != refetched || b.Stats.Changed != refetched || b.Suspicious || b.Base != newest[[2]string{b.Source, b.Resource}]:
			t.Errorf("it does not carry on from the release's backup: %+v", b)
		case b.Resource == storyNewcomer && b.Stats.Resumed != 3:
			t.Errorf("it did not take three items from the checkpoint: %+v", b)
		case b.Resource != storyNewcomer && b.Full:
			t.Errorf("it did not use the stored change tokens: %+v", b)
		}
	}
	if drives, mail := s.tenant.Stats().Downloads, s.user.Mailbox().Stats().Downloads; drives+mail > 0 {
		t.Errorf("the tenant served %d files and %d messages", drives, mail)
	}
	if items := audit.checkpointed(); items != 0 {
		t.Errorf("%d items are still in checkpoints", items)
	}

	share, image := create("files", storyShare)[0], create("volume", storyImage)[0]
	for _, b := range []backup.Backup{share, image} {
		// Each has 40 KiB or more that does not compress.
		if b.Base != newest[[2]string{b.Source, b.Resource}] || b.Stats.Added+b.Stats.Changed+b.Stats.ChangedBlocks != 0 || b.Stats.AddedBytes > 10<<10 {
			t.Errorf("it stored content again: %+v", b)
		}
	}
	// A file's version takes in its owner, whom only root could make the same.
	was := audit.Entries(backup.Backup{ID: share.Base, Stats: share.Stats})["scan.bin"].POSIX
	if runtime.GOOS == "linux" && int(was.UID) == os.Getuid() && int(was.GID) == os.Getgid() && share.Stats.Downloaded != 0 {
		t.Errorf("it read %d files that have not changed", share.Stats.Downloaded)
	}

	s.user.Drive().Write("archive/plans/Angebot Müller.txt", "third offer")
	if b := create("onedrive", "--user", storyUser)[0]; b.Full || b.Stats.Changed != 1 || b.Stats.Downloaded != 1 {
		t.Errorf("one edit led to %+v", b)
	}
	return made
}
