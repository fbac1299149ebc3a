package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// The modes of an object lock, by S3's names. Azure calls them an unlocked and a
// locked immutability policy.
const (
	Governance = "governance"
	Compliance = "compliance"
)

// The limits of Lock.For. Locks are extended once a night, so a shorter one
// would lapse between two nights. S3 allows no longer one.
const (
	MinLock = 2 * 24 * time.Hour
	MaxLock = 100 * 365 * 24 * time.Hour
)

// Lock says how a repository's objects are protected. The zero Lock is none.
type Lock struct {
	Mode string        `json:"mode"`
	For  time.Duration `json:"for"`
}

func (l Lock) check(at Location) error {
	switch {
	case l == Lock{}:
		return nil
	case !at.hasObjects() || at.AsOf != "":
		return errors.New("object lock needs an S3 bucket or an Azure container")
	case l.Mode != Governance && l.Mode != Compliance:
		return fmt.Errorf("the mode of an object lock is %s or %s", Governance, Compliance)
	case l.For < MinLock || l.For > MaxLock:
		return errors.New("a lock lasts from 2 days to 100 years")
	}
	return nil
}

// retention is the lock on one object.
type retention struct {
	mode  string
	until time.Time
}

// locker is a storage that can lock objects. Deleting or replacing a locked object
// succeeds, and leaves it behind as an old version that nobody can remove.
type locker interface {
	blob.Storage
	// lockWrites has each later write lock its blob, if needsLock says so. It is
	// called before the storage is shared.
	lockWrites(func() retention)
	// extendLock passes over a blob that is gone, or has a longer lock that cannot be shortened.
	extendLock(context.Context, blob.ID, retention) error
	// lockedUntil returns the zero time or an error for a blob without a lock.
	lockedUntil(context.Context, blob.ID) (time.Time, error)
}

var errCannotLock = errors.New("files that another tool has put there cannot be locked\nchoose an empty place")

// lockSettings is the content of lockNote.
type lockSettings struct {
	Lock
	// Since is when the repository was created.
	Since time.Time `json:"since"`
}

// lockExtension is the content of extensionNote: at this time, every lock was
// extended for the whole period.
type lockExtension struct {
	At time.Time `json:"at"`
}

// needsLock reports whether opening the repository as it was can need a blob.
func needsLock(id blob.ID) bool {
	kind := kindOf(id)
	return kind == packFile || kind == indexFileKind || kind == epochFile || kind == watermarkFile || id == format.KopiaRepositoryBlobID || id == lockNote || isCopyFile(id)
}

// loadLock reads the repository's lock. If that is gone, reading still works,
// but nothing is written, as it would be unprotected.
func (r *Repo) loadLock(ctx context.Context) error {
	if !r.location.hasObjects() {
		return nil
	}
	settings, err := readNote[lockSettings](ctx, r, lockNote)
	switch bucket, canLock := r.storage.backend.(locker); {
	case !canLock && r.location.AsOf != "":
		r.location.Locked = r.location.Locked || err == nil
	case !canLock && r.location.Locked:
		r.storage.fail(outcome.LockRemoved.Errorf("the repository uses object lock, but another tool has replaced its files, so nothing is written to it"))
	case !canLock:
	case err == nil:
		r.useLock(bucket, settings)
	case errors.Is(err, blob.ErrBlobNotFound) && !r.location.Locked:
	case errors.Is(err, ErrDamaged):
		r.storage.fail(outcome.LockRemoved.Errorf("the repository uses object lock, but its file %s was deleted or overwritten, so nothing is written to it", lockNote))
	default:
		return fmt.Errorf("open %s: %w", r.location, err)
	}
	return nil
}

func (r *Repo) useLock(bucket locker, settings lockSettings) {
	r.lock, r.location.Locked = settings, true
	bucket.lockWrites(r.retention)
}

// retention is the lock for an object that is written or extended now.
func (r *Repo) retention() retention {
	return retention{r.lock.Mode, r.Now().Add(r.lock.For + time.Second).Truncate(time.Second)}
}

