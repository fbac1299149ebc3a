package store

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// Index files with fewer entries than smallIndex are searched as one, which is
// built anew once more than maxLoose files have been added.
const (
	smallIndex = 100
	maxLoose   = 8
)

// view is the index at one moment. It never changes, so a refresh cannot disturb
// whoever is reading it.
//
// It has every index file, also those that kopia takes for superseded. A file
// that landed late is then still read, and a merge that lacks one hides nothing.
type view struct {
	listing listing
	layout  indexLayout
	files   map[blob.ID]*indexFile
	merged  tables
	// loose counts the files that were added to merged as they are.
	loose int
	// damaged has the index files that cannot be read, apart from those that a repair
	// has replaced.
	damaged   map[blob.ID]error
	replaced  []blob.ID
	condemned *condemned

	// Only a copy has these. merged is then the index of one state, and others that of the
	// remaining files.
	copy   *copyView
	others tables
}

func newView() *view {
	return &view{files: map[blob.ID]*indexFile{}, damaged: map[blob.ID]error{}, condemned: newCondemned()}
}

// entry returns the newest entry of a content, which may be a mark.
func (v *view) entry(id content.ID) (info content.Info, found bool) {
	// The only error is for an ID of another length than any that is stored.
	found, _ = v.merged.GetInfo(id, &info)
	if !found && len(v.others) > 0 {
		found, _ = v.others.GetInfo(id, &info)
	}
	return info, found
}

// usable reports whether a new backup may rely on the content that an entry places.
func (v *view) usable(info content.Info) bool {
	return !info.Deleted && !v.condemned.has(info.PackBlobID)
}

// allEntries also returns the entries of a content that newer ones have replaced.
func (v *view) allEntries(id content.ID) (entries []content.Info) {
	for _, file := range v.files {
		var info content.Info
		if found, _ := file.GetInfo(id, &info); found {
			entries = append(entries, info)
		}
	}
	slices.SortFunc(entries, func(a, b content.Info) int { return b.Timestamp().Compare(a.Timestamp()) })
	return entries
}

// each visits the newest entry of every content in a range.
func (v *view) each(ctx context.Context, ids index.IDRange, visit func(content.Info) error) error {
	return v.merged.Iterate(ids, func(info content.Info) error {
		if err := context.Cause(ctx); err != nil {
			return err
		}
		return visit(info)
	})
}

// markedSince returns the marks that are in force and that an earlier view may lack.
func (v *view) markedSince(earlier *view) (marks []content.Info) {
	for id, file := range v.files {
		if earlier.files[id] != nil {
			continue
		}
		for _, marked := range file.marked() {
			if info, _ := v.entry(marked); info.Deleted {
				marks = append(marks, info)
			}
		}
	}
	return marks
}

// lastingFiles returns the index files that no maintenance is about to delete.
func (v *view) lastingFiles() (ids []blob.ID) {
	for id, file := range v.files {
		if !v.layout.supersedes(file.place) {
			ids = append(ids, id)
		}
	}
	return ids
}

// Refresh makes visible what other processes have committed. It never goes back
// behind what this process has seen, but a storage that answers with an old
// listing may hide the newest commits.
func (r *Repo) Refresh(ctx context.Context) error {
	_, err := r.refresh(ctx, nil)
	return err
}

// RefreshForChange is Refresh for a decision that destroys something. It shows
// every commit that ended before the call, and has to write a file to be sure.
func (r *Repo) RefreshForChange(ctx context.Context) error {
	if err := r.checkWritable(); err != nil {
		return err
	}
	return r.withProbe(ctx, func(probe blob.ID) error {
		_, err := r.refresh(ctx, nil, probe)
		return err
	})
}

// cannotProbe says that a listing could not be proven, since nothing can be written.
type cannotProbe struct{ error }

func (c cannotProbe) Unwrap() error { return c.error }

// withProbe stores a file under a new name while step runs. A listing that has it
// is no older than this call. Maintenance removes the probe of a process that is
// held up for long, which then begins again.
func (r *Repo) withProbe(ctx context.Context, step func(probe blob.ID) error) error {
	for attempt := 1; ; attempt++ {
		probe, began := probePrefix+blob.ID(randomHex(8)), r.Now()
		if err := r.storage.putNote(ctx, probe, blobBytes("probe")); err != nil {
			return cannotProbe{err}
		}
		err := step(probe)
		r.storage.tryRemove(ctx, probe)
		if !r.staleAfterPause(err, began) || attempt == listAttempts {
			return err
		}
	}
}

// staleAfterPause reports whether a listing may lack a file because maintenance
// has had the time to remove it.
func (r *Repo) staleAfterPause(err error, began time.Time) bool {
	return errors.Is(err, errStale) && r.Now().Sub(began) > Grace-maxSkew
}

