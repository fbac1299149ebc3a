package e2e

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func TestAnErasureReachesTheSearchAndTheCopies(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	var settings string
	for _, name := range []string{"usb", "drawer"} {
		settings += fmt.Sprintf("[[copy]]\nname = '%s'\ntype = 'filesystem'\npath = '%[1]s'\ndelay = '30d'\n", name)
		testenv.Check(t, os.Mkdir(m.Path(name), 0o755))
	}
	configure(m, settings)
	m.Write("share/quokka.txt", "planted marsupial")
	m.Write("share/other.txt", "another marsupial")
	m.OK("backup", "create", "files", "share")
	m.OK("index")
	m.OK("repo", "copy")

	check := beforeErasure(t, m, "quokka", "planted")
	e := erasureOf(m.OK("erase", "--path", "share", "--file", "quokka.txt", "--yes", "--json").Want(0, "The copy usb keeps them until"))
	if len(e.Copies) != 2 || e.Copies[0].GoneBy.Before(e.GoneBy.AddDate(0, 0, 30)) {
		t.Errorf("the repository lets go by %s, and the copies by %+v", e.GoneBy, e.Copies)
	}
	if r := m.OK("find", "--text", "marsupial").Want(0, "other.txt"); strings.Contains(r.Stdout, "planted") {
		t.Error(r)
	}

	// The copy in the drawer never hears of the erasure.
	m.OK("repo", "copy", "usb")
	m.OK("repo", "take-over", "usb", "--dry-run").Want(0, "still has what the erasure of")
	m.OK("repo", "take-over", "drawer", "--dry-run").Want(0, "Repeat any erasure that was made after that")
	check.wantGone(pathHas("quokka"))
	m.OK("repo", "copy", "usb", "--now", "--yes")
	usb := store.Location{Type: store.Filesystem, Path: m.Path("usb")}
	if found := foundByKopia(t, usb, "quokka", "planted", "another marsupial"); !slices.Equal(found, []string{"another marsupial"}) {
		t.Errorf("in the copy, kopia finds %q", found)
	}

	// A repair takes from the drawer what the repository has lost, and no more.
	saved, err := check.audit.Pick(t.Context(), engine.Query{})
	testenv.Check(t, err)
	testenv.NewLocator(t, repoOf(m)).Flip(check.audit.nodeAt(saved.Backup, "other.txt").Object)
	testenv.Check(t, os.Rename(m.Path("usb"), m.Path("unplugged")))
	m.Run("repo", "verify", "--read-data", "--repair", "--yes").Want(0, "from the copy drawer")
	if found := foundByKopia(t, repoOf(m), "quokka", "planted", "another marsupial"); !slices.Equal(found, []string{"another marsupial"}) {
		t.Errorf("after the repair, kopia finds %q", found)
	}
	newAuditor(t, repoOf(m)).wantSound()
}

// downloaded returns a directory with the objects of a repository, for plain kopia to open.
func downloaded(t *testing.T, server *testenv.S3, at store.Location) store.Location {
	t.Helper()
	dir := t.TempDir()
	testenv.Check(t, os.WriteFile(filepath.Join(dir, ".shards"), []byte(`{"default":[]}`), 0o600))
	for key := range server.Objects(t, at) {
		object, err := server.Client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &at.Bucket, Key: &key})
		testenv.Check(t, err)
		data, err := io.ReadAll(object.Body)
		testenv.Check(t, errors.Join(err, object.Body.Close()))
		testenv.Check(t, os.WriteFile(filepath.Join(dir, path.Base(key)+".f"), data, 0o600))
	}
	return store.Location{Type: store.Filesystem, Path: dir}
}

func TestAnErasureSaysWhatObjectLockKeeps(t *testing.T) {
	t.Parallel()
	server, m := testenv.StartS3(t), testenv.NewMachine(t)
	at := server.Bucket(t, "locked", true)
	m.OK(slices.Concat([]string{"repo", "init"}, testenv.LocationArgs(at), []string{"--object-lock", "compliance", "--lock-for", "30d"})...)
	m.Write("share/quokka.txt", "planted")
	m.Write("share/other.txt", "stays")
	m.OK("backup", "create", "files", "share")
	before := time.Now().UTC()

	r := m.OK("erase", "--path", "share", "--file", "quokka.txt", "--yes", "--json").Want(0, "Object lock (compliance) keeps", "old versions")
	if e := erasureOf(r); e.GoneBy.Before(before.AddDate(0, 0, 30)) || strings.Contains(r.Stderr, "at once") {
		t.Error(r)
	}
	m.OK("repo", "maintenance", "--now", "--yes").Want(0, "until the bucket expires their versions")
	if found := foundByKopia(t, downloaded(t, server, at), "quokka", "planted", "other.txt"); !slices.Equal(found, []string{"other.txt"}) {
		t.Errorf("among the current versions, kopia finds %q", found)
	}
	// The warning is true: the locked versions still make up the repository as it was.
	past := testenv.NewMachine(t)
	past.OK(slices.Concat([]string{"repo", "connect"}, testenv.LocationArgs(at), []string{"--as-of", before.Format(time.RFC3339Nano)})...)
	past.OK("find", "quokka.txt").Want(0, "quokka.txt")
}

