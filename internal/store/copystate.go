package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// The files that only a copy has. They are in the listing of the index, so it costs an
// ordinary repository nothing to find out that it is none.
const (
	// A marker makes a place a copy. Its name has the repository's ID and one of its own.
	copyMarkerPrefix blob.ID = "xz.copy."
	// The end of a copy is a take-over. It repeats the ID of the marker, and stays for good.
	copyEndPrefix   blob.ID = "xz.copy-ended."
	copyStatePrefix blob.ID = "xz.copied."
	// A partial note says that the pack in its name lacks some contents.
	partialPrefix blob.ID = "xz.copy-part."
	// A resend note says that a verification found the file in its name damaged.
	resendPrefix   blob.ID = "xz.damaged."
	spareKeyPrefix blob.ID = "xz.key."
)

func endOfCopy(marker blob.ID) blob.ID {
	return copyEndPrefix + marker[strings.LastIndexByte(string(marker), '.')+1:]
}

// copyMarkers returns the markers of a repository that no take-over has ended, or with an
// empty ID those of any. Two first runs at once leave two.
func (l listing) copyMarkers(repoID string) (markers []blob.ID) {
	for id := range l {
		if strings.HasPrefix(string(id), string(copyMarkerPrefix)+repoID) && !l.has(endOfCopy(id)) {
			markers = append(markers, id)
		}
	}
	slices.Sort(markers)
	return markers
}

// copyState is the note that ends each run of a copy, and commits it. It never changes.
type copyState struct {
	id blob.ID
	// stored is when the storage says that the note was written.
	stored time.Time

	// Time is when the run looked at the original.
	Time  time.Time     `json:"time"`
	Delay time.Duration `json:"delay"`
	// Follows are the states whose backups this one has accounted for.
	Follows []blob.ID `json:"follows,omitempty"`
	// Horizon is the newest state that is older than the delay. Those before it are void.
	Horizon blob.ID `json:"horizon,omitempty"`

	// Files are the original's index files, with the notes that say how to read them.
	Files []blob.ID `json:"files"`
	// Lacking are packs that those files rely on, and that could not be copied. Withheld
	// are the IDs of the records that need something which the copy lacks.
	Lacking  []blob.ID `json:"lacking,omitempty"`
	Withheld []string  `json:"withheld,omitempty"`
	// Unread are the batches that could not be read when the state was written. They never count in
	// it: one that arrived later could remove a backup which the state lists, and none would keep that.
	Unread  []content.ID `json:"unread,omitempty"`
	Backups int          `json:"backups"`
	// Surplus of the Backups do not count towards the alarm.
	Surplus int `json:"surplus,omitempty"`
	// Confirmed is what the original's CurrentNotes said of those backups.
	Confirmed map[string]int64 `json:"confirmed,omitempty"`

	// Deleted are the backups that this run was the first to see deleted, or whose delay a
	// hold has renewed. Lost are all that the original lacks without a sign of their deletion.
	Deleted []keptRecord `json:"deleted,omitempty"`
	Lost    []keptRecord `json:"lost,omitempty"`
	// Expired has the key of each backup whose delay this run has ended.
	Expired []string `json:"expired,omitempty"`
	// Leaving has each file that the copy keeps only for its delay, and the generation that
	// first saw it deleted.
	Leaving map[blob.ID]int `json:"leaving,omitempty"`

	// Alarm is open, and AlarmGeneration is that of the state which raised it. Accepted
	// says that a person has agreed to the deletions so far.
	Alarm           *CopyAlarm `json:"alarm,omitempty"`
	AlarmGeneration int        `json:"alarmGeneration,omitempty"`
	Accepted        bool       `json:"accepted,omitempty"`
}

// keptRecord is the record of a backup that the original no longer lists.
type keptRecord struct {
	Record
	Since time.Time `json:"since"`
	// Renewed says that an earlier state saw it deleted, and that its delay would have ended.
	Renewed bool `json:"renewed,omitempty"`
	// lost is set once the record has been taken from a state's Lost.
	lost bool
}

func (k keptRecord) key() string { return k.ID + " " + string(k.Root) }

// renewOrEnd says of each backup whose delay is over whether the state keeps it all the same.
func (s *copyState) renewOrEnd(expired []keptRecord, keeps func(*Record) bool) {
	s.Expired = nil
	for _, kept := range expired {
		if keeps(&kept.Record) {
			kept.Renewed = true
			s.Deleted = append(s.Deleted, kept)
		} else {
			s.Expired = append(s.Expired, kept.key())
		}
	}
}

// newStateID takes a generation above that of every state which the run saw before it
// looked at the original. So a later generation has seen the original later, whatever
// the clocks say.
func newStateID(generation int) blob.ID {
	return blob.ID(fmt.Sprintf("%s%08d.%s", copyStatePrefix, generation, randomHex(8)))
}

// generationOf returns zero for no state.
func generationOf(state blob.ID) int {
	digits, _, _ := strings.Cut(strings.TrimPrefix(string(state), string(copyStatePrefix)), ".")
	generation, _ := strconv.Atoi(digits) // The name has matched a pattern.
	return generation
}

func (s *copyState) generation() int { return generationOf(s.id) }

