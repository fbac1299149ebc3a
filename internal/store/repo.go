// Package store keeps objects and records in an encrypted kopia repository.
//
// It is the only package that knows kopia and the AWS SDK. Objects are
// deduplicated byte streams and directories of them. Records are small
// documents, found without reading any object; one that has a root keeps
// everything below that root from being collected. Nothing written is visible to
// others, or survives a crash, before Commit.
//
// docs/internals/safety.md has the invariants that the order of reads and writes follows.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content/index"

	"github.com/tidemark-backup/tidemark/internal/outcome"
)

// Errors that the user can act on.
var (
	ErrExists     = errors.New("a repository already exists there")
	ErrNoRepo     = errors.New("no repository was found there")
	ErrPassphrase = errors.New("the passphrase is wrong")
	ErrReadOnly   = outcome.ReadOnly.Errorf("the repository is open as it was at an earlier time, so it cannot be changed")
)

// ErrClosed is the answer to a call that comes after Close. A read-ahead, a
// browser's request or a read of a mount may outlive the command that it served.
var ErrClosed = errors.New("the repository has been closed")

// Every host presents this identity to kopia, so that a changed host name
// changes nothing.
const kopiaIdentity = "tidemark"

const hashAlgorithm = "BLAKE3-256-128"

// Options say how to open a repository.
type Options struct {
	Passphrase string
	Access     Credentials
	// CacheDir may be shared by repositories and by processes. When it is
	// empty, every read goes to the storage.
	CacheDir string
	// Now is the clock, time.Now by default. Maintenance checks only the default
	// against the storage's clock.
	Now func() time.Time
	// GiveUp, if set, ends every call to the storage when it ends. That includes
	// the uploads and commits that outlive the context which they were given.
	GiveUp context.Context
	// Log, if set, is told once when the cache cannot be written.
	Log *slog.Logger

	// Keys, if set, saves deriving the keys again for each Open of one process.
	Keys *KeyCache
	// Batches, if set, does the same for parsing the records.
	Batches *BatchMemory
	// OutlivePassphrase lets the keys in Keys serve on after another process has changed the
	// passphrase. Such a Repo is for backups only: see PassphraseChanged.
	OutlivePassphrase bool
	// DateFiles has a directory's files dated by this process's clock instead of the disk's.
	// It is for tests whose time is simulated.
	DateFiles bool

	// Only the simulation sets these. It has other machines, shorter epochs and an index that shrinks sooner.
	machine               machine
	epochFiles, deadMarks int
}

// Repo is an open repository. It is safe for concurrent use.
type Repo struct {
	location Location
	options  Options
	storage  *storage
	keys     *keyring
	lock     lockSettings
	closed   atomic.Bool

	// cache keeps the index and parsed records, and packCache the packs of
	// metadata. Either may be nil. The first listing decides which they are.
	cache, packCache *cache
	windows          windowCache

	// view is the index as of the last refresh. refreshing lets one run at a time.
	view       atomic.Pointer[view]
	refreshing sync.Mutex
	// parentFiles are those of the Repo that this one is a fork of. Once this one has read and
	// authenticated a file itself, the two share its memory.
	parentFiles map[blob.ID]*indexFile
	// indexLost says that a file of the index has disappeared while this process was running.
	indexLost    atomic.Bool
	missingPacks missingPacks
	// unindexed says where contents are that the index does not have. Only
	// maintenance and verification fill it, from the packs' own tables.
	unindexed atomic.Pointer[index.Builder]
	batches   batchCache
	// presences has a *presence for each pack that a backup has relied on.
	presences sync.Map

	// copying is set for the one who may write to a copy, and pinned is a state that it is
	// about to write. takingOver shows a copy as a repository, and fills ownSessions with
	// the sessions of the index files that this Repo writes.
	copying, takingOver bool
	pinned              atomic.Pointer[copyState]
	ownSessions         sync.Map

	sessions     sessions
	committing   sync.Mutex
	announcement announcement

	// slots bounds the chunks that are being compressed, encrypted or uploaded.
	slots chan struct{}
	// unpacking bounds those that are being decrypted, and readers counts the
	// open objects that read ahead.
	unpacking chan struct{}
	readers   atomic.Int64
}

// Open opens the repository at a location.
func Open(ctx context.Context, at Location, opts Options) (*Repo, error) {
	if err := dropKopiaVariables(); err != nil {
		return nil, err
	}
	if at.AsOf != "" {
		return openAsOf(ctx, at, opts)
	}
	return openAt(ctx, at, opts)
}