// adoptLock gives a copy the lock that its settings ask for. It comes after loadLock
// and before any other write, and works before the copy has a key file. If it reports
// a change, the objects that were there already still need ExtendLocks.
//
// The zero Lock changes nothing: a lock stays in use once the copy has it.
func (r *Repo) adoptLock(ctx context.Context, lock Lock) (changed bool, err error) {
	if lock == (Lock{}) || lock == r.lock.Lock {
		return false, nil
	}
	if err := cmp.Or(lock.check(r.location), r.storage.err()); err != nil {
		return false, err
	}
	bucket, ok := r.storage.backend.(locker)
	if !ok {
		return false, errCannotLock
	}
	if r.lock.Mode == Compliance && lock.Mode != Compliance {
		return false, errors.New("its objects are locked in compliance mode, which cannot be taken back\nkeep that mode, or choose another place")
	}
	before := r.lock
	r.useLock(bucket, lockSettings{Lock: lock, Since: cmp.Or(before.Since, r.Now())})
	note, err := sealNote(r.keys, lockNote, r.lock)
	if err == nil {
		err = r.storage.putNote(ctx, lockNote, note)
	}
	if err == nil {
		err = checkLocking(ctx, bucket, r.retention())
	}
	// The note would otherwise claim a lock that the server does not keep.
	if err != nil && before.Mode == "" {
		r.storage.tryRemove(ctx, lockNote)
	}
	return err == nil, err
}

// Locks is the state of a repository's object locks. Without any, it is zero.
type Locks struct {
	Mode string `json:"mode"`
	// Extended is when all locks were last extended, and Until the earliest
	// time at which one of them ends.
	Extended time.Time `json:"extended"`
	Until    time.Time `json:"until"`
}

// Due reports whether a run should extend the locks. That is so once a night, or sooner if they are
// short: a run that passes them over has to leave a margin for a next one that comes late.
func (l Locks) Due(now time.Time) bool {
	return l.Mode != "" && now.Sub(l.Extended).Abs() >= min(Grace, l.Until.Sub(l.Extended)/4)
}

// Locks costs one small read in a repository with locks, and none in others.
func (r *Repo) Locks(ctx context.Context) (Locks, error) {
	if r.lock.Mode == "" {
		return Locks{}, r.storage.err()
	}
	last, err := readNote[lockExtension](ctx, r, extensionNote)
	if errors.Is(err, ErrDamaged) {
		last.At = r.lock.Since
	} else if err != nil {
		return Locks{}, err
	}
	return Locks{Mode: r.lock.Mode, Extended: last.At, Until: last.At.Add(r.lock.For)}, nil
}

// ExtendLocks locks every object of the repository for the whole period from
// now, with one request each. A failure does not stop it from trying the rest.
func (r *Repo) ExtendLocks(ctx context.Context) (Locks, error) {
	bucket, ok := r.storage.backend.(locker)
	if !ok || r.lock.Mode == "" {
		return r.Locks(ctx)
	}
	started, lock := r.Now(), r.retention()
	blobs, err := r.listWith(ctx, "", slices.Concat(r.view.Load().lastingFiles(), []blob.ID{format.KopiaRepositoryBlobID})...)
	if err != nil {
		return Locks{}, fmt.Errorf("extend the object locks: %w", err)
	}
	maps.DeleteFunc(blobs, func(id blob.ID, _ blob.Metadata) bool { return !needsLock(id) })
	// After this many failures the cause is a general one, and each try may take minutes.
	const giveUpAfter = 2 * requestsAtOnce
	failures := make(chan error, giveUpAfter)
	err = parallel.Each(ctx, requestsAtOnce, slices.Collect(maps.Keys(blobs)), func(ctx context.Context, id blob.ID) error {
		err := bucket.extendLock(ctx, id, lock)
		if err != nil {
			select {
			case failures <- fmt.Errorf("%s: %w", id, err):
			default:
				return err
			}
		}
		return nil
	})
	if len(failures) > 0 {
		err = <-failures
	}
	if err == nil {
		err = writeNote(ctx, r, extensionNote, lockExtension{At: started})
	}
	if err != nil {
		return Locks{}, fmt.Errorf("extend the object locks: %w", err)
	}
	return Locks{Mode: r.lock.Mode, Extended: started, Until: started.Add(r.lock.For)}, nil
}
