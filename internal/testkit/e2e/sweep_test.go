package e2e

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// sweptServer is a storage whose writes can be broken.
type sweptServer interface {
	Copy(t testing.TB, from store.Location, prefix string) store.Location
	Gate(testing.TB) *testenv.Gate
}

// sweep runs one command on copies of one repository, and breaks a different
// write in each.
type sweep struct {
	server sweptServer
	tenant *graphtest.Tenant
	// truth has the drive's contents by the name of a backup.
	truth    map[string]testenv.Contents
	template store.Location
	command  []string
	// stride is the distance from one broken write to the next.
	stride int64
	// next are the commands that have to succeed afterwards.
	next [][]string
	// before and after name the backups in the repository, around the command.
	before, after string
	// did, if set, checks that the command does what the sweep is meant to cover.
	did func(*testing.T, testenv.Result)
}

// TestCrashSweep breaks each write of five commands, or in a sample every thirteenth.
func TestCrashSweep(t *testing.T) {
	t.Parallel()
	server := testenv.StartS3(t)
	sweepCommands(t, server, server.Bucket(t, "sweep", false), testenv.Sample[int64](13, 1))
}

// TestCrashSweepInAzure breaks every seventh write of two commands, since the sweep in S3
// covers their logic. With TIDEMARK_TEST_WHOLE_SWEEP set, it breaks each write of all.
func TestCrashSweepInAzure(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	server := testenv.StartAzurite(t)
	if os.Getenv("TIDEMARK_TEST_WHOLE_SWEEP") != "" {
		sweepCommands(t, server, server.Container(t, "sweep"), 1)
	} else {
		sweepCommands(t, server, server.Container(t, "sweep"), 7, "incremental", "nightly maintenance")
	}
}

// sweepCommands sweeps all commands, unless some are named.
func sweepCommands(t *testing.T, server sweptServer, live store.Location, stride int64, only ...string) {
	tenant := graphtest.New(t)
	drive := tenant.AddUser("user1@example.test").Drive()
	live.Prefix = "live"
	testenv.Init(t, live)
	m, truth := machineAt(t, live, tenant.Env()...), map[string]testenv.Contents{}
	backUp := func(name string) {
		truth[name] = driveContents(drive, "")
		m.OK("backup", "create", "onedrive", "--name", name)
	}

	empty := server.Copy(t, live, "empty")
	// Maintenance gets a pack to copy from and one to delete.
	drive.Write("kept/file", testenv.NoiseText(1, 100<<10))
	drive.Write("shares a pack", testenv.NoiseText(2, 100<<10))
	backUp("a")
	drive.Write("alone", testenv.NoiseText(3, 100<<10))
	backUp("b")
	drive.Delete("shares a pack")
	drive.Delete("alone")
	backUp("c")
	three := server.Copy(t, live, "three")
	prune := []string{"backup", "prune", "--keep-last", "1", "--yes"}
	m.OK(prune...)
	// What is garbage by then comes back, so the next backup meets it half collected.
	drive.Write("back again", testenv.NoiseText(2, 100<<10))
	drive.Write("kept/new", "new")
	drive.Move("kept", "moved")
	truth["new"] = driveContents(drive, "")

	var (
		create          = []string{"backup", "create", "onedrive", "--name", "new"}
		withCheckpoints = append(create, "--parallel", "1", "--checkpoint-every", "1ms")
		maintain        = []string{"repo", "maintenance", "--now", "--yes", "--json"}
		nightly         = []string{"repo", "maintenance", "--json"}
		backUpAgain     = [][]string{create}
		total           int64
	)
	for _, s := range []struct {
		name string
		sweep
	}{
		{"first backup", sweep{template: empty, command: withCheckpoints, next: backUpAgain, after: "new"}},
		{"incremental", sweep{template: three, command: create, next: backUpAgain, before: "a b c", after: "a b c new"}},
		{"prune", sweep{template: three, command: prune, next: [][]string{prune}, before: "a b c", after: "c"}},
		{"maintenance", sweep{template: live, command: maintain, next: [][]string{create, maintain}, before: "c", after: "c", did: tookEveryStep}},
		{"nightly maintenance", sweep{
			template: dueTonight(t, live, truth), command: nightly, next: [][]string{nightly},
			before: "x y", after: "x y", did: tookEveryStep,
		}},
	} {
		if len(only) > 0 && !slices.Contains(only, s.name) {
			continue
		}
		s.server, s.tenant, s.truth, s.stride = server, tenant, truth, stride
		t.Run(s.name, func(t *testing.T) { total += s.run(t) })
	}
	t.Logf("%d points in all", total)
}

