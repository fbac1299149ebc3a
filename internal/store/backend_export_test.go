package store

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

var ErrBackendTryAgain = errTryAgain

func UpTo(n int64) int64 { return upTo(n) }

func OpenBackend(ctx context.Context, at Location, create bool) (blob.Storage, error) {
	return at.open(ctx, Credentials{}, create)
}

func OpenBackendWith(ctx context.Context, at Location, access Credentials) (blob.Storage, error) {
	return at.open(ctx, access, true)
}

// Hurried makes a back end try three times with hardly a pause, and list in
// pages of four names.
func Hurried(ctx context.Context) context.Context {
	l := limitsOf(ctx)
	l.attempts, l.firstPause, l.pageSize, l.emptyPages = 3, time.Millisecond, 4, 10
	return withLimits(ctx, l)
}

func StallingAfter(ctx context.Context, limit time.Duration) context.Context {
	l := limitsOf(ctx)
	l.networkStall, l.diskStall = limit, limit
	return withLimits(ctx, l)
}

func BlobOf(content string) blob.Bytes { return blobBytes(content) }

func ReadBlob(ctx context.Context, st blob.Storage, id blob.ID, offset, length int64) (string, error) {
	var out outputBuffer
	out.WriteString("left from before")
	err := st.GetBlob(ctx, id, offset, length, &out)
	return out.String(), err
}

// ReplaceLink stands in for the file system when a directory's storage makes a link.
func ReplaceLink(st blob.Storage, link func(folder *os.Root, from, to string) error) {
	st.(*diskStorage).link = link
}

func NoLinks(*os.Root, string, string) error { return errors.ErrUnsupported }

func SweepUnfinishedBlobs(root string) int64 {
	return sweepUnfinished(root, -time.Hour)
}