// TestAKilledErasureIsFinishedByTheNext kills the process at every ninth write, or in a sample at fewer. With
// TIDEMARK_TEST_WHOLE_SWEEP set it does so at each, and also has each refused.
func TestAKilledErasureIsFinishedByTheNext(t *testing.T) {
	t.Parallel()
	server := testenv.StartS3(t)
	template := server.Bucket(t, "sweep", false)
	template.Prefix = "template"
	testenv.Init(t, template)
	m := machineAt(t, template)
	m.Write("share/quokka.txt", "planted")
	m.Write("share/other.txt", "stays")
	deleted := m.OK("backup", "create", "files", "share", "--json").Backups()[0]
	m.OK("backup", "create", "files", "share")
	m.OK("backup", "create", "files", "share")
	m.OK("backup", "delete", "--backup", deleted.ID, "--yes")
	m.Write("kept/other.txt", "stays")
	m.OK("backup", "create", "files", "kept")

	stride, kills := testenv.Sample[int64](17, 9), []bool{true}
	if os.Getenv("TIDEMARK_TEST_WHOLE_SWEEP") != "" {
		stride, kills = 1, []bool{true, false}
	}
	for name, args := range map[string][]string{"items": {"--file", "quokka.txt"}, "whole": nil} {
		s := erasureSweep{server, template, append([]string{"erase", "--path", m.Path("share"), "--yes"}, args...), args == nil}
		for _, kill := range kills {
			n := (stride + 1) / 2
			for struck := true; struck && !t.Failed(); n += stride {
				t.Run(fmt.Sprintf("%s,kill=%t,write=%d", name, kill, n), func(t *testing.T) { struck = s.point(t, n, kill) })
			}
			if n < 12+stride {
				t.Errorf("%s: the sweep has ended at write %d", name, n)
			}
		}
	}
}

type erasureSweep struct {
	server   *testenv.S3
	template store.Location
	command  []string
	isWhole  bool
}

// point breaks the nth write as sweep.point does, and reports whether there was one.
func (s erasureSweep) point(t *testing.T, n int64, kill bool) bool {
	at, gate, process := s.server.Copy(t, s.template, store.NewRecordID()), s.server.Gate(t), newVictim()
	m := machineAt(t, gate.Before(at))
	var writes atomic.Int64
	gate.OnRequest(func(p *testenv.Passage) {
		if !p.Writes() || writes.Add(1) != n {
			return
		}
		if kill {
			p.Apply()
			process.kill()
			p.Drop()
		}
		p.Refuse(http.StatusForbidden, "AccessDenied")
	})
	first := process.run(m, s.command...)
	gate.OnRequest(nil)
	if writes.Load() < n {
		first.Want(0)
		return false
	}

	checker := newAuditor(t, at)
	isErased := s.checkBackups(t, checker)
	if first.Code == 0 && !isErased {
		t.Fatalf("nothing is erased after %s", first)
	}
	again := m.Run(s.command...)
	if isErased && s.isWhole {
		again.Want(1, "erased already")
	} else {
		again.Want(0)
	}
	m.OK("repo", "maintenance", "--now", "--yes")
	if found := foundByKopia(t, downloaded(t, s.server, at), "quokka", "planted"); len(found) > 0 || !s.checkBackups(t, checker) {
		t.Errorf("the erasure is not finished, and kopia finds %q", found)
	}
	checker.wantSound()
	catalog, err := checker.Repo().Catalog(t.Context())
	testenv.Check(t, err)
	isErasure := func(e audit.Entry) bool { return e.Action == audit.Erase && e.Outcome == audit.OK }
	if !slices.ContainsFunc(slices.Collect(audit.In(catalog).Since(time.Time{})), isErasure) {
		t.Error("the log lacks the erasure")
	}
	return true
}

// checkBackups requires that all backups restore either as they were or as the erasure
// leaves them, and reports which.
func (s erasureSweep) checkBackups(t *testing.T, checker auditor) (isErased bool) {
	testenv.Check(t, checker.Repo().Refresh(t.Context()))
	list, err := checker.List(t.Context(), engine.Query{})
	testenv.Check(t, err)
	isErased = len(list) == 1 || list[0].Stats.Items == 1
	if len(list) != 3 && !s.isWhole {
		t.Fatalf("%d backups are left", len(list))
	}
	checker.check(func(b backup.Backup) testenv.Contents {
		if isErased || strings.HasSuffix(b.Resource, "kept") {
			return testenv.Contents{"other.txt": "stays"}
		}
		return testenv.Contents{"other.txt": "stays", "quokka.txt": "planted"}
	})
	return isErased
}
