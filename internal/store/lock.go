package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/outcome"
)

// The modes of S3's object lock.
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
	case at.Type != S3 || at.AsOf != "":
		return errors.New("object lock needs an S3 bucket")
	case l.Mode != Governance && l.Mode != Compliance:
		return fmt.Errorf("the mode of an object lock is %s or %s", Governance, Compliance)
	case l.For < MinLock || l.For > MaxLock:
		return errors.New("a lock lasts from 2 days to 100 years")
	}
	return nil
}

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
	return kind == packFile || kind == indexFileKind || kind == epochFile || kind == watermarkFile || id == format.KopiaRepositoryBlobID || id == lockNote
}

// loadLock reads the repository's lock. If that is gone, reading still works,
// but nothing is written, as it would be unprotected.
func (r *Repo) loadLock(ctx context.Context) error {
	if r.location.Type != S3 {
		return nil
	}
	settings, err := readNote[lockSettings](ctx, r, lockNote)
	switch bucket, present := r.storage.backend.(*s3Storage); {
	case !present:
		r.location.Locked = r.location.Locked || err == nil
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

func (r *Repo) useLock(bucket *s3Storage, settings lockSettings) {
	r.lock, r.location.Locked = settings, true
	bucket.lock = func() types.ObjectLockRetention {
		return types.ObjectLockRetention{
			Mode:            types.ObjectLockRetentionMode(strings.ToUpper(settings.Mode)),
			RetainUntilDate: aws.Time(r.Now().Add(settings.For + time.Second).Truncate(time.Second)),
		}
	}
}

// Locks is the state of a repository's object locks. Without any, it is zero.
type Locks struct {
	Mode string `json:"mode"`
	// Extended is when all locks were last extended, and Until the earliest
	// time at which one of them ends.
	Extended time.Time `json:"extended"`
	Until    time.Time `json:"until"`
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
	bucket, ok := r.storage.backend.(*s3Storage)
	if !ok || r.lock.Mode == "" {
		return r.Locks(ctx)
	}
	started, retention := r.Now(), bucket.lock()
	blobs, err := r.listWith(ctx, "", slices.Concat(r.view.Load().lastingFiles(), []blob.ID{format.KopiaRepositoryBlobID})...)
	if err != nil {
		return Locks{}, fmt.Errorf("extend the object locks: %w", err)
	}
	maps.DeleteFunc(blobs, func(id blob.ID, _ blob.Metadata) bool { return !needsLock(id) })
	// After this many failures the cause is a general one, and each try may take minutes.
	const giveUpAfter = 2 * requestsAtOnce
	failures := make(chan error, giveUpAfter)
	err = inParallel(ctx, requestsAtOnce, slices.Collect(maps.Keys(blobs)), func(ctx context.Context, id blob.ID) error {
		err := bucket.extendLock(ctx, id, retention)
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

func (s *s3Storage) extendLock(ctx context.Context, id blob.ID, retention types.ObjectLockRetention) error {
	_, err := s.client.PutObjectRetention(ctx, &s3.PutObjectRetentionInput{Bucket: &s.location.Bucket, Key: s.key(id), Retention: &retention},
		s3.WithAPIOptions(md5InsteadOfChecksum))
	if err == nil {
		return nil
	}
	// S3 refuses to shorten a lock, and maintenance may have deleted the object.
	if until, _ := s.lockedUntil(withFewRetries(ctx), id); !until.Before(*retention.RetainUntilDate) {
		return nil
	}
	if _, gone := s.GetMetadata(ctx, id); errors.Is(gone, blob.ErrBlobNotFound) {
		return nil
	}
	return s.explain(err)
}

func (s *s3Storage) lockedUntil(ctx context.Context, id blob.ID) (time.Time, error) {
	reply, err := s.client.GetObjectRetention(ctx, &s3.GetObjectRetentionInput{Bucket: &s.location.Bucket, Key: s.key(id)}, sdkRetries(ctx))
	if err != nil || reply.Retention == nil {
		return time.Time{}, s.explain(err)
	}
	return aws.ToTime(reply.Retention.RetainUntilDate), nil
}
