package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/blob/sharded"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// The reasons why a place cannot take a copy.
var (
	ErrCopyAbsent      = outcome.CopyAbsent.Errorf("the copy is not there; its disk may not be plugged in or mounted")
	ErrOtherRepository = errors.New("that place holds another repository\nchoose an empty place for the copy")
	ErrSameRepository  = errors.New("that place is the repository itself\nchoose another place for the copy")
	ErrTakenOver       = outcome.CopyTakenOver.Errorf("a copy has been taken over and has replaced this repository, so nothing is written there")
	ErrCopyAhead       = outcome.CopyAhead.Errorf("that place is not a copy, and has newer backups than this repository")
)

// openPlace creates a directory only for a first copy, and only in one that exists. For a
// dry run of that, it returns no back end.
func (c *copyRun) openPlace(ctx context.Context) (blob.Storage, error) {
	at := c.opts.To
	switch {
	case c.from.IsCopy():
		return nil, ErrIsCopy
	case c.from.ReadOnly():
		return nil, errors.New("a repository that is open as it was at an earlier time cannot be copied")
	case at.AsOf != "":
		return nil, errors.New("a copy cannot be written as of an earlier time\nremove as_of from its settings")
	case c.opts.Delay < 0:
		return nil, errors.New("the delay of a copy cannot be negative")
	case samePlace(at, c.from.location):
		return nil, ErrSameRepository
	}
	if err := c.opts.Lock.check(at); err != nil {
		return nil, err
	}
	backend, err := at.open(ctx, c.opts.Access, false)
	if !errors.Is(err, ErrNoRepo) {
		return backend, err
	}
	local := at.Type == Filesystem
	switch {
	case local && !isMissing(filepath.Join(at.Path, sharded.ParametersFile)):
		// The folder has its layout and lacks only the key file, so opening it writes nothing.
	case c.opts.Existed, local && isMissing(filepath.Dir(filepath.Clean(at.Path))):
		return nil, ErrCopyAbsent
	case c.dryRun:
		return nil, nil
	}
	return at.open(ctx, c.opts.Access, true)
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// samePlace knows only the plain cases. A probe finds the others.
func samePlace(a, b Location) bool {
	if a.Type != Filesystem || b.Type != Filesystem {
		return a.Type == b.Type && a.String() == b.String()
	}
	first, errFirst := os.Stat(a.Path)
	second, errSecond := os.Stat(b.Path)
	return errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

// preparePlace refuses a place that must not be written to, and makes any other a copy.
func (c *copyRun) preparePlace(ctx context.Context) error {
	to := c.to
	if to.storage.backend == nil {
		c.report.Creates = true
		return nil
	}
	if err := c.readKeyFile(ctx); err != nil {
		return err
	}
	if c.keyFile == nil {
		// Another tool may have put a repository's directory into a bucket.
		backend, err := syncedLayout(ctx, to.storage.backend)
		if _, synced := backend.(syncedFolder); synced {
			to.storage.backend = backend
			err = c.readKeyFile(ctx)
		} else if err == nil {
			err = checkNoSyncedFiles(ctx, backend)
		}
		if err != nil {
			return err
		}
	}
	files, err := to.storage.list(ctx, indexPrefix)
	if err != nil {
		return err
	}
	if c.keyFile == nil || len(files.copyMarkers(to.keys.repoID())) == 0 {
		files, err = c.listNewPlace(ctx)
		if err != nil {
			return err
		}
	}
	if err := c.checkOwner(ctx, files); err != nil {
		return err
	}
	markers := files.copyMarkers(to.keys.repoID())
	original := c.from.view.Load().listing
	if endsUnknownTo(files, original) {
		return ErrTakenOver
	}
	if len(markers) == 0 {
		c.report.Adopts = c.keyFile != nil || len(files.of(indexFileKind))+len(files.of(packFile)) > 0
		c.report.Creates = !c.report.Adopts
	}
	if c.report.Adopts {
		if err := c.checkAdoption(ctx); err != nil {
			return err
		}
	}
	if c.dryRun {
		return c.sendKeyFile(ctx, files)
	}
	if err := c.lockPlace(ctx); err != nil {
		return err
	}
	if c.report.Adopts {
		if err := c.adopt(ctx, files); err != nil {
			return err
		}
	}
	// A twin of this copy, made by another tool, may have become the original. The note of
	// that take-over is about to arrive, and must not end this copy too.
	if !slices.ContainsFunc(markers, func(marker blob.ID) bool { return !original.has(endOfCopy(marker)) }) {
		marker := copyMarkerPrefix + blob.ID(to.keys.repoID()+"."+randomHex(8))
		if err := to.storage.putNote(ctx, marker, blobBytes("copy")); err != nil {
			return err
		}
	}
	// The key file comes after the marker, so the place never opens as a repository.
	return c.sendKeyFile(ctx, files)
}

// readKeyFile is the first request to the place, so it gives up early on one that does not answer.
func (c *copyRun) readKeyFile(ctx context.Context) error {
	return ignoreDamage(c.to.storage.fetch(withFewRetries(ctx), format.KopiaRepositoryBlobID, 0, wholeFile, func(data []byte) error {
		c.keyFile = append([]byte{}, data...)
		if !bytes.Equal(data, c.from.keys.file.data) {
			return errors.New("it differs from the original's")
		}
		return nil
	}))
}

// listNewPlace lists a place that does not look like a whole copy. Its probe proves the
// listing, and shows whether the place is the original under another name.
func (c *copyRun) listNewPlace(ctx context.Context) (files listing, err error) {
	files, err = c.to.storage.list(ctx, "")
	switch {
	case err != nil:
		return nil, err
	case len(files) == 0 && c.keyFile == nil && c.opts.Existed:
		return nil, ErrCopyAbsent
	case c.dryRun || endsUnknownTo(files, c.from.view.Load().listing):
		return files, nil
	}
	if err := c.checkOwner(ctx, files); err != nil {
		return nil, err
	}
	err = c.to.withProbe(ctx, func(probe blob.ID) (err error) {
		files, err = c.to.listWith(ctx, "", probe)
		if err != nil {
			return err
		}
		if _, err := c.from.storage.stat(ctx, probe); err != nil {
			return ignoreDamage(err)
		}
		return ErrSameRepository
	})
	return files, err
}

// checkOwner refuses a place that holds another repository. If the key file does not say
// that the place is ours, it may be damaged or not there yet, and the other files decide.
func (c *copyRun) checkOwner(ctx context.Context, files listing) error {
	var key struct {
		UniqueID []byte `json:"uniqueID"`
	}
	if json.Unmarshal(c.keyFile, &key) == nil && bytes.Equal(key.UniqueID, c.to.keys.UniqueID()) {
		return nil
	}
	marked := len(files.copyMarkers(c.to.keys.repoID())) > 0
	if !marked && (len(key.UniqueID) > 0 || len(files.copyMarkers("")) > 0) {
		return ErrOtherRepository
	}
	evidence := slices.Concat(files.of(indexFileKind), files.of(packFile))
	if len(evidence) == 0 && (len(key.UniqueID) > 0 || c.keyFile != nil && !marked) {
		return ErrOtherRepository
	}
	for _, file := range evidence[:min(len(evidence), requestsAtOnce)] {
		var err error
		if kindOf(file.BlobID) == packFile {
			_, err = c.to.readTable(ctx, file)
		} else {
			_, _, err = c.to.readSealedIndex(ctx, file.BlobID)
		}
		if !errors.Is(err, ErrDamaged) {
			return err
		}
	}
	if len(evidence) > 0 {
		return ErrOtherRepository
	}
	return nil
}

// endsUnknownTo reports whether a place has the note of a take-over that the original lacks.
// The place is then the repository that replaced the original, or a copy of that one.
func endsUnknownTo(place, original listing) bool {
	return slices.ContainsFunc(place.of(copyEndFile), func(end blob.Metadata) bool { return !original.has(end.BlobID) })
}

// checkAdoption refuses a place that seems to be in use as a repository.
func (c *copyRun) checkAdoption(ctx context.Context) error {
	ours, err := c.from.Catalog(ctx)
	if err != nil {
		return err
	}
	if c.keyFile == nil {
		// Without a key file nothing can back up to it.
		return nil
	}
	if err := c.to.Refresh(ctx); err != nil {
		return err
	}
	theirs, err := c.to.Catalog(ctx)
	if err != nil {
		return err
	}
	var newest time.Time
	for _, record := range ours.Records(Backup, nil) {
		newest = record.Time
	}
	for _, b := range theirs.batches {
		if _, known := ours.view.entry(b.ContentID); known {
			continue
		}
		for _, record := range b.records {
			if record.Kind == Backup && record.Time.After(newest) && !theirs.isRemoved(&record) {
				return fmt.Errorf("%w, such as %s", ErrCopyAhead, record.ID)
			}
		}
	}
	return nil
}

// adopt writes a first state of what another tool has put into a place. From then on its
// backups are kept like those of any earlier run.
func (c *copyRun) adopt(ctx context.Context, files listing) error {
	to := c.to
	// A take-over that was interrupted may have left states of an earlier life.
	if err := to.removeAll(ctx, files.of(copyStateFile)); err != nil {
		return err
	}
	// It would fall behind the log.
	if err := to.storage.remove(ctx, lastLoggedNote); err != nil {
		return err
	}
	maps.DeleteFunc(files, func(id blob.ID, _ blob.Metadata) bool { return kindOf(id) == copyStateFile })
	if len(files.of(indexFileKind)) == 0 {
		return nil
	}
	state := &copyState{id: newStateID(1), Time: to.Now(), Delay: c.opts.Delay, Files: stateFiles(files)}
	catalog, err := to.pin(ctx, state)
	if err != nil {
		return err
	}
	packs, err := offeredPacks(ctx, catalog)
	if err != nil {
		return err
	}
	state.Lacking = lackingIn(files, packs)
	state.Files = slices.DeleteFunc(state.Files, func(id blob.ID) bool { return catalog.view.damaged[id] != nil })
	catalog, err = to.pin(ctx, state)
	if err != nil {
		return err
	}
	incomplete, err := to.findIncomplete(ctx, files, catalog.restorable())
	if err != nil {
		return err
	}
	state.Withheld, state.Backups = idsOf(incomplete), len(catalog.Records(Backup, nil))-len(briefsOfRecords(incomplete))
	state.Surplus = surplusIn(catalog.Records(Backup, func(r *Record) bool { return !slices.Contains(state.Withheld, r.ID) }))
	return writeNote(ctx, to, state.id, state)
}

func (r *Repo) removeAll(ctx context.Context, files []blob.Metadata) error {
	return parallel.Each(ctx, requestsAtOnce, files, func(ctx context.Context, file blob.Metadata) error { return r.storage.remove(ctx, file.BlobID) })
}

// lockPlace uses the lock that the copy has, unless the options name another.
func (c *copyRun) lockPlace(ctx context.Context) error {
	if err := c.to.loadLock(ctx); err != nil {
		return err
	}
	changed, err := c.to.adoptLock(ctx, c.opts.Lock)
	c.relock = changed && !c.report.Creates
	return cmp.Or(err, c.to.storage.err())
}
