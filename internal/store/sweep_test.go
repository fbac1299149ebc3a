package store_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// nightlySteps are what maintenance does over some weeks. Those with a verb of
// the storage are told from its calls.
var nightlySteps = []string{
	"repack", "merge records", "expire a deleted backup", "abandon a dead writer",
	"put xz.condemned.", "delete p", "delete q", "delete xz.condemned.",
	"put xe", "put xs", "put xr", "delete xn", "delete xs", "delete xe",
}

// rareSteps choose the nights to sweep, which take all other steps too.
var rareSteps = []string{"abandon a dead writer", "put xr", "delete xs"}

// TestCrashSweepOfNightlyMaintenance breaks each write of some nights in turn. The
// clock of the binary cannot be moved, so this sweep runs in the test's process, on
// a storage in memory.
func TestCrashSweepOfNightlyMaintenance(t *testing.T) {
	s := newSite(t)
	// The marker and the packs of this commit stay without an index file.
	dying := s.start(func(n int) breakage { return breakIf(n > 3, diesAtWrite) })
	if _, err := dying.NewWriter().Stream(t.Context(), bytes.NewReader(simContents()[0]), 0); err != nil || dying.commit() == nil {
		t.Fatalf("the writer did not die in its commit: %v", err)
	}

	missing, points, stride := slices.Clone(nightlySteps), 0, testenv.Sample(20, 1)
	for night := 1; len(missing) > 0; night++ {
		if night > 14 {
			t.Fatalf("no night that was swept took these steps: %q", missing)
		}
		s.workday(night)
		s.now += day
		before := s.clone(t)
		steps, writes := s.maintain()
		if !slices.ContainsFunc(rareSteps, func(step string) bool { return steps[step] }) {
			continue
		}
		missing = slices.DeleteFunc(missing, func(step string) bool { return steps[step] })
		t.Logf("night %d has %d writes: %q", night, writes, slices.Sorted(maps.Keys(steps)))
		for _, how := range []breakage{diesAtWrite, refusedWrite} {
			for n := 1; n <= writes; n += stride {
				t.Run(fmt.Sprintf("night=%d,%s,write=%d", night, how, n), func(t *testing.T) { before.clone(t).breakWrite(n, how, night) })
				points++
				if t.Failed() {
					return
				}
			}
		}
	}
	t.Logf("%d points", points)
}

// breakage is what becomes of a write.
type breakage string

const (
	unbroken breakage = ""
	// refusedWrite fails one write, and diesAtWrite that one and every later call.
	refusedWrite breakage = "refused"
	diesAtWrite  breakage = "killed"
)

func breakIf(due bool, how breakage) breakage {
	if due {
		return how
	}
	return unbroken
}

// site is a repository in memory with its clock, and what it should hold.
type site struct {
	t      *testing.T
	keys   store.SimKeys
	bucket *bucket
	now    time.Duration
	pids   int
	// given has the files of each backup by its ID, and kept the IDs of those that
	// were not deleted.
	given map[string]simFiles
	kept  []string
	// epochFiles and shrinks are as in SimHost.
	epochFiles int
	shrinks    bool
}

func newSite(t *testing.T) *site {
	keys, keyFile, err := store.NewSimKeys(t.Context())
	testenv.Check(t, err)
	s := &site{t: t, keys: keys, bucket: &bucket{files: map[blob.ID]*version{}}, given: map[string]simFiles{}}
	s.bucket.put(format.KopiaRepositoryBlobID, keyFile, 0)
	return s
}

func (s *site) clone(t *testing.T) *site {
	return &site{t, s.keys, s.bucket.clone(), s.now, s.pids, maps.Clone(s.given), slices.Clone(s.kept), s.epochFiles, s.shrinks}
}

// filesOfDay keeps one file, and has one that shares a pack with garbage later.
func filesOfDay(n int) simFiles {
	return simFiles{"a": 1, "b": 2 + n/4, "folder/c": 10 + n, "folder/d": 30 + n%3}
}

func (s *site) backUp(e *engine.Engine, files simFiles) {
	s.t.Helper()
	job := engine.Job{Source: backup.Files, ResourceID: "share", Resource: "share", From: simSource{files: files}}
	results, err := e.Backup(s.t.Context(), []engine.Job{job}, engine.BackupOptions{Parallel: 1})
	if err != nil || results[0].Status != backup.Complete {
		s.t.Fatalf("the backup gave %+v, %v", results, err)
	}
	s.given[results[0].ID], s.kept = files, append(s.kept, results[0].ID)
}

// workday makes a backup, keeps only the last two, and fills an epoch of the index.
func (s *site) workday(n int) {
	p := s.start(nil)
	s.backUp(p.engine, filesOfDay(n))
	if len(s.kept) > 2 {
		oldest, err := p.engine.Pick(s.t.Context(), engine.Query{ID: s.kept[0]})
		testenv.Check(s.t, errors.Join(err, p.engine.Delete(s.t.Context(), oldest)))
		s.kept = s.kept[1:]
	}
	for range 20 {
		_, err := p.NewWriter().Metadata(s.t.Context(), []byte(store.NewRecordID()))
		testenv.Check(s.t, errors.Join(err, p.commit()))
	}
}

// maintain returns the steps that it took, and how many writes that needed.
func (s *site) maintain() (steps map[string]bool, writes int) {
	s.t.Helper()
	p := s.start(nil)
	plan, err := p.PlanMaintenance(s.t.Context(), false)
	testenv.Check(s.t, err)
	report, err := p.Maintain(s.t.Context())
	testenv.Check(s.t, err)
	steps = map[string]bool{
		"repack": report.RepackedBytes > 0, "merge records": report.BatchesMerged > 1,
		"expire a deleted backup": len(plan.Expire) > 0, "abandon a dead writer": len(plan.Abandon) > 0,
	}
	for _, write := range p.writes {
		steps[write] = true
	}
	maps.DeleteFunc(steps, func(step string, taken bool) bool { return !taken || !slices.Contains(nightlySteps, step) })
	return steps, len(p.writes)
}

