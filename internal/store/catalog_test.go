package store

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/backup"

	"github.com/kopia/kopia/repo/content"
)

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// withDeleted returns a way to open a repository with a cache, and the backups that were deleted in it.
func withDeleted(t *testing.T) (open func() (*Repo, *Catalog), deleted []Record) {
	ctx, at, opts := t.Context(), Location{Type: Filesystem, Path: t.TempDir()}, Options{Passphrase: "a sample passphrase", CacheDir: t.TempDir(), Keys: new(KeyCache)}
	succeed(t, Init(ctx, at, opts.Passphrase))
	open = func() (*Repo, *Catalog) {
		repo, err := Open(ctx, at, opts)
		succeed(t, err)
		t.Cleanup(func() { _ = repo.Close(ctx) })
		catalog, err := repo.Catalog(ctx)
		succeed(t, err)
		return repo, catalog
	}
	var deletions []Deletion
	for i := range 500 {
		data := fmt.Sprintf(`{"name":%q,"stats":{"bytes":%d,"addedBytes":%d}}`, randomHex(i), i, 2*i)
		record := Record{ID: NewRecordID(), Kind: Backup, Source: "test", ResourceID: fmt.Sprint(i % 7), Resource: "name", Time: time.Unix(int64(i), 0).UTC(), Data: json.RawMessage(data)}
		deleted, deletions = append(deleted, record), append(deletions, Deletion{Backup: record})
	}
	repo, _ := open()
	succeed(t, repo.Delete(ctx, deletions, time.Hour))
	succeed(t, repo.Delete(ctx, deletions[:1], time.Hour))
	return open, deleted
}

func TestDeletedBackupsAreWholeFromTheStorageTheCacheAndAMerge(t *testing.T) {
	open, deleted := withDeleted(t)
	check := func(from string, c *Catalog) {
		if !reflect.DeepEqual(backupsOf(c.AllDeletions()), deleted) {
			t.Errorf("the deleted backups from %s differ", from)
		}
		if !slices.EqualFunc(c.DeletedBackups(time.Now()), c.AllDeletions(), func(a DeletedBackup, b Deletion) bool {
			var model backup.Backup
			succeed(t, json.Unmarshal(b.Backup.Data, &model))
			stats := model.Stats
			return a == DeletedBackup{briefOf(&b.Backup), b.Until, backupSize{stats.Bytes, stats.AddedBytes}, a.kept}
		}) || len(c.DeletedBackups(time.Now().Add(2*time.Hour))) > 0 {
			t.Errorf("the short list from %s differs", from)
		}
	}
	repo, catalog := open()
	check("the cache", catalog)
	if !slices.ContainsFunc(catalog.batches, func(b batch) bool { _, cached := repo.readCachedBatch(b.ContentID); return cached }) {
		t.Error("no batch is in the cache")
	}
	succeed(t, repo.mergeRecordsNow(t.Context(), nil))
	merged, err := repo.Catalog(t.Context())
	succeed(t, err)
	if len(merged.batches) != 1 {
		t.Errorf("%d batches after a merge", len(merged.batches))
	}
	check("a merged batch", merged)
}

func TestAForkSharesOnlyTheBatchesThatItHasReadItself(t *testing.T) {
	open, _ := withDeleted(t)
	repo, known := open()
	ofFork := func() *Catalog {
		fork, err := repo.Uncached(t.Context())
		succeed(t, err)
		catalog, err := fork.Catalog(t.Context())
		succeed(t, err)
		return catalog
	}
	if &ofFork().batches[0].records[0] != &known.batches[0].records[0] {
		t.Error("the fork has parsed a batch again")
	}
	lost := string(known.batches[0].PackBlobID)
	succeed(t, filepath.WalkDir(repo.Location().Path, func(path string, _ os.DirEntry, err error) error {
		if strings.Contains(strings.ReplaceAll(path, string(filepath.Separator), ""), lost) {
			return os.Remove(path)
		}
		return err
	}))
	if after := ofFork(); len(after.Damaged) != 1 || len(after.batches) != len(known.batches)-1 {
		t.Errorf("the fork has %d batches after one was lost, and the damage %v", len(after.batches), after.Damaged)
	}
}

func TestAReusedCatalogIsLikeANewOne(t *testing.T) {
	random, v, reused := rand.New(rand.NewPCG(19, 3)), newView(), 0
	kinds := []Kind{Backup, Backup, Backup, Backup, Snapshot, Snapshot, Checkpoint, removalKind, removalKind, deletedKind, HoldKind, ErasureKind, featuresKind, mergeKind, givenUpKind}
	idOf := func(n int) content.ID {
		id, err := content.ParseID(fmt.Sprintf("m%032x", n))
		succeed(t, err)
		return id
	}
	for range 2000 {
		var (
			batches []batch
			last    *Catalog
		)
		for n := range 8 {
			record := Record{ID: fmt.Sprint(random.IntN(3)), Kind: kinds[random.IntN(len(kinds))], Time: time.Unix(random.Int64N(3), 0)}
			record.Data = fmt.Appendf(nil, `{"all":true,"before":{"0":2000000000},"batches":[%q]}`, idOf(random.IntN(8)))
			batches = append(slices.Clone(batches), batch{content.Info{ContentID: idOf(n)}, []Record{record}})
			if n > 0 && random.IntN(8) == 0 {
				batches = batches[1:]
			}
			failures := make([]error, len(batches))
			if random.IntN(20) == 0 {
				failures[0] = ErrDamaged
			}
			fresh := newCatalog(v, batches, failures)
			if next := last.followedBy(v, batches, failures); next != nil {
				reused++
				if !reflect.DeepEqual(next, fresh) {
					t.Fatalf("reused: %+v\nnew: %+v", next, fresh)
				}
			}
			last = fresh.reusable()
		}
	}
	if reused < 1000 {
		t.Errorf("only %d catalogs were reused", reused)
	}
}
