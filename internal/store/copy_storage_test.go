package store_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/kopia/kopia/snapshot"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// original is a repository on a real storage. Its site only remembers what was backed up.
type original struct {
	*store.Repo
	*site
}

func newOriginal(t *testing.T, at store.Location) original {
	testenv.Init(t, at)
	o := original{testenv.Open(t, at), &site{t: t, given: map[string]simFiles{}}}
	o.backUp(engine.New(o.Repo, nil), filesOfDay(1))
	return o
}

func newFolder(t *testing.T) store.Location {
	return store.Location{Type: store.Filesystem, Path: filepath.Join(t.TempDir(), "place")}
}

func (o original) copyTo(at store.Location, opts store.CopyOptions) store.CopyReport {
	o.t.Helper()
	opts.To, opts.Access, opts.Delay = at, testenv.Access, testDelay
	report, err := o.Copy(o.t.Context(), opts)
	if err != nil || len(report.Damage)+len(report.Withheld) > 0 {
		o.t.Fatalf("the copy gave %+v, %v", report, err)
	}
	return report
}

func (o original) wantAt(at store.Location, backups []string) {
	o.t.Helper()
	if got := o.restoresAll(testenv.Open(o.t, at)); !slices.Equal(got, backups) {
		o.t.Fatalf("%s lists %v, want %v", at, got, backups)
	}
}

func cloneFolder(t *testing.T, from store.Location) store.Location {
	to := newFolder(t)
	testenv.Check(t, os.CopyFS(to.Path, os.DirFS(from.Path)))
	return to
}

func TestPlacesThatCannotTakeACopy(t *testing.T) {
	t.Parallel()
	here, other := newFolder(t), newFolder(t)
	o := newOriginal(t, here)
	newOriginal(t, other)
	keyless, ahead := cloneFolder(t, other), cloneFolder(t, here)
	testenv.Check(t, os.Remove(filepath.Join(keyless.Path, "kopia.repository.f")))
	o.backUp(engine.New(testenv.Open(t, ahead), nil), filesOfDay(2))
	linked, mountPoint := newFolder(t), newFolder(t)
	testenv.Check(t, errors.Join(os.Symlink(here.Path, linked.Path), os.Mkdir(mountPoint.Path, 0o700)))
	below := func(at store.Location, path string) store.Location {
		at.Path = filepath.Join(at.Path, path)
		return at
	}

	for name, c := range map[string]struct {
		opts  store.CopyOptions
		watch store.Location
		want  error
	}{
		"another repository":          {store.CopyOptions{To: other}, other, store.ErrOtherRepository},
		"one without its key file":    {store.CopyOptions{To: keyless}, keyless, store.ErrOtherRepository},
		"the repository itself":       {store.CopyOptions{To: linked}, here, store.ErrSameRepository},
		"one with newer backups":      {store.CopyOptions{To: ahead}, ahead, store.ErrCopyAhead},
		"an empty mount point":        {store.CopyOptions{To: mountPoint, Existed: true}, mountPoint, store.ErrCopyAbsent},
		"a folder in a mount point":   {store.CopyOptions{To: below(mountPoint, "copy"), Existed: true}, mountPoint, store.ErrCopyAbsent},
		"a mount point that has gone": {store.CopyOptions{To: below(mountPoint, "usb/copy")}, mountPoint, store.ErrCopyAbsent},
	} {
		before := testenv.ReadDir(t, c.watch.Path)
		_, planned := o.PlanCopy(t.Context(), c.opts)
		if _, err := o.Copy(t.Context(), c.opts); !errors.Is(err, c.want) || !errors.Is(planned, c.want) {
			t.Errorf("%s gave %v, and its plan %v", name, err, planned)
		}
		if diff := testenv.ReadDir(t, c.watch.Path).Diff(before); diff != "" {
			t.Errorf("%s was changed: %s", name, diff)
		}
	}
}

