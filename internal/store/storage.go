package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"
)

// guardedStorage refuses every write after one has failed.
//
// Backups that run side by side share packs, and kopia can finish a flush
// although a pack that was on its way failed meanwhile. Without this guard, one
// backup could be committed while its data lay in a pack lost by another.
type guardedStorage struct {
	blob.Storage
	now          func() time.Time
	failure      atomic.Pointer[error]
	announcement announcement

	mu sync.Mutex
	// unindexed has the packs written since the last attempt to write an index.
	unindexed []blob.ID
	// sessionBegan is when the marker that protects them was written.
	sessionBegan time.Time
	// watermark is the latest that kopia was shown.
	watermark time.Time
}

var errSlept = errors.New("this run was held up for days, so maintenance may have removed what it had not yet committed\nrun it again")

// maxHeldPack is about twice the size at which kopia ends a pack.
const maxHeldPack = 40 << 20

func (g *guardedStorage) fail(err error) { g.failure.CompareAndSwap(nil, &err) }

// err returns the failure that ended writing, if any.
func (g *guardedStorage) err() error {
	if failure := g.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// PutBlob outlives its context: the pack is shared, and an interrupted run
// still has its checkpoint to save. The storage bounds the wait.
func (g *guardedStorage) PutBlob(ctx context.Context, id blob.ID, data blob.Bytes, opts blob.PutOptions) error {
	if err := g.err(); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	if id == format.KopiaBlobCfgBlobID {
		return g.Storage.DeleteBlob(ctx, id)
	}
	if err := g.followSession(id); err != nil {
		g.fail(err)
		return g.err()
	}
	if err := g.Storage.PutBlob(ctx, id, data, opts); err != nil {
		g.fail(storageWriteError(err))
		return g.err()
	}
	if isPack(id) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.unindexed = append(g.unindexed, id)
	}
	return nil
}

// followSession refuses an index whose packs have outlived their protection, as
// on a machine that was suspended.
func (g *guardedStorage) followSession(id blob.ID) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case isSession(id):
		g.sessionBegan = g.now()
	case isIndex(id):
		waiting := len(g.unindexed) > 0
		if g.unindexed = nil; waiting && g.now().Sub(g.sessionBegan) > sessionGrace-Grace {
			return errSlept
		}
	}
	return nil
}

func storageWriteError(err error) error {
	if diskFull(err) {
		return fmt.Errorf("write to the repository: %w\nits disk is full: make room, then run the command again; the finished backups are unharmed", err)
	}
	return fmt.Errorf("write to the repository: %w", err)
}

func (g *guardedStorage) takeUnindexed() []blob.ID {
	g.mu.Lock()
	defer g.mu.Unlock()
	packs := g.unindexed
	g.unindexed = nil
	return packs
}

// giveBackSpace removes the packs that filled a disk and that no index names.
// Left there, they would keep even prune and maintenance from writing.
func (g *guardedStorage) giveBackSpace(ctx context.Context) {
	if diskFull(g.err()) {
		for _, id := range g.takeUnindexed() {
			_ = g.Storage.DeleteBlob(ctx, id) // Maintenance finds what is left.
		}
	}
}

// GetBlob hides kopia's optional second key file, which PutBlob never writes.
// Both are encrypted with the passphrase, so a crash between the two writes
// would leave a repository that no passphrase opens.
func (g *guardedStorage) GetBlob(ctx context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	if id == format.KopiaBlobCfgBlobID {
		return blob.ErrBlobNotFound
	}
	held, _ := ctx.Value(heldPackKey{}).(*heldPack)
	if held == nil || held.id != id || length < 0 {
		return markUnknown(g.Storage.GetBlob(ctx, id, offset, length, out))
	}
	if offset+length > int64(held.data.Len()) {
		return blob.ErrInvalidRange
	}
	out.Reset()
	_, err := out.Write(held.data.Bytes()[offset : offset+length])
	return err
}

type heldPackKey struct{}

type heldPack struct {
	id   blob.ID
	data outputBuffer
}

// holding fetches a pack in one request. Reads under the context that it
// returns take that pack's contents from memory.
func (g *guardedStorage) holding(ctx context.Context, pack blob.Metadata) (context.Context, error) {
	held := &heldPack{id: pack.BlobID}
	held.data.Grow(int(min(pack.Length, maxHeldPack)) + bytes.MinRead)
	if err := g.Storage.GetBlob(ctx, pack.BlobID, 0, -1, &held.data); err != nil {
		// Reading content by content then tells which of them are affected.
		if err = readError(ctx, ObjectID(pack.BlobID), markUnknown(err)); errors.Is(err, ErrDamaged) {
			return ctx, nil
		}
		return nil, err
	}
	return context.WithValue(ctx, heldPackKey{}, held), nil
}