// dueTonight makes a repository with one pack that was condemned yesterday, and
// one that is to be copied from and condemned. It adds its backups to truth.
func dueTonight(t *testing.T, at store.Location, truth map[string]testenv.Contents) store.Location {
	f := &field{t: t, at: at}
	f.at.Prefix = "template"
	testenv.Init(t, f.at)
	f.wait(-3 * oneDay)
	a := f.open(f.at)
	for i, name := range []string{"x", "y"} {
		f.nights(a, 1)
		a.Options.Name, truth[name] = name, testenv.Contents{"kept": testenv.NoiseText(byte(10+i), 50<<10)}
		withGarbage := a.Backup(directoryOf(t, testenv.Contents{"kept": truth[name]["kept"], "garbage": testenv.NoiseText(byte(20+i), 100<<10)}))
		a.Backup(directoryOf(t, truth[name]))
		testenv.Check(t, a.Delete(t.Context(), a.Saved(withGarbage)))
	}
	return f.at
}

func tookEveryStep(t *testing.T, result testenv.Result) {
	var report store.Maintenance
	result.Decode(&report)
	if report.FreedBytes < 100<<10 || report.RepackedBytes < 50<<10 || report.BatchesMerged < 2 {
		t.Errorf("maintenance should delete, copy and merge: %+v", report)
	}
}

// run returns the number of points.
func (s sweep) run(t *testing.T) int64 {
	var points atomic.Int64
	for _, kill := range []bool{false, true} {
		// The number of writes can vary, so it goes on until a run ends before its turn.
		var beyond atomic.Bool
		var group errgroup.Group
		// Each further worker makes one more run beyond the last write, which only pays in a long sweep.
		group.SetLimit(testenv.Sample(1, 3))
		for n := (s.stride + 1) / 2; !beyond.Load() && !t.Failed(); n += s.stride {
			group.Go(func() error {
				struck := false
				if !beyond.Load() {
					t.Run(fmt.Sprintf("kill=%t,write=%d", kill, n), func(t *testing.T) { struck = s.point(t, n, kill) })
				}
				if struck {
					points.Add(1)
				} else {
					beyond.Store(true)
				}
				return nil
			})
		}
		testenv.Check(t, group.Wait())
	}
	// A session's marker, a pack, an index and the marker's removal, both ways.
	t.Logf("%d points", points.Load())
	if points.Load()*s.stride < 8 {
		t.Error("that is too few")
	}
	return points.Load()
}

// point refuses the nth write for good, or lets it through and kills the
// process before it hears so. It reports whether there was such a write.
func (s sweep) point(t *testing.T, n int64, kill bool) bool {
	at, gate, process := s.server.Copy(t, s.template, store.NewRecordID()), s.server.Gate(t), newVictim()
	m := machineAt(t, gate.Before(at), s.tenant.Env()...)
	var writes atomic.Int64
	gate.OnRequest(func(p *testenv.Passage) {
		if !p.Writes() || writes.Add(1) != n {
			return
		}
		t.Logf("%s %s", p.Method, p.Blob())
		if kill {
			p.Apply()
			process.kill()
			p.Drop()
		}
		p.Refuse(http.StatusForbidden, "AccessDenied")
	})
	result := process.run(m, s.command...)
	gate.OnRequest(nil)
	if writes.Load() < n {
		result.Want(0)
		if s.did != nil {
			s.did(t, result)
		}
		return false
	}

	audit := newAuditor(t, at)
	truth := func(b backup.Backup) testenv.Contents { return s.truth[b.Name] }
	switch left := backupNames(audit.check(truth)); {
	case left != s.after && (left != s.before || result.Code == 0):
		t.Fatalf("the repository has the backups %q after\n%s", left, result)
	case kill:
		result.Want(-1)
	case result.Code == 3 && left == s.after:
		// The work was done, and the note for `status` could not be written.
		result.Want(3, "AccessDenied")
	case result.Code != 0:
		result.Want(1, "AccessDenied")
	}

	for _, command := range s.next {
		m.OK(command...)
	}
	if left := backupNames(audit.check(truth)); !strings.HasPrefix(left, s.after) {
		t.Fatalf("after the next run, the repository has the backups %q", left)
	}
	audit.wantSound()
	return true
}

func backupNames(list []engine.Saved) string {
	names := make([]string, len(list))
	for i, saved := range list {
		names[i] = saved.Name
	}
	return strings.Join(names, " ")
}
