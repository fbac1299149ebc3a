package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

// wholeFile is the length that reads a file to its end.
const wholeFile = -1

// storage is how the repository calls its back end.
type storage struct {
	backend blob.Storage
	// ofCopy has errors say "the copy", so that the admin looks at the right disk.
	ofCopy bool
	// giveUp, if set, ends every call, also those that outlive their own context.
	giveUp context.Context
	// dateFiles is that of the Options.
	dateFiles bool
	// failure is the first write of data that failed. Backups that run side by
	// side share packs, so one could otherwise be committed while its data lay
	// in a pack that another had lost.
	failure atomic.Pointer[error]
}

func (s *storage) name() string {
	if s.ofCopy {
		return "the copy"
	}
	return "the repository"
}

func (s *storage) fail(err error) { s.failure.CompareAndSwap(nil, &err) }

// err returns the failure that ended writing, if any.
func (s *storage) err() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// call makes one request. If a context has ended, its cause is the error.
func (s *storage) call(ctx context.Context, request func(context.Context) error) error {
	if s.giveUp != nil {
		if err := context.Cause(s.giveUp); err != nil {
			return err
		}
		var cancel context.CancelCauseFunc
		ctx, cancel = context.WithCancelCause(ctx)
		defer cancel(nil)
		defer context.AfterFunc(s.giveUp, func() { cancel(context.Cause(s.giveUp)) })()
	}
	if err := context.Cause(ctx); err != nil {
		return err
	}
	err := request(ctx)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// get makes a single read, whose failure is no evidence of damage. See fetch.
func (s *storage) get(ctx context.Context, id blob.ID, offset, length int64) ([]byte, error) {
	var out outputBuffer
	out.Grow(int(max(0, length, wholeFile-length)) + bytes.MinRead) // The last is the n of upTo.
	err := s.call(ctx, func(ctx context.Context) error { return s.backend.GetBlob(ctx, id, offset, length, &out) })
	return out.Bytes(), err
}

// fetch reads a file, or a part of it, until accept finds the bytes authentic.
func (s *storage) fetch(ctx context.Context, id blob.ID, offset, length int64, accept func([]byte) error) error {
	return confirmDamage(id, func() error {
		data, err := s.get(ctx, id, offset, length)
		if err != nil {
			return err
		}
		if err := accept(data); err != nil {
			return notAuthentic{err}
		}
		return nil
	})
}

// stat returns ErrDamaged for a file that is missing each time it asks.
func (s *storage) stat(ctx context.Context, id blob.ID) (found blob.Metadata, err error) {
	err = confirmDamage(id, func() error {
		return s.call(ctx, func(ctx context.Context) (err error) {
			found, err = s.backend.GetMetadata(ctx, id)
			return err
		})
	})
	return found, err
}

// putNote writes a file on which no stored data depends.
func (s *storage) putNote(ctx context.Context, id blob.ID, data blob.Bytes) error {
	var opts blob.PutOptions
	if s.dateFiles {
		opts.SetModTime = time.Now()
	}
	err := s.call(ctx, func(ctx context.Context) error { return s.backend.PutBlob(ctx, id, data, opts) })
	switch {
	case err == nil:
		return nil
	case diskFull(err) && !errors.As(err, new(bucketFull)):
		return fmt.Errorf("write to %s: %w\nits disk is full: make room, then run the command again; the finished backups are unharmed", s.name(), err)
	}
	return fmt.Errorf("write to %s: %w", s.name(), err)
}

// putData outlives its context: a pack is shared, and an interrupted run still
// has its checkpoint to save. After one failure it writes nothing more.
func (s *storage) putData(ctx context.Context, id blob.ID, data blob.Bytes) error {
	if err := s.err(); err != nil {
		return err
	}
	if err := s.putNote(context.WithoutCancel(ctx), id, data); err != nil {
		s.fail(err)
		return s.err()
	}
	return nil
}

func (s *storage) remove(ctx context.Context, id blob.ID) error {
	if err := s.call(ctx, func(ctx context.Context) error { return s.backend.DeleteBlob(ctx, id) }); err != nil {
		return fmt.Errorf("delete from %s: %w", s.name(), err)
	}
	return nil
}

// tryRemove removes a file that does no harm if it stays, since maintenance finds it.
func (s *storage) tryRemove(ctx context.Context, id blob.ID) {
	_ = s.remove(withFewRetries(context.WithoutCancel(ctx)), id)
}

// list returns our own files under a prefix. It may be out of date.
func (s *storage) list(ctx context.Context, prefix blob.ID) (listing, error) {
	found := listing{}
	err := s.call(ctx, func(ctx context.Context) error {
		return s.backend.ListBlobs(ctx, prefix, func(file blob.Metadata) error {
			if kindOf(file.BlobID) != foreignFile {
				found[file.BlobID] = file
			}
			return nil
		})
	})
	if err != nil {
		return nil, fmt.Errorf("list %s's files: %w", s.name(), err)
	}
	return found, nil
}

type outputBuffer struct{ bytes.Buffer }

func (b *outputBuffer) Length() int { return b.Len() }

type blobBytes []byte

func (b blobBytes) Length() int                        { return len(b) }
func (b blobBytes) Reader() io.ReadSeekCloser          { return wholeReader{bytes.NewReader(b)} }
func (b blobBytes) WriteTo(w io.Writer) (int64, error) { return bytes.NewReader(b).WriteTo(w) }
