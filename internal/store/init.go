package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kopia/kopia/repo"
	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"
)

// Init creates a repository. It changes nothing if the location has one.
func Init(ctx context.Context, at Location, passphrase string) error {
	return InitLocked(ctx, at, passphrase, Lock{})
}

// InitLocked creates a repository whose objects are locked, unless lock is
// zero. The key file comes last, so after a crash there is a whole repository
// or none, and Init can be run again. Of two that run at once, one gets ErrExists.
func InitLocked(ctx context.Context, at Location, passphrase string, lock Lock) error {
	if err := lock.check(at); err != nil {
		return err
	}
	st, err := at.open(ctx, true)
	if err != nil {
		return err
	}
	defer st.Close(ctx)

	err = checkVacant(ctx, st)
	if err == nil {
		err = create(ctx, at, st, passphrase, lock)
	}
	switch {
	case errors.Is(err, blob.ErrBlobAlreadyExists):
		return fmt.Errorf("%s: %w\nuse `tidemark repo connect` to open it, or choose another location", at, ErrExists)
	case err != nil:
		return fmt.Errorf("create a repository in %s: %w", at, err)
	}
	return nil
}

// checkVacant asks in several ways, since any one answer may be wrong. It returns
// blob.ErrBlobAlreadyExists for a key file.
func checkVacant(ctx context.Context, st blob.Storage) error {
	if _, err := readUniqueID(ctx, st); err == nil {
		return blob.ErrBlobAlreadyExists
	} else if !errors.Is(err, ErrNoRepo) {
		return err
	}
	var hasIndex, hasKey bool
	// The first epoch's index, or its compaction, stays for good. The key file
	// is asked for last, because another machine would have written it first.
	for _, prefix := range []blob.ID{"xn0_", "xs0_", format.KopiaRepositoryBlobID} {
		err := st.ListBlobs(ctx, prefix, func(b blob.Metadata) error {
			hasIndex, hasKey = hasIndex || isIndex(b.BlobID), hasKey || b.BlobID == format.KopiaRepositoryBlobID
			return nil
		})
		if err != nil {
			return err
		}
	}
	switch {
	case hasKey:
		return blob.ErrBlobAlreadyExists
	case hasIndex:
		return fmt.Errorf("%w, but its key file %s is missing\nput that file back, or choose another location", ErrExists, format.KopiaRepositoryBlobID)
	}
	return nil
}

// create makes a repository in memory, and then stores it. Whoever creates the key
// file has won. Until then, nothing that is there is replaced or deleted.
func create(ctx context.Context, at Location, st blob.Storage, passphrase string, lock Lock) error {
	staged := &stagedRepo{Storage: st, written: map[blob.ID]blobBytes{}}
	r := newRepo(at, staged, Options{})
	err := repo.Initialize(ctx, r.storage, &repo.NewRepositoryOptions{
		BlockFormat:  format.ContentFormat{Hash: hashAlgorithm},
		ObjectFormat: format.ObjectFormat{Splitter: chunkSplitter},
	}, passphrase)
	if err != nil {
		return err
	}

	bucket, isBucket := st.(*s3Storage)
	if lock != (Lock{}) {
		r.kopia, err = r.openKopia(ctx, passphrase)
		if err != nil {
			return err
		}
		defer r.Close(ctx)
		r.useLock(bucket, lockSettings{Lock: lock, Since: r.Now()})
		if err := writeNote(ctx, r, lockNote, r.lock); err != nil {
			return err
		}
		if err := offerLockNote(ctx, bucket, staged.written[lockNote]); err != nil {
			return err
		}
	} else if isBucket {
		// An attempt with a lock may have left its note.
		staged.deleted = append(staged.deleted, lockNote)
	}

	err = createKeyFile(ctx, st, staged.written[format.KopiaRepositoryBlobID])
	if errors.Is(err, blob.ErrBlobAlreadyExists) && lock != (Lock{}) {
		withdrawLockNote(ctx, bucket, staged.written[lockNote])
	}
	if err != nil {
		return err
	}
	if err := staged.storeRest(ctx); err != nil {
		return fmt.Errorf("%w\nthe repository is unfinished and holds no backup: delete its file %s before you try again", err, format.KopiaRepositoryBlobID)
	}
	return nil
}