func TestACopyInADirectory(t *testing.T) {
	t.Parallel()
	here, there := newFolder(t), newFolder(t)
	o := newOriginal(t, here)
	plan, err := o.PlanCopy(t.Context(), store.CopyOptions{To: there})
	if _, absent := os.Stat(there.Path); err != nil || !plan.Creates || absent == nil {
		t.Fatalf("the plan is %+v, %v, and the folder gives %v", plan, err, absent)
	}
	var last store.CopyProgress
	report := o.copyTo(there, store.CopyOptions{Progress: func(p store.CopyProgress) { last = p }})
	if report.Send != plan.Send || last.Done != report.Send || last.Total != report.Send || report.Backups != 1 {
		t.Errorf("the plan was %+v, the run gave %+v, and its progress ended at %+v", plan, report, last)
	}
	if again := o.copyTo(there, store.CopyOptions{Existed: true}); again.Send.Files > 0 || again.Creates {
		t.Errorf("a second run gave %+v", again)
	}
	snapshots, err := snapshot.ListSnapshotManifests(t.Context(), testenv.PlainKopia(t, there), nil, nil)
	if err != nil || len(snapshots) != 1 {
		t.Errorf("plain kopia lists %v, %v", snapshots, err)
	}

	// Runs overlap each other, and a backup and maintenance.
	var all sync.WaitGroup
	for range 3 {
		all.Go(func() {
			if _, err := o.Copy(t.Context(), store.CopyOptions{To: there, Delay: testDelay}); err != nil {
				t.Error(err)
			}
		})
	}
	o.backUp(engine.New(o.Repo, nil), filesOfDay(2))
	_, err = o.Maintain(t.Context())
	all.Wait()
	testenv.Check(t, err)
	o.copyTo(there, store.CopyOptions{})
	there.AsOf = time.Now().Format(time.RFC3339Nano)
	o.backUp(engine.New(o.Repo, nil), filesOfDay(3))
	o.copyTo(store.Location{Type: store.Filesystem, Path: there.Path}, store.CopyOptions{})
	o.wantAt(there, o.kept[:2])

	how := store.Options{Passphrase: testenv.Passphrase}
	if _, err := store.TakeOver(t.Context(), here, how, store.TakeOverOptions{}); !errors.Is(err, store.ErrNotCopy) {
		t.Errorf("a take-over of the original gave %v", err)
	}
	_, err = store.TakeOver(t.Context(), there, how, store.TakeOverOptions{})
	testenv.Check(t, err)
	there.AsOf = ""
	o.wantAt(there, o.kept[:2])
	snapshots, err = snapshot.ListSnapshotManifests(t.Context(), testenv.PlainKopia(t, there), nil, nil)
	if err != nil || len(snapshots) != 2 {
		t.Errorf("after the take-over, plain kopia lists %v, %v", snapshots, err)
	}
}

func TestACopyThatAnotherToolBeganIsAdopted(t *testing.T) {
	t.Parallel()
	here := newFolder(t)
	o := newOriginal(t, here)
	there := cloneFolder(t, here)
	packs, _ := filepath.Glob(filepath.Join(there.Path, "p", "*", "*"))
	testenv.Check(t, os.Truncate(packs[0], 100))
	if report := o.copyTo(there, store.CopyOptions{}); !report.Adopts || report.Send.Files != 1 {
		t.Errorf("the copy gave %+v", report)
	}
	o.wantAt(there, o.kept)
}

func TestAnEarlierPassphraseOpensACopyForItsDelay(t *testing.T) {
	t.Parallel()
	here, there := newFolder(t), newFolder(t)
	o := newOriginal(t, here)
	o.copyTo(there, store.CopyOptions{})
	opens := func(passphrase string) error {
		_, err := store.Open(t.Context(), there, store.Options{Passphrase: passphrase})
		return err
	}
	const changed = "the passphrase of an intruder"
	testenv.Check(t, o.ChangePassphrase(t.Context(), changed))
	if report := o.copyTo(there, store.CopyOptions{}); !report.NewPassphrase {
		t.Errorf("the copy gave %+v", report)
	}
	testenv.Check(t, errors.Join(opens(changed), opens(testenv.Passphrase)))

	taken := cloneFolder(t, there)
	plan, err := store.TakeOver(t.Context(), taken, store.Options{Passphrase: testenv.Passphrase}, store.TakeOverOptions{})
	if _, refused := store.Open(t.Context(), taken, store.Options{Passphrase: changed}); err != nil || !plan.FormerPassphrase || !errors.Is(refused, store.ErrPassphrase) {
		t.Errorf("the take-over gave %+v, %v, and the other passphrase %v", plan, err, refused)
	}
	o.wantAt(taken, o.kept)

	// The key files of both sides are damaged while the original is open.
	for _, at := range []store.Location{here, there} {
		testenv.Check(t, os.WriteFile(filepath.Join(at.Path, "kopia.repository.f"), []byte("damaged"), 0o600))
	}
	testenv.Check(t, opens(changed))
	o.copyTo(there, store.CopyOptions{Now: true})
	if key, _ := os.ReadFile(filepath.Join(there.Path, "kopia.repository.f")); string(key) == "damaged" {
		t.Error("the key file of the copy is still damaged")
	}
	if err := opens(testenv.Passphrase); !errors.Is(err, store.ErrPassphrase) {
		t.Errorf("after the delay, the earlier passphrase gave %v", err)
	}
}

