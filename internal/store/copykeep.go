package store

import (
	"math"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// KeptBackup is a backup that a copy has and the original does not.
type KeptBackup struct {
	Brief
	// Since is when the copy first saw it gone, and Until when its delay ends.
	Since time.Time `json:"since"`
	Until time.Time `json:"until,omitzero"`
	// Lost says that the original has no sign of its deletion. The copy then keeps it
	// without any limit.
	Lost bool `json:"lost,omitempty"`
	// Held says that its resource has come under a hold, during which no delay ends.
	Held bool `json:"held,omitempty"`
}

// backupRoot tells a backup from one that was rewritten under its ID.
type backupRoot struct {
	id   string
	root ObjectID
}

func versionOf(record Record) backupRoot { return backupRoot{record.ID, record.Root} }

func versionsOf(records []Record) map[backupRoot]bool {
	versions := make(map[backupRoot]bool, len(records))
	for _, record := range records {
		versions[versionOf(record)] = true
	}
	return versions
}

func recordsOf(kept []keptRecord) (records []Record) {
	for _, k := range kept {
		records = append(records, k.Record)
	}
	return records
}

// without leaves out some versions, and all but the last sighting of each other one.
func without(kept []keptRecord, unwanted map[backupRoot]bool) (rest []keptRecord) {
	seen := map[backupRoot]bool{}
	for _, k := range slices.Backward(kept) {
		if version := versionOf(k.Record); !unwanted[version] && !seen[version] {
			seen[version], rest = true, append(rest, k)
		}
	}
	slices.Reverse(rest)
	return rest
}

// describeKept takes the holds from a catalog.
func describeKept(kept []keptRecord, delay time.Duration, c *Catalog) []KeptBackup {
	described := make([]KeptBackup, len(kept))
	for i, k := range kept {
		described[i] = KeptBackup{Brief: briefOf(&k.Record), Since: k.Since, Lost: k.lost, Held: len(c.HoldsOn(&k.Record)) > 0}
		if !k.lost && !described[i].Held {
			described[i].Until = k.Since.Add(delay)
		}
	}
	slices.SortStableFunc(described, func(a, b KeptBackup) int { return a.Started.Compare(b.Started) })
	return described
}

// keeping is what a run needs in order to decide which backups the copy keeps, and until when.
type keeping struct {
	history *copyHistory
	// tips are the catalogs of the history's tips, in their order.
	tips    []*Catalog
	options CopyOptions
	// copyNow and originalNow are the present by the clocks of the two storages, or zero.
	copyNow, originalNow time.Time
	// dropAll ends the delay of everything that an earlier run has seen gone.
	dropAll bool
}

// listed returns the backups that the original had at the last run.
func (k *keeping) listed() (records []Record) {
	seen := map[backupRoot]bool{}
	for _, c := range k.tips {
		for _, record := range c.Records(Backup, nil) {
			if !seen[versionOf(record)] {
				seen[versionOf(record)], records = true, append(records, record)
			}
		}
	}
	return records
}

// account fills in what a new state says of backups, given the catalog that it has. It
// makes no request.
func (k *keeping) account(state *copyState, now *Catalog) {
	state.Follows = nil
	for i, tip := range k.history.tips() {
		// A state that was not read whole is tried again by the next run.
		if len(k.tips[i].Damaged) == 0 {
			state.Follows = append(state.Follows, tip.id)
		}
	}
	listed := slices.DeleteFunc(now.Records(Backup, nil), func(r Record) bool { return slices.Contains(state.Withheld, r.ID) })
	state.Backups, state.Surplus = len(listed), surplusIn(listed)
	k.sortGone(state, now, listed)
	k.judge(state, listed)
	state.Horizon = k.history.horizon
	if state.Alarm == nil {
		state.Horizon = k.horizon(state.Time)
	}
	_, expired := k.outlook(state, now)
	state.renewOrEnd(expired, func(r *Record) bool { return len(now.HoldsOn(r)) > 0 })
}

// sortGone tells the backups that were deleted from those that were lost. Absence is no
// evidence: a deletion leaves a removal, or the mark of a merge on the backup's batch.
func (k *keeping) sortGone(state *copyState, now *Catalog, listed []Record) {
	present, ids := versionsOf(listed), map[string]bool{}
	for _, record := range listed {
		ids[record.ID] = true
	}
	// The merged batch that has a backup may be the one that cannot be read.
	readWhole := len(now.Damaged)+len(now.unreadable)+len(now.goneBatches) == 0
	merged := map[string]bool{}
	for _, c := range k.tips {
		givenUp := func(id content.ID) bool { return c.givenUp[id] || now.givenUp[id] }
		for _, b := range c.batches {
			if readWhole && now.wasMerged(b.ContentID) && !givenUp(b.ContentID) {
				for i := range b.records {
					merged[b.records[i].ID] = true
				}
			}
		}
	}

	var gone []keptRecord
	for _, record := range k.listed() {
		gone = append(gone, keptRecord{Record: record, Since: state.Time})
	}
	state.Deleted, state.Lost = nil, nil
	for _, g := range without(slices.Concat(gone, k.history.lost()), present) {
		if k.options.DropLost || ids[g.ID] || now.isRemoved(&g.Record) || merged[g.ID] && !g.lost {
			state.Deleted = append(state.Deleted, keptRecord{Record: g.Record, Since: state.Time})
		} else {
			g.lost = true
			state.Lost = append(state.Lost, g)
		}
	}
}

// horizon returns the newest state whose deletions have waited for the delay.
func (k *keeping) horizon(now time.Time) blob.ID {
	horizon := k.history.horizon
	firstWaiting, waits := math.MaxInt, !k.dropAll
	for _, s := range slices.Backward(k.history.states) {
		// A time in the future was written by a wrong clock. That state waits as long as the next.
		if !k.dropAll && !k.isFromFuture(s, now) {
			waits = !k.hasWaited(s, now)
		}
		if waits && s.id != horizon {
			firstWaiting = s.generation()
		}
	}
	for _, s := range k.history.states {
		if s.generation() < firstWaiting {
			horizon = s.id
		}
	}
	return horizon
}

func (k *keeping) isFromFuture(s *copyState, now time.Time) bool {
	return s.Time.Sub(now) > Grace || !k.copyNow.IsZero() && s.stored.Sub(k.copyNow) > Grace
}

// hasWaited asks the clocks of both storages as well, so that one which jumps ahead ends no delay.
func (k *keeping) hasWaited(s *copyState, now time.Time) bool {
	delay := k.options.Delay
	return now.Sub(s.Time) >= delay &&
		(k.copyNow.IsZero() || k.copyNow.Sub(s.stored) >= delay-maxSkew) &&
		(k.originalNow.IsZero() || k.originalNow.Sub(s.Time) >= delay-maxSkew)
}

// outlook returns the backups that a copy keeps once it has a new state, and those that it
// then lets go.
func (k *keeping) outlook(state *copyState, now *Catalog) (kept, expired []keptRecord) {
	present := versionsOf(now.Records(Backup, nil))
	kept = without(slices.Concat(k.history.deletedAfter(state.Horizon), state.Deleted, state.Lost), present)
	for _, record := range kept {
		present[versionOf(record.Record)] = true
	}
	return kept, without(k.history.deletedAfter(k.history.horizon), present)
}