// DeleteBlob does not fail for a session's marker. kopia removes that after the
// index is written, when the commit has happened whatever is reported.
func (g *guardedStorage) DeleteBlob(ctx context.Context, id blob.ID) error {
	if err := g.Storage.DeleteBlob(ctx, id); err != nil && !isSession(id) {
		return err
	}
	return nil
}

// ListBlobs also ends the listingWatch in ctx when it fails.
//
// It hides a deletion watermark that lies in the future, whichever clock was
// wrong. Content that is stored again has to be dated after its mark, and kopia
// does that only for a mark that it can see.
func (g *guardedStorage) ListBlobs(ctx context.Context, prefix blob.ID, visit func(blob.Metadata) error) error {
	err := g.Storage.ListBlobs(ctx, prefix, func(b blob.Metadata) error {
		if upTo, ok := watermarkOf(b.BlobID); ok && prefix == watermarkPrefix && !g.showWatermark(upTo) {
			return nil
		}
		return visit(b)
	})
	if watch, ok := ctx.Value(listingWatchKey{}).(*listingWatch); ok && err != nil {
		var cause error = unreachable{fmt.Errorf("list the repository's index: %w", err)}
		watch.failure.CompareAndSwap(nil, &cause)
	}
	return err
}

func (g *guardedStorage) showWatermark(upTo time.Time) bool {
	if upTo.After(g.now()) {
		return false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if upTo.After(g.watermark) {
		g.watermark = upTo
	}
	return true
}

func (g *guardedStorage) latestWatermark() time.Time {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.watermark
}

// listingWatch bounds a wait: kopia lists its index again and again until that
// works or its context has an error, although the storage has already retried.
type listingWatch struct {
	context.Context
	failure atomic.Pointer[error]
}

type listingWatchKey struct{}

// watchListings is for each call into kopia that may refresh the index.
func watchListings(ctx context.Context) context.Context { return &listingWatch{Context: ctx} }

func (w *listingWatch) Err() error {
	if failure := w.failure.Load(); failure != nil {
		return *failure
	}
	return w.Context.Err()
}

func (w *listingWatch) Value(key any) any {
	if key == (listingWatchKey{}) {
		return w
	}
	return w.Context.Value(key)
}

// unreachable marks a failure to talk to the storage, which says nothing about
// the state of what is stored.
type unreachable struct{ error }

func (u unreachable) Unwrap() error { return u.error }

// markUnknown marks every error of a back end that is no evidence of damage.
func markUnknown(err error) error {
	if err == nil || errors.Is(err, blob.ErrBlobNotFound) || errors.Is(err, blob.ErrInvalidRange) {
		return err
	}
	return unreachable{err}
}

// ErrDamaged marks stored data that is missing or does not read as written.
var ErrDamaged = errors.New("the repository is damaged")

// readError tells damage from trouble with the storage or the context.
func readError(ctx context.Context, id ObjectID, err error) error {
	switch {
	case ctx.Err() != nil:
		return cmp.Or(context.Cause(ctx), ctx.Err())
	case errors.As(err, new(unreachable)), errors.Is(err, ErrDamaged), errors.Is(err, fs.ErrPermission), diskFull(err), errors.Is(err, syscall.EMFILE):
		return err
	default:
		return fmt.Errorf("%w: object %s: %w", ErrDamaged, id, err)
	}
}

// kopia builds storage from a registry of types. This type hands it one that
// is already open, so that no credential passes through a file.
const lentStorage = "tidemark"

type loan struct {
	Handle uint64 `json:"handle"`
}

var (
	loans    sync.Map
	lastLoan atomic.Uint64
)

func lend(st blob.Storage) (info blob.ConnectionInfo, release func()) {
	l := loan{Handle: lastLoan.Add(1)}
	loans.Store(l, st)
	return blob.ConnectionInfo{Type: lentStorage, Config: l}, func() { loans.Delete(l) }
}

func init() {
	blob.AddSupportedStorage(lentStorage, loan{}, func(_ context.Context, l *loan, _ bool) (blob.Storage, error) {
		lent, _ := loans.Load(*l)
		st, ok := lent.(blob.Storage)
		if !ok {
			return nil, errors.New("the storage is no longer open")
		}
		return st, nil
	})
}

type outputBuffer struct{ bytes.Buffer }

func (b *outputBuffer) Length() int { return b.Len() }

type blobBytes []byte

func (b blobBytes) Length() int                        { return len(b) }
func (b blobBytes) Reader() io.ReadSeekCloser          { return wholeReader{bytes.NewReader(b)} }
func (b blobBytes) WriteTo(w io.Writer) (int64, error) { return bytes.NewReader(b).WriteTo(w) }
