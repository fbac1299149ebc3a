package store

import (
	"context"
	"encoding/hex"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

// Each process that stays up overwrites one note under currentNotes. A note is no record, so a
// cycle without changes commits nothing. No backup depends on one: without it, a backup only
// seems as old as it is.
const currentNotes blob.ID = "tidemark.current."

// currentNoteLasts is how long a note stays after its process has stopped writing it.
const currentNoteLasts = 90 * 24 * time.Hour

// CurrentNote is what a process that stays up has found out. It holds no name, so an erasure
// has nothing to remove from it.
type CurrentNote struct {
	// Confirmed has, by a backup's ID, when the last poll began that found its resource still
	// as the backup has it. The times are Unix seconds.
	Confirmed map[string]int64 `json:"confirmed"`
	// Upkeep is when the process's last upkeep began that did everything.
	Upkeep time.Time `json:"upkeep,omitzero"`
}

func (r *Repo) currentNoteOf(writer string) blob.ID {
	return currentNotes + blob.ID(hex.EncodeToString(r.keys.hash([]byte("current note\x00" + writer))[:8]))
}

// WriteCurrent replaces the note of a writer, which is any text that tells it from others.
func (r *Repo) WriteCurrent(ctx context.Context, writer string, note CurrentNote) error {
	if err := r.checkWritable(); err != nil {
		return err
	}
	return writeNote(ctx, r, r.currentNoteOf(writer), note)
}

// ReadCurrent returns an empty note for one that is missing or damaged.
func (r *Repo) ReadCurrent(ctx context.Context, writer string) (CurrentNote, error) {
	note, err := readNote[CurrentNote](ctx, r, r.currentNoteOf(writer))
	return note, ignoreDamage(err)
}

// Confirmed joins all notes. It says by a backup's ID when that was last found to be current.
// A copy has no notes, and answers from the state that it shows.
func (r *Repo) Confirmed(ctx context.Context) (map[string]time.Time, error) {
	if shown := r.view.Load().copy; shown != nil {
		return timesOf(shown.state.Confirmed), nil
	}
	files, err := r.storage.list(ctx, currentNotes)
	if err != nil {
		return nil, err
	}
	confirmed, err := r.joinCurrentNotes(ctx, files)
	return timesOf(confirmed), err
}

func timesOf(confirmed map[string]int64) map[string]time.Time {
	times := make(map[string]time.Time, len(confirmed))
	for id, seconds := range confirmed {
		times[id] = time.Unix(seconds, 0).UTC()
	}
	return times
}

// joinCurrentNotes takes the latest time of each backup from the notes in a listing. It
// passes over one that does not authenticate.
func (r *Repo) joinCurrentNotes(ctx context.Context, files listing) (map[string]int64, error) {
	confirmed := map[string]int64{}
	for _, file := range files.of(currentFile) {
		note, err := readNote[CurrentNote](ctx, r, file.BlobID)
		if ignoreDamage(err) != nil {
			return nil, err
		}
		for id, seconds := range note.Confirmed {
			confirmed[id] = max(confirmed[id], seconds)
		}
	}
	return confirmed, nil
}

// DropOldCurrentNotes removes the notes of processes that are long gone, as after a change of
// the number of shards. One that stays does no harm.
func (r *Repo) DropOldCurrentNotes(ctx context.Context) {
	files, _ := r.storage.list(ctx, currentNotes)
	for _, file := range files.of(currentFile) {
		if r.Now().Sub(file.Timestamp) > currentNoteLasts && r.checkWritable() == nil {
			r.storage.tryRemove(ctx, file.BlobID)
		}
	}
}