// offerLockNote writes the note before the key file, so that no crash leaves a
// repository that is silently unlocked. A note that is there may be the winner's,
// so it stays until this attempt has won.
func offerLockNote(ctx context.Context, bucket *s3Storage, note blobBytes) error {
	retention := bucket.lock()
	err := bucket.PutBlob(ctx, lockNote, note, blob.PutOptions{DoNotRecreate: true})
	if errors.Is(err, blob.ErrBlobAlreadyExists) {
		err = bucket.extendLock(ctx, lockNote, retention)
	}
	if err != nil {
		return err
	}
	// Some servers accept the request and ignore its lock.
	until, err := bucket.lockedUntil(ctx, lockNote)
	if err == nil && !until.Before(retention.RetainUntilDate.Add(-time.Hour)) {
		return nil
	}
	// A winner without a lock deletes the note.
	if _, err := readUniqueID(ctx, bucket); err == nil {
		withdrawLockNote(ctx, bucket, note)
		return blob.ErrBlobAlreadyExists
	}
	return cmp.Or(err, errors.New("the server did not lock what was written\ncheck that it supports object lock, and that the bucket has it enabled"))
}

// withdrawLockNote removes the loser's note from a repository without a lock, which
// would refuse to be written to. A winner with a lock writes its own over it, and
// a deletion could hit that one.
func withdrawLockNote(ctx context.Context, bucket *s3Storage, note blobBytes) {
	if until, err := bucket.lockedUntil(ctx, format.KopiaRepositoryBlobID); until.After(time.Now()) || errors.Is(err, errTryAgain) {
		return
	}
	if same, _ := holds(ctx, bucket, lockNote, note); same {
		_ = bucket.DeleteBlob(ctx, lockNote) // The next backup names a note that stays.
	}
}

func createKeyFile(ctx context.Context, st blob.Storage, key blobBytes) error {
	began := time.Now()
	err := st.PutBlob(ctx, format.KopiaRepositoryBlobID, key, blob.PutOptions{DoNotRecreate: true})
	if _, isBucket := st.(*s3Storage); err != nil || !isBucket {
		return err
	}
	// On a server that ignores the condition, a rival who has just found the place
	// empty is about to write. It gets twice the time that this write took.
	pauseFor(ctx, min(max(2*time.Since(began), 250*time.Millisecond), 5*time.Second))
	same, err := holds(ctx, st, format.KopiaRepositoryBlobID, key)
	if err == nil && !same {
		return blob.ErrBlobAlreadyExists
	}
	return err
}

// holds reports whether a blob has this content.
func holds(ctx context.Context, st blob.Storage, id blob.ID, content []byte) (bool, error) {
	var stored outputBuffer
	err := st.GetBlob(ctx, id, 0, -1, &stored)
	return err == nil && bytes.Equal(stored.Bytes(), content), err
}

// stagedRepo is an empty storage that keeps a new repository's changes in memory.
type stagedRepo struct {
	blob.Storage
	written map[blob.ID]blobBytes
	deleted []blob.ID
}

func (s *stagedRepo) PutBlob(_ context.Context, id blob.ID, data blob.Bytes, _ blob.PutOptions) error {
	var content bytes.Buffer
	_, err := data.WriteTo(&content)
	s.written[id] = content.Bytes()
	return err
}

func (s *stagedRepo) DeleteBlob(_ context.Context, id blob.ID) error {
	s.deleted = append(s.deleted, id)
	return nil
}

// GetBlob is asked only for whole blobs.
func (s *stagedRepo) GetBlob(_ context.Context, id blob.ID, _, _ int64, out blob.OutputBuffer) error {
	content, ok := s.written[id]
	if !ok {
		return blob.ErrBlobNotFound
	}
	out.Reset()
	_, err := out.Write(content)
	return err
}

// ListBlobs hides the index of a rival who has won and begun a backup.
func (*stagedRepo) ListBlobs(context.Context, blob.ID, func(blob.Metadata) error) error { return nil }

// storeRest makes the changes other than the key file.
func (s *stagedRepo) storeRest(ctx context.Context) error {
	for id, content := range s.written {
		if id == format.KopiaRepositoryBlobID {
			continue
		}
		if err := s.Storage.PutBlob(ctx, id, content, blob.PutOptions{}); err != nil {
			return err
		}
	}
	for _, id := range s.deleted {
		if err := s.Storage.DeleteBlob(ctx, id); err != nil {
			return err
		}
	}
	return nil
}
