package store

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"golang.org/x/sync/errgroup"
)

// fileKind says what a file in the storage is for.
type fileKind int

const (
	foreignFile fileKind = iota
	packFile
	markerFile
	indexFileKind
	epochFile
	watermarkFile
	condemnationFile
	probeFile
	rosterFile
	leaseFile
	runningFile
	otherOwnFile
)

// One listing under indexPrefix shows the index, the condemnations and the
// probes. A probe sorts last, so a listing that has one was not cut short.
const (
	indexPrefix        blob.ID = "x"
	epochPrefix        blob.ID = "xe"
	condemnationPrefix blob.ID = "xz.condemned."
	probePrefix        blob.ID = "xz.probe."
	rosterPrefix       blob.ID = "tidemark.roster."
)

// Files are known by their whole name, not by kopia's one-letter prefixes: a
// bucket may also hold someone's photos.zip, or a sync tool's copy of a pack.
var fileNames = []struct {
	kind    fileKind
	pattern *regexp.Regexp
}{
	{packFile, regexp.MustCompile(`^[pq][0-9a-f]{32}-s[0-9a-f]+$`)},
	{markerFile, regexp.MustCompile(`^s(?:[0-9a-f]{2}){16,}-s[0-9a-f]+$`)},
	{indexFileKind, indexName},
	{epochFile, regexp.MustCompile(`^xe[0-9]{1,9}$`)},
	{watermarkFile, regexp.MustCompile(`^xw[0-9]+$`)},
	{condemnationFile, regexp.MustCompile(`^xz\.condemned\.[0-9a-f]{24}$`)},
	{probeFile, regexp.MustCompile(`^(?:xz|tidemark)\.probe\.[0-9a-f]{16}$`)},
	{rosterFile, regexp.MustCompile(`^tidemark\.roster\.m(?:[0-9a-f]{2}){16,32}$`)},
	{leaseFile, regexp.MustCompile(`^tidemark\.lease\.[0-9a-f]{16}$`)},
	{runningFile, regexp.MustCompile(`^tidemark\.running\.[0-9a-f]{16}$`)},
	{otherOwnFile, regexp.MustCompile(`^(?:kopia\.repository|tidemark\.(?:maintenance|lock|extended))$`)},
}

func kindOf(id blob.ID) fileKind {
	for _, name := range fileNames {
		if name.pattern.MatchString(string(id)) {
			return name.kind
		}
	}
	return foreignFile
}

// sessionOf returns the session that wrote a pack, a marker or an index file.
func sessionOf(id blob.ID) content.SessionID {
	_, rest, _ := strings.Cut(string(id), "-")
	session, _, _ := strings.Cut(rest, "-")
	return content.SessionID(session)
}

// listing is what the storage said that it holds.
type listing map[blob.ID]blob.Metadata

func (l listing) has(id blob.ID) bool {
	_, listed := l[id]
	return listed
}

// of returns the files of one kind, sorted by name.
func (l listing) of(kind fileKind) (files []blob.Metadata) {
	for id, file := range l {
		if kindOf(id) == kind {
			files = append(files, file)
		}
	}
	slices.SortFunc(files, compareBlobs)
	return files
}

// errStale says that a listing disagrees with what is known of the storage.
var errStale = errors.New("the storage's list of files is incomplete or out of date")

func staleListing(lacks blob.ID) error {
	return fmt.Errorf("%w: it lacks %s\ncheck the server and any proxy before it, then run the command again", errStale, lacks)
}

// need fails unless the listing has some files that are known to exist.
func (l listing) need(known ...blob.ID) error {
	for _, id := range known {
		if !l.has(id) {
			return staleListing(id)
		}
	}
	return nil
}

// listAttempts bounds the wait for a listing to catch up, at about six seconds.
const listAttempts = 8

// untilCurrent repeats a step for as long as it meets a stale listing.
func (r *Repo) untilCurrent(ctx context.Context, step func(lastTry bool) error) error {
	for attempt := 1; ; attempt++ {
		err := step(attempt == listAttempts)
		if !errors.Is(err, errStale) || attempt == listAttempts {
			return err
		}
		if err := r.options.machine.sleep(ctx, 25*time.Millisecond<<attempt); err != nil {
			return err
		}
	}
}

// listWith returns a listing that has some files which are known to exist.
func (r *Repo) listWith(ctx context.Context, prefix blob.ID, known ...blob.ID) (found listing, err error) {
	err = r.untilCurrent(ctx, func(bool) (err error) {
		if found, err = r.storage.list(ctx, prefix); err != nil {
			return err
		}
		return found.need(known...)
	})
	return found, err
}

// requestsAtOnce bounds small requests, and packsAtOnce the packs in memory.
const (
	requestsAtOnce = 16
	packsAtOnce    = 4
)

// inParallel stops at the first error.
func inParallel[T any](ctx context.Context, limit int, items []T, do func(context.Context, T) error) error {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(limit)
	for _, item := range items {
		group.Go(func() error {
			if err := context.Cause(groupCtx); err != nil {
				return err
			}
			return do(groupCtx, item)
		})
	}
	return group.Wait()
}