func openAt(ctx context.Context, at Location, opts Options) (*Repo, error) {
	backend, err := at.open(ctx, opts.Access, false)
	if errors.Is(err, errKeyFileLost) {
		return openBySpareKey(ctx, at, opts, err)
	} else if err != nil {
		return nil, err
	}
	return openOn(ctx, at, &storage{backend: backend, giveUp: opts.GiveUp, dateFiles: opts.DateFiles}, opts)
}

func openOn(ctx context.Context, at Location, st *storage, opts Options) (*Repo, error) {
	keys, err := findKeys(ctx, st, opts)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", at, err)
	}
	r := newRepo(at, st, keys, opts)
	if err := r.loadLock(ctx); err != nil {
		return nil, err
	}
	if _, err := r.refresh(ctx, nil); err != nil {
		return nil, fmt.Errorf("open %s: %w", at, err)
	}
	opts.Batches.giveTo(r)
	return r, nil
}

// dropKopiaVariables keeps what was set for kopia's own client, or for Corso,
// from steering the library, which offers no other way. One variable would fail
// writes on a check of the clock, and another would have each write checked slowly.
func dropKopiaVariables() error {
	for _, variable := range os.Environ() {
		// Windows ignores the case of a name.
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(strings.ToUpper(name), "KOPIA_") {
			if err := os.Unsetenv(name); err != nil {
				return err
			}
		}
	}
	return nil
}

func newRepo(at Location, st *storage, keys *keyring, opts Options) *Repo {
	if opts.machine == nil {
		opts.machine = thisMachine{}
	}
	r := &Repo{
		location: at, options: opts, storage: st, keys: keys,
		slots:     make(chan struct{}, max(8, 2*runtime.GOMAXPROCS(0))),
		unpacking: make(chan struct{}, runtime.GOMAXPROCS(0)+1),
	}
	r.view.Store(newView())
	return r
}

// fork returns a Repo that shares the keys with r, and has read nothing else.
func (r *Repo) fork() *Repo {
	opts := r.options
	opts.CacheDir = ""
	forked := newRepo(r.location, &storage{backend: r.storage.backend, giveUp: r.storage.giveUp, dateFiles: opts.DateFiles}, r.keys, opts)
	forked.lock, forked.parentFiles, forked.batches.inherited = r.lock, r.view.Load().files, r.batches.forFork()
	forked.batches.catalog.Store(r.batches.catalog.Load())
	forked.storage.failure.Store(r.storage.failure.Load())
	return forked
}

// Uncached opens the repository once more, without a cache. The caller closes it.
func (r *Repo) Uncached(ctx context.Context) (*Repo, error) {
	forked := r.fork()
	if err := forked.Refresh(ctx); err != nil {
		return nil, err
	}
	return forked, nil
}

// Close drops whatever was not committed.
func (r *Repo) Close(ctx context.Context) error {
	if r.closed.Swap(true) {
		return nil
	}
	r.removeUnpublishedPacks(ctx)
	r.options.Batches.takeFrom(r)
	r.cache.sweep(r.view.Load(), r.batches.known())
	return nil
}

// Disconnect follows Close, in a process that goes on. It ends the connections to the
// storage, also for what Uncached has returned.
func (r *Repo) Disconnect(ctx context.Context) {
	_ = r.storage.backend.Close(ctx) // Nothing depends on them any more.
}

func (r *Repo) checkOpen() error {
	if r.closed.Load() {
		return ErrClosed
	}
	return nil
}

// checkWritable says why nothing can be written, if that is so.
func (r *Repo) checkWritable() error {
	if r.IsCopy() {
		return ErrIsCopy
	}
	if r.ReadOnly() {
		return ErrReadOnly
	}
	if err := r.checkOpen(); err != nil {
		return err
	}
	return r.storage.err()
}

// Location is where the repository is.
func (r *Repo) Location() Location { return r.location }

// ReadOnly reports whether the repository is a copy, or was opened as it was at an earlier time.
func (r *Repo) ReadOnly() bool { return r.location.AsOf != "" || r.IsCopy() }

// Cached reports whether the repository was opened with a cache.
func (r *Repo) Cached() bool { return r.cache != nil }

// Now reads the repository's clock.
func (r *Repo) Now() time.Time {
	if r.options.Now == nil {
		return time.Now().UTC()
	}
	return r.options.Now().UTC()
}
