package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// condemnation is the note in which one run of maintenance says what a later run
// may delete. It is never taken back: whatever turns out to be needed is copied
// to a new pack. So a deletion does no harm however late it arrives.
type condemnation struct {
	Time  time.Time `json:"time"`
	Packs []blob.ID `json:"packs,omitempty"`
	// Sessions says when each dead writer was given up. That condemns all its
	// packs, also those that it writes on waking, so it is remembered for good.
	Sessions map[content.SessionID]time.Time `json:"sessions,omitempty"`
}

// condemned sums up the notes in a listing.
type condemned struct {
	notes map[blob.ID]*condemnation
	// damaged has the notes that cannot be read.
	damaged  []blob.Metadata
	packs    map[blob.ID]time.Time
	sessions map[content.SessionID]time.Time
}

func newCondemned() *condemned {
	return &condemned{notes: map[blob.ID]*condemnation{}, packs: map[blob.ID]time.Time{}, sessions: map[content.SessionID]time.Time{}}
}

// since returns when a pack was condemned.
func (c *condemned) since(pack blob.ID) (when time.Time, found bool) {
	if when, found = c.packs[pack]; found {
		return when, true
	}
	when, found = c.sessions[sessionOf(pack)]
	return when, found
}

func (c *condemned) has(pack blob.ID) bool {
	_, found := c.since(pack)
	return found
}

// abandoned reports whether a pack or a marker is of a writer that was given up.
func (c *condemned) abandoned(file blob.ID) bool {
	_, found := c.sessions[sessionOf(file)]
	return found
}

func (r *Repo) loadCondemned(ctx context.Context, files listing, earlier *condemned, lastTry bool) (*condemned, error) {
	c := newCondemned()
	for _, stored := range files.of(condemnationFile) {
		note := earlier.notes[stored.BlobID]
		if note == nil {
			read, err := readNote[condemnation](ctx, r, stored.BlobID)
			switch {
			case errors.Is(err, blob.ErrBlobNotFound) && !lastTry:
				// A newer note has taken over its sessions since the listing.
				return nil, errStale
			case errors.Is(err, ErrDamaged):
				c.damaged = append(c.damaged, stored)
				continue
			case err != nil:
				return nil, err
			}
			note = &read
		}
		c.notes[stored.BlobID] = note
		for _, pack := range note.Packs {
			c.packs[pack] = note.Time
		}
		for session, when := range note.Sessions {
			c.sessions[session] = when
		}
	}
	return c, nil
}

// writeCondemnation names the note after its time. It then sorts after those that
// it replaces, and a listing that is made meanwhile cannot miss both.
func (r *Repo) writeCondemnation(ctx context.Context, note condemnation) error {
	return writeNote(ctx, r, condemnationPrefix+blob.ID(fmt.Sprintf("%012x%s", note.Time.Unix(), randomHex(6))), note)
}
