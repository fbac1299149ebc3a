package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

// backend is embedded by every storage that Location.open returns. They all keep
// one contract, which the tests in backend_test.go hold them to.
//
// An error is one of these:
//   - blob.ErrBlobNotFound: the storage itself said that the blob is absent. A
//     gateway's page, a missing bucket and an unmounted disk do not say that.
//   - blob.ErrInvalidRange: the blob is shorter than the range that was asked for.
//   - blob.ErrBlobAlreadyExists: DoNotRecreate met a blob, and left it alone.
//   - errTryAgain: a fault that may pass has outlasted the retries.
//   - The context's error, as soon as the context ends.
//   - Any other, which says nothing about what is stored.
//
// Only the first two can be evidence of damage. A write or a deletion that ends
// in one of the last three may have happened, or may still happen.
//
// GetBlob reads the whole blob if the length is wholeFile, and only checks that it
// exists if the length is 0. With a length from upTo, it stops at the blob's end.
// Deleting an absent blob is no error. No call uses its buffers after it has returned,
// and every wait is bounded.
//
// A listing is whole, or it ends in an error, perhaps after some visits. It visits
// blobs in ascending order, each once. It also reads the kinds in that order: packs,
// then session markers, then notes, then index files. It may show names that are
// not ours, and does not fail on them.
type backend struct {
	blob.DefaultProviderImplementation
}

// ConnectionInfo holds no secret, since kopia is handed the storage already open.
func (backend) ConnectionInfo() blob.ConnectionInfo {
	return blob.ConnectionInfo{Type: kopiaIdentity}
}

// errTryAgain matches a fault that may pass by itself.
var errTryAgain = errors.New("the storage failed for the moment")

// transientError makes an error match errTryAgain, and keeps its text.
type transientError struct{ error }

func (f transientError) Unwrap() error      { return f.error }
func (transientError) Is(target error) bool { return target == errTryAgain }

// retryLimits bound the retries and the waiting of one call. They travel in its context.
type retryLimits struct {
	attempts int
	// The pause between two attempts doubles from firstPause up to maxPause.
	firstPause, maxPause time.Duration
	// networkStall and diskStall are how long an attempt may make no progress.
	networkStall, diskStall time.Duration
	// pageSize is how many names a page of a listing is asked for. emptyPages
	// is how many pages in a row may have none, as they do in a bucket that is
	// full of delete markers.
	pageSize   int32
	emptyPages int
}

var defaultLimits = retryLimits{
	attempts: 14, firstPause: 100 * time.Millisecond, maxPause: 30 * time.Second,
	networkStall: time.Minute, diskStall: 10 * time.Minute,
	pageSize: 1000, emptyPages: 10_000,
}

type limitsKey struct{}

func limitsOf(ctx context.Context) retryLimits {
	if l, ok := ctx.Value(limitsKey{}).(retryLimits); ok {
		return l
	}
	return defaultLimits
}

func withLimits(ctx context.Context, l retryLimits) context.Context {
	return context.WithValue(ctx, limitsKey{}, l)
}

// withFewRetries marks a request that should fail soon, because a mistyped address
// is likelier than an outage.
func withFewRetries(ctx context.Context) context.Context {
	l := limitsOf(ctx)
	l.attempts = min(l.attempts, 4)
	return withLimits(ctx, l)
}

// pauseAfter is partly random, so that machines that failed together do not
// all come back together.
func (l retryLimits) pauseAfter(attempt int) time.Duration {
	pause := min(l.maxPause, l.firstPause<<(attempt-1))
	return pause/2 + rand.N(pause/2)
}

// withRetries repeats a call for as long as it says errTryAgain, within the limits.
func withRetries(ctx context.Context, call func() error) error {
	l := limitsOf(ctx)
	for attempt := 1; ctx.Err() == nil; attempt++ {
		err := call()
		if err != nil && ctx.Err() != nil {
			break
		}
		if !errors.Is(err, errTryAgain) || attempt >= l.attempts {
			return err
		}
		pauseFor(ctx, l.pauseAfter(attempt))
	}
	return ctx.Err()
}

// pauseFor returns early when the context ends.
func pauseFor(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// couldBeBlob reports whether a name has only the characters that the names of
// blobs have. Most of what people and operating systems leave behind has others.
func couldBeBlob(name string) bool {
	return name != "" && name[0] != '.' && !strings.ContainsFunc(name, func(c rune) bool {
		return (c < 'a' || c > 'z') && (c < '0' || c > '9') && (c < 'A' || c > 'Z') && c != '.' && c != '_' && c != '-'
	})
}

// byteRange is the part of a blob that GetBlob was asked for.
type byteRange struct {
	offset, length int64
	// mayEndEarly says that the blob need only have the range's first byte.
	mayEndEarly bool
}

// upTo returns the length that asks for n bytes, or for the rest of a blob that ends before
// them. It saves a request for the blob's size.
func upTo(n int64) int64 { return wholeFile - n }

func newByteRange(offset, length int64) (byteRange, error) {
	switch {
	case length < wholeFile:
		wanted, err := newByteRange(offset, wholeFile-length)
		wanted.mayEndEarly = true
		return wanted, err
	case length == wholeFile:
		return byteRange{length: wholeFile}, nil
	case offset < 0 || offset+length < 0:
		return byteRange{}, fmt.Errorf("no file has %d bytes at offset %d", length, offset)
	}
	return byteRange{offset: offset, length: length}, nil
}

// within returns how many bytes the range has in a blob of some size.
func (r byteRange) within(size int64) (int64, error) {
	switch {
	case r.length < 0:
		return size, nil
	case r.mayEndEarly && r.offset < size:
		return min(r.length, size-r.offset), nil
	case r.length > 0 && r.offset+r.length > size:
		return 0, fmt.Errorf("%w: %d bytes at offset %d, in a file of %d bytes", blob.ErrInvalidRange, r.length, r.offset, size)
	}
	return r.length, nil
}

func compareBlobs(a, b blob.Metadata) int { return strings.Compare(string(a.BlobID), string(b.BlobID)) }

func visitAll(blobs []blob.Metadata, visit func(blob.Metadata) error) error {
	for _, b := range blobs {
		if err := visit(b); err != nil {
			return err
		}
	}
	return nil
}
