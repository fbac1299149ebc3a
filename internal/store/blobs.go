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

	"github.com/tidemark-backup/tidemark/internal/text/lazy"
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
	abandonmentFile
	replacementFile
	probeFile
	rosterFile
	leaseFile
	runningFile
	currentFile
	copyMarkerFile
	copyEndFile
	copyStateFile
	partialFile
	resendFile
	spareKeyFile
	otherOwnFile
)

// One listing under indexPrefix shows the index, the condemnations, the notes of a
// copy and the probes. A probe sorts last, so a listing that has one was not cut short.
const (
	indexPrefix        blob.ID = "x"
	epochPrefix        blob.ID = "xe"
	abandonmentPrefix  blob.ID = "xz.abandoned."
	condemnationPrefix blob.ID = "xz.condemned."
	probePrefix        blob.ID = "xz.probe."
	replacementPrefix  blob.ID = "xz.mended."
	rosterPrefix       blob.ID = "tidemark.roster."
)

// Files are known by their whole name, not by kopia's one-letter prefixes: a
// bucket may also hold someone's photos.zip, or a sync tool's copy of a pack.
var fileNames = []nameRule{
	{packFile, "p", packName},
	{packFile, "q", packName},
	{markerFile, "s", lazy.Regexp(`^(?:[0-9a-f]{2}){16,}-s[0-9a-f]+$`)},
	{epochFile, epochPrefix, lazy.Regexp(`^[0-9]{1,9}$`)},
	{watermarkFile, "xw", lazy.Regexp(`^[0-9]+$`)},
	{condemnationFile, condemnationPrefix, lazy.Regexp(`^[0-9a-f]{24}$`)},
	{abandonmentFile, abandonmentPrefix, lazy.Regexp(`^s[0-9a-f]+$`)},
	{replacementFile, replacementPrefix, indexName},
	{copyMarkerFile, copyMarkerPrefix, lazy.Regexp(`^[0-9a-f]{16}\.[0-9a-f]{16}$`)},
	{copyEndFile, copyEndPrefix, randomName},
	{copyStateFile, copyStatePrefix, lazy.Regexp(`^[0-9]{8}\.[0-9a-f]{16}$`)},
	{partialFile, partialPrefix, lazy.Regexp(`^[pq][0-9a-f]{32}-s[0-9a-f]+$`)},
	{resendFile, resendPrefix, lazy.Regexp(`^[pqx][0-9a-z._-]+$`)},
	{spareKeyFile, spareKeyPrefix, lazy.Regexp(`^(?:[0-9a-f]{2}){16,}$`)},
	{probeFile, probePrefix, randomName},
	{indexFileKind, indexPrefix, indexName},
	{probeFile, "tidemark.probe.", randomName},
	{rosterFile, rosterPrefix, lazy.Regexp(`^m(?:[0-9a-f]{2}){16,32}$`)},
	{leaseFile, leaseNotes, randomName},
	{runningFile, runningNotes, randomName},
	{currentFile, currentNotes, randomName},
	{otherOwnFile, "", lazy.Regexp(`^(?:kopia\.repository|tidemark\.(?:maintenance|lock|logged|extended|copy\.[0-9a-f]{16}))$`)},
}

var (
	packName   = lazy.Regexp(`^[0-9a-f]{32}-s[0-9a-f]+$`)
	randomName = lazy.Regexp(`^[0-9a-f]{16}$`)
)

// nameRule says how the names with a prefix go on, if they are ours.
type nameRule struct {
	kind   fileKind
	prefix blob.ID
	rest   func() *regexp.Regexp
}

func ruleFor(id blob.ID) nameRule {
	// The last rule has no prefix, so one always applies.
	return fileNames[slices.IndexFunc(fileNames, func(rule nameRule) bool { return strings.HasPrefix(string(id), string(rule.prefix)) })]
}

func kindOf(id blob.ID) fileKind {
	if rule := ruleFor(id); rule.rest().MatchString(string(id[len(rule.prefix):])) {
		return rule.kind
	}
	return foreignFile
}

// isCopyFile reports whether opening a copy as it was can need a file that only copies have.
func isCopyFile(id blob.ID) bool {
	return slices.Contains([]fileKind{copyMarkerFile, copyEndFile, copyStateFile, partialFile, spareKeyFile}, kindOf(id))
}

// sessionOf returns the session that wrote a pack, a marker or an index file.
func sessionOf(id blob.ID) content.SessionID {
	_, rest, _ := strings.Cut(string(id), "-")
	session, _, _ := strings.Cut(rest, "-")
	return content.SessionID(session)
}

// listing is what the storage said that it holds of our own files.
type listing map[blob.ID]blob.Metadata

func (l listing) has(id blob.ID) bool {
	_, listed := l[id]
	return listed
}

// of returns the files of one kind, sorted by name.
func (l listing) of(kind fileKind) (files []blob.Metadata) {
	for id, file := range l {
		if ruleFor(id).kind == kind {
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

// mustHave fails unless the listing has the files that are known to exist.
func (l listing) mustHave(known ...blob.ID) error {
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

// listWith lists the storage until the listing has the files that are known to exist.
func (r *Repo) listWith(ctx context.Context, prefix blob.ID, known ...blob.ID) (found listing, err error) {
	err = r.untilCurrent(ctx, func(bool) (err error) {
		found, err = r.storage.list(ctx, prefix)
		if err != nil {
			return err
		}
		return found.mustHave(known...)
	})
	return found, err
}

// requestsAtOnce bounds small requests, and packsAtOnce the packs in memory.
const (
	requestsAtOnce = 16
	packsAtOnce    = 4
)