func TestCopiesInBuckets(t *testing.T) {
	t.Parallel()
	server := testenv.StartS3(t)
	gate := server.Gate(t)
	here := server.Bucket(t, "original", false)
	o := newOriginal(t, gate.Before(here))

	t.Run("the repository under another address", func(t *testing.T) {
		if _, err := o.Copy(t.Context(), store.CopyOptions{To: here, Access: testenv.Access}); !errors.Is(err, store.ErrSameRepository) {
			t.Errorf("the copy gave %v", err)
		}
	})

	t.Run("a lock of its own", func(t *testing.T) {
		there := server.Bucket(t, "locked", true)
		o.copyTo(there, store.CopyOptions{})
		report := o.copyTo(there, store.CopyOptions{Lock: store.Lock{Mode: store.Governance, For: 3 * day}})
		if report.Locks.Mode != store.Governance {
			t.Errorf("the locks are %+v", report.Locks)
		}
		there.AsOf = time.Now().Format(time.RFC3339Nano)
		for key := range server.Objects(t, there) {
			_, unlocked := server.Client.GetObjectRetention(t.Context(), &s3.GetObjectRetentionInput{Bucket: &there.Bucket, Key: aws.String(key)})
			if unlocked != nil && !strings.HasSuffix(key, "tidemark.extended") {
				t.Errorf("%s has no lock: %v", key, unlocked)
			}
			_, err := server.Client.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &there.Bucket, Key: aws.String(key)})
			testenv.Check(t, err)
		}
		o.wantAt(there, o.kept)
	})

	t.Run("one cache for both", func(t *testing.T) {
		there, opts := server.Bucket(t, "cached", false), store.Options{Passphrase: testenv.Passphrase, Access: testenv.Access, CacheDir: t.TempDir()}
		o.copyTo(there, store.CopyOptions{})
		first, err := store.Open(t.Context(), here, opts)
		testenv.Check(t, err)
		o.restoresAll(first)
		for key := range server.Objects(t, there) {
			if strings.HasPrefix(filepath.Base(key), "q") {
				_, err := server.Client.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &there.Bucket, Key: aws.String(key)})
				testenv.Check(t, err)
			}
		}
		second, err := store.Open(t.Context(), there, opts)
		testenv.Check(t, err)
		if catalog, err := second.Catalog(t.Context()); err != nil || len(catalog.Damaged) == 0 {
			t.Errorf("the original's cache hides what the copy has lost: %v", err)
		}
	})

	t.Run("an idle night", func(t *testing.T) {
		there := gate.Before(server.Bucket(t, "idle", false))
		testenv.Check(t, o.StoreInPacks(t.Context(), 60))
		for range 12 {
			o.copyTo(there, store.CopyOptions{})
		}
		o.backUp(engine.New(o.Repo, nil), filesOfDay(1))
		for _, shard := range []string{"0/4", "1/4", "2/4", "3/4"} {
			testenv.Check(t, o.WriteCurrent(t.Context(), shard, store.CurrentNote{Confirmed: map[string]int64{o.kept[0]: 1}}))
		}
		var requests atomic.Int64
		gate.OnRequest(func(*testenv.Passage) { requests.Add(1) })
		o.copyTo(there, store.CopyOptions{Existed: true})
		// Each side takes one more for each thousand objects, and opening the original takes six.
		if n := requests.Load(); n > 100-2*20-6 {
			t.Errorf("the copy made %d requests", n)
		}
		t.Log(requests.Load(), "requests")
	})
}