// refresh replaces the view with one from a listing that has the files that were
// just written, and the probes.
func (r *Repo) refresh(ctx context.Context, written []*indexFile, probes ...blob.ID) (next *view, err error) {
	if err := r.checkOpen(); err != nil {
		return nil, err
	}
	r.refreshing.Lock()
	defer r.refreshing.Unlock()
	earlier := r.view.Load()
	known := maps.Clone(earlier.files)
	for _, file := range written {
		known[file.id] = file
	}
	err = r.untilCurrent(ctx, func(lastTry bool) error {
		files, err := r.listIndex(ctx)
		if err != nil {
			return err
		}
		if err := files.mustHave(probes...); err != nil {
			return err
		}
		if earlier.listing == nil && r.options.CacheDir != "" {
			r.useCache(r.cacheName(files))
		}
		next = newView()
		next.listing, next.layout = files, layoutOf(files)
		if err := r.explainAbsences(ctx, next, known, earlier.condemned); err != nil {
			return err
		}
		if err := r.loadIndexFiles(ctx, next, known, lastTry); err != nil {
			return err
		}
		if isCopy := len(files.copyMarkers(r.keys.repoID())) > 0; isCopy && !r.takingOver || r.pinned.Load() != nil {
			// Only a writer asks for proof. The place may have become a copy since it began.
			if len(probes) > 0 && !r.copying {
				return ErrIsCopy
			}
			next, err = r.viewOfCopy(ctx, next, earlier, lastTry)
			return err
		}
		next.condemned, err = r.loadCondemned(ctx, files, earlier.condemned, lastTry)
		if err != nil {
			return err
		}
		if earlier.copy != nil {
			return r.combine(next, newView())
		}
		return r.combine(next, earlier)
	})
	if err != nil {
		return nil, err
	}
	r.view.Store(next)
	return next, nil
}

// listIndex believes an empty index only in a listing that shows the key file.
func (r *Repo) listIndex(ctx context.Context) (listing, error) {
	files, err := r.storage.list(ctx, indexPrefix)
	if err != nil || len(files) > 0 {
		return files, err
	}
	files, err = r.storage.list(ctx, "")
	if err != nil {
		return nil, err
	}
	if err := files.mustHave(format.KopiaRepositoryBlobID); err != nil {
		return nil, err
	}
	maps.DeleteFunc(files, func(id blob.ID, _ blob.Metadata) bool { return !strings.HasPrefix(string(id), string(indexPrefix)) })
	return files, nil
}

// explainAbsences asks the storage about each known file that a listing lacks.
func (r *Repo) explainAbsences(ctx context.Context, next *view, known map[blob.ID]*indexFile, condemned *condemned) error {
	expected := slices.Collect(maps.Keys(condemned.notes))
	for id, file := range known {
		if !next.layout.supersedes(file.place) {
			expected = append(expected, id)
		}
	}
	slices.Sort(expected)
	for _, id := range slices.DeleteFunc(expected, next.listing.has) {
		_, err := r.storage.stat(ctx, id)
		switch {
		case err == nil:
			return staleListing(id)
		case !errors.Is(err, ErrDamaged):
			return err
		case known[id] != nil:
			r.indexLost.Store(true)
		}
	}
	return nil
}

// loadIndexFiles fills in a view's files, and adds them to known.
func (r *Repo) loadIndexFiles(ctx context.Context, v *view, known map[blob.ID]*indexFile, lastTry bool) error {
	var wanted []blob.Metadata
	for _, stored := range v.listing.of(indexFileKind) {
		if file := known[stored.BlobID]; file != nil {
			v.files[file.id] = file
		} else {
			wanted = append(wanted, stored)
		}
	}
	var mu sync.Mutex
	return parallel.Each(ctx, packsAtOnce, wanted, func(ctx context.Context, stored blob.Metadata) error {
		file, err := r.loadIndexFile(ctx, stored)
		mu.Lock()
		defer mu.Unlock()
		switch {
		case err == nil:
			v.files[file.id], known[file.id] = file, file
		case errors.Is(err, blob.ErrBlobNotFound) && !lastTry:
			// Maintenance has merged it since the listing.
			return errStale
		case errors.Is(err, ErrDamaged) && v.listing.has(replacementOf(stored.BlobID)):
			v.replaced = append(v.replaced, stored.BlobID)
		case errors.Is(err, ErrDamaged):
			v.damaged[stored.BlobID] = err
		default:
			return err
		}
		return nil
	})
}

// combine gives a view an index that searches all its files. Each commit leaves
// one, and most of those are tiny.
func (r *Repo) combine(v, earlier *view) error {
	var added tables
	for id, file := range v.files {
		if earlier.files[id] == nil {
			added = append(added, file.indexTable)
		}
	}
	v.loose = earlier.loose + len(added)
	if len(v.files) == len(earlier.files)+len(added) && v.loose <= maxLoose {
		v.merged = slices.Concat(earlier.merged, added)
		return nil
	}

	v.loose = 0
	var small tables
	for _, file := range v.files {
		if file.count < smallIndex {
			small = append(small, file.indexTable)
		} else {
			v.merged = append(v.merged, file.indexTable)
		}
	}
	texts, err := small.merged(func(content.Info) bool { return true }, len(small)*smallIndex)
	if err != nil || len(texts) == 0 {
		return err
	}
	combined, err := r.openIndexTable(texts[0])
	v.merged = append(v.merged, combined)
	return err
}