// copyHistory is what the states of a copy say together.
type copyHistory struct {
	// read has every state that could be read, and damaged the others.
	read    map[blob.ID]*copyState
	damaged map[blob.ID]error
	// states are those that are not void, oldest first.
	states  []*copyState
	horizon blob.ID
	// generation is the highest of any state.
	generation int
}

const cachedStates = "copy-states"

func (r *Repo) loadHistory(ctx context.Context, files listing, earlier *copyHistory, lastTry bool) (*copyHistory, error) {
	stored := files.of(copyStateFile)
	states, failures := make([]*copyState, len(stored)), make([]error, len(stored))
	var unread []int
	for i, file := range stored {
		states[i] = earlier.read[file.BlobID]
		if states[i] == nil {
			unread = append(unread, i)
		}
	}
	err := parallel.Each(ctx, requestsAtOnce, unread, func(ctx context.Context, i int) error {
		states[i], failures[i] = r.readState(ctx, stored[i])
		if errors.Is(failures[i], blob.ErrBlobNotFound) && !lastTry {
			// Another run has removed it since the listing.
			return errStale
		}
		return ignoreDamage(failures[i])
	})
	if err != nil {
		return nil, err
	}

	h := &copyHistory{read: map[blob.ID]*copyState{}, damaged: map[blob.ID]error{}}
	for i, file := range stored {
		h.generation = max(h.generation, generationOf(file.BlobID))
		if failures[i] != nil {
			h.damaged[file.BlobID] = failures[i]
		} else {
			h.read[file.BlobID], h.horizon = states[i], max(h.horizon, states[i].Horizon)
		}
	}
	for _, s := range h.read {
		if !h.isVoid(s.id) {
			h.states = append(h.states, s)
		}
	}
	slices.SortFunc(h.states, func(a, b *copyState) int {
		return cmp.Or(a.generation()-b.generation(), a.Time.Compare(b.Time), cmp.Compare(a.id, b.id))
	})
	return h, nil
}

func (r *Repo) readState(ctx context.Context, file blob.Metadata) (*copyState, error) {
	id := file.BlobID
	state, err := openNote[copyState](r.keys, id, r.cache.read(cachedStates, string(id), 0, file.Length))
	if err != nil {
		err = r.storage.fetch(ctx, id, 0, wholeFile, func(sealed []byte) (err error) {
			state, err = openNote[copyState](r.keys, id, sealed)
			if err == nil {
				r.cache.write(cachedStates, string(id), sealed)
			}
			return err
		})
	}
	state.id, state.stored = id, file.Timestamp
	return &state, err
}

// isVoid reports whether files of a state may have been removed.
func (h *copyHistory) isVoid(state blob.ID) bool {
	return generationOf(state) <= generationOf(h.horizon) && state != h.horizon
}

// head returns the newest state. A copy whose first run has not ended has an empty one.
func (h *copyHistory) head() *copyState {
	if len(h.states) == 0 {
		return &copyState{}
	}
	return h.states[len(h.states)-1]
}

// tips returns the states that no other follows. That is the head alone, unless runs have
// overlapped or a state cannot be read.
func (h *copyHistory) tips() []*copyState {
	followed := map[blob.ID]bool{}
	for _, s := range h.read {
		for _, id := range s.Follows {
			followed[id] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(h.states), func(s *copyState) bool { return followed[s.id] })
}

// deletedAfter returns the backups that were seen deleted after a state, oldest sighting first.
//
// Of two runs that overlap, one may find a hold and renew a delay that the other ends. The other
// may have removed the backup's files by then, so the renewal does not count.
func (h *copyHistory) deletedAfter(state blob.ID) (deleted []keptRecord) {
	ended := map[string]bool{}
	for _, s := range h.states {
		for _, key := range s.Expired {
			ended[key] = true
		}
	}
	for _, s := range h.states {
		if s.generation() > generationOf(state) {
			deleted = append(deleted, s.Deleted...)
		}
	}
	return slices.DeleteFunc(deleted, func(k keptRecord) bool { return k.Renewed && ended[k.key()] })
}

// lost returns the backups that the original has lost. One may be there twice.
func (h *copyHistory) lost() (lost []keptRecord) {
	for _, s := range h.tips() {
		for _, kept := range s.Lost {
			kept.lost = true
			lost = append(lost, kept)
		}
	}
	return lost
}

// asOf returns the last state of a moment, or nil. It goes by the times and not by the
// generations, so a run whose clock was behind does not hide the states before it.
func (h *copyHistory) asOf(moment time.Time) (found *copyState) {
	// Times are shown and typed in whole seconds.
	if earliest := h.earliest(); moment.Before(earliest) && !moment.Before(earliest.Truncate(time.Second)) {
		moment = earliest
	}
	for _, s := range h.states {
		if !s.Time.After(moment) && (found == nil || !s.Time.Before(found.Time)) {
			found = s
		}
	}
	return found
}

// earliest is the first moment as of which the copy can be opened, or zero.
func (h *copyHistory) earliest() (earliest time.Time) {
	for i, s := range h.states {
		if i == 0 || s.Time.Before(earliest) {
			earliest = s.Time
		}
	}
	return earliest
}