// breakWrite requires that no backup suffers, that one which reuses the garbage
// of that moment lasts, and that the next nights finish the work.
func (s *site) breakWrite(n int, how breakage, night int) {
	p := s.start(func(write int) breakage { return breakIf(write == n, how) })
	_, err := p.Maintain(s.t.Context())
	if len(p.writes) < n {
		s.t.Fatalf("the run had only %d writes: %v", len(p.writes), err)
	}
	s.t.Log(p.writes[n-1])
	if err != nil && (!errors.Is(err, errStorageFailed) || errors.Is(err, store.ErrDamaged)) {
		s.t.Fatalf("maintenance gave %v", err)
	}
	s.backUp(s.wantWhole(), filesOfDay(max(1, night-5)))
	s.nights(2, day)
	s.wantWhole()
}

// wantWhole restores each backup and each that can be undeleted, and verifies all.
func (s *site) wantWhole() *engine.Engine {
	s.t.Helper()
	ctx, e := s.t.Context(), s.start(nil).engine
	list, err := e.List(ctx, engine.Query{})
	if err != nil || !slices.EqualFunc(list, s.kept, func(b engine.Saved, id string) bool { return b.ID == id }) {
		s.t.Fatalf("the backups are %v, want %v: %v", list, s.kept, err)
	}
	deleted, err := e.ListDeleted(ctx, engine.Query{})
	testenv.Check(s.t, err)
	for _, d := range deleted {
		list = append(list, d.Saved)
	}
	for _, b := range list {
		testenv.Check(s.t, restoresAs(ctx, e, b, s.given[b.ID]))
	}
	if v, err := e.Verify(ctx, engine.VerifyOptions{ReadPercent: 100}); err != nil || !v.OK {
		s.t.Fatalf("the repository is damaged: %+v, %v", v, err)
	}
	return e
}

// siteProcess is a process on a site, and its own back end.
type siteProcess struct {
	*store.Repo
	engine *engine.Engine
	*siteBackend
}

// start ends the process before it. breaks, if set, decides on each write, from 1 on.
func (s *site) start(breaks func(write int) breakage) siteProcess {
	s.t.Helper()
	s.pids++
	pid, backend := s.pids, &siteBackend{site: s, breaks: breaks}
	host := store.SimHost{Name: "site", PID: pid, Alive: func(other int) bool { return other == pid }, Sleep: func(time.Duration) {}, EpochFiles: s.epochFiles, Shrinks: s.shrinks}
	repo, err := s.keys.Open(s.t.Context(), backend, host, store.Options{Now: func() time.Time { return simStart.Add(s.now) }})
	testenv.Check(s.t, err)
	e := engine.New(repo, nil)
	e.UndeleteFor = 36 * time.Hour
	return siteProcess{repo, e, backend}
}

func (p siteProcess) commit() error { return p.Commit(p.site.t.Context(), nil, nil) }

// siteBackend is one process's way to the bucket.
type siteBackend struct {
	store.SimBackend
	site   *site
	breaks func(write int) breakage
	// beforeRead, if set, is called before each read of a file.
	beforeRead func(blob.ID)

	mu     sync.Mutex
	dead   bool
	writes []string
}

func (*siteBackend) DisplayName() string { return "site" }

func (*siteBackend) ExtendBlobRetention(context.Context, blob.ID, blob.ExtendOptions) error {
	return errors.ErrUnsupported
}

func (b *siteBackend) call(do func(*bucket) error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.dead {
		return errStorageFailed
	}
	return do(b.site.bucket)
}

func (b *siteBackend) write(verb string, id blob.ID, apply func(*bucket)) error {
	return b.call(func(files *bucket) error {
		b.writes = append(b.writes, verb+" "+kindOfFile(id))
		if b.breaks != nil {
			if how := b.breaks(len(b.writes)); how != unbroken {
				b.dead = how == diesAtWrite
				return errStorageFailed
			}
		}
		apply(files)
		return nil
	})
}

func (b *siteBackend) PutBlob(_ context.Context, id blob.ID, data blob.Bytes, _ blob.PutOptions) error {
	var content bytes.Buffer
	if _, err := data.WriteTo(&content); err != nil {
		return err
	}
	return b.write("put", id, func(files *bucket) { files.put(id, content.Bytes(), b.site.now) })
}

func (b *siteBackend) DeleteBlob(_ context.Context, id blob.ID) error {
	return b.write("delete", id, func(files *bucket) { files.remove(id, b.site.now) })
}

func (b *siteBackend) GetMetadata(_ context.Context, id blob.ID) (found blob.Metadata, err error) {
	err = b.call(func(files *bucket) error {
		if files.files[id] == nil {
			return blob.ErrBlobNotFound
		}
		found = files.files[id].Metadata
		return nil
	})
	return found, err
}

func (b *siteBackend) GetBlob(_ context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	return b.call(func(files *bucket) error {
		if b.beforeRead != nil {
			b.beforeRead(id)
		}
		file := files.files[id]
		if file == nil {
			return blob.ErrBlobNotFound
		}
		if length < 0 {
			length = file.Length
		}
		out.Reset()
		_, err := out.Write(file.data[offset:][:length])
		return err
	})
}

func (b *siteBackend) ListBlobs(_ context.Context, prefix blob.ID, visit func(blob.Metadata) error) error {
	return b.call(func(files *bucket) (err error) {
		for _, file := range files.list(prefix) {
			err = errors.Join(err, visit(file))
		}
		return err
	})
}
