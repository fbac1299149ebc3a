package engine

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// DefaultStructureWithin is the time in which a rotation walks every backup.
const DefaultStructureWithin = 30 * 24 * time.Hour

// Rotation makes a verification follow the change. It checks what is new in each new backup,
// all backups of the resources whose turn it is, and the next share of the packs. At any
// sign of damage it checks every backup, so what it reports is as complete as without it.
type Rotation struct {
	// StructureWithin is the time in which each resource has its turn.
	StructureWithin time.Duration
	// Interval is the usual time between two checks. It only serves to say when a round will end.
	Interval time.Duration
}

// Round says how far a rotation has come.
type Round struct {
	// Percent of the round that Began then is done. It is expected to end at Ends.
	Percent float64   `json:"percent"`
	Began   time.Time `json:"began"`
	Ends    time.Time `json:"ends"`
	// Advanced is the start of the last check that took a share.
	Advanced time.Time `json:"advanced"`
	// AllSince is the start of the last round that has ended, if any has. Whatever is older
	// has been checked since.
	AllSince time.Time `json:"allSince,omitzero"`
}

// next is the position at which the next check begins.
func (r Round) next() float64 { return math.Mod(r.Percent, 100) }

// advanced returns the round after a check of a share of it.
func (r Round) advanced(share float64, now time.Time) Round {
	if r.next() == 0 || share >= 100 {
		r.Percent, r.Began = 0, now
	}
	r.Percent, r.Advanced = r.Percent+share, now
	// Shares such as a third do not add up exactly.
	if r.Percent > 100-1e-9 {
		r.Percent, r.Ends, r.AllSince = 100, now, r.Began
	}
	return r
}

// expecting sets Ends for checks that each take a share, an interval apart.
func (r Round) expecting(share float64, now time.Time, interval time.Duration) Round {
	const longest = 100 * 365 * 24 * time.Hour
	checks := math.Ceil((100-r.Percent)/share - 1e-9)
	r.Ends = now.Add(time.Duration(min(checks*float64(interval), float64(longest))))
	return r
}

// structureShare is the percentage of the resources that a check takes after a gap. A round is
// shorter than StructureWithin by one gap, or by a fifteenth if that is more, since a resource
// whose turn has come waits for the next check.
func (r Rotation) structureShare(gap time.Duration) float64 {
	round := r.StructureWithin - max(gap, r.StructureWithin/15)
	if gap >= round {
		return 100
	}
	return 100 * float64(gap) / float64(round)
}

// Walked counts the backups that a check in rotation has looked into.
type Walked struct {
	// New are those whose changes it checked, and InTurn those that it checked whole.
	New    int `json:"new"`
	InTurn int `json:"inTurn"`
}

// storedVerification is the record of a verification: its summary, and what the next needs to know.
type storedVerification struct {
	VerifySummary
	// Lineage is that of the repository which was checked.
	Lineage uint32 `json:"lineage,omitempty"`
	// Checked has the checkMark of each resource's newest backup, one after the other.
	Checked []byte `json:"checked,omitempty"`
	// NewestPack is the time after which a pack has not been read back as a new one.
	NewestPack time.Time          `json:"newestPack,omitzero"`
	IndexFiles []store.IndexFiles `json:"indexFiles,omitempty"`
}

// withoutRotation leaves the result alone, which is all that holds for a copy.
func (s storedVerification) withoutRotation() storedVerification {
	s.Structure, s.Data = Round{}, Round{}
	return storedVerification{VerifySummary: s.VerifySummary}
}

// checkMark stands for a backup as it is. An erasure keeps the ID and changes the root.
type checkMark [6]byte

func markOf(record store.Record) checkMark {
	sum := sha256.Sum256([]byte(record.ID + " " + string(record.Root)))
	return checkMark(sum[:])
}

func marksOf(series [][]store.Record) (marks []byte) {
	for _, records := range series {
		mark := markOf(records[len(records)-1])
		marks = append(marks, mark[:]...)
	}
	return marks
}

// groupByResource keeps the order of the records.
func groupByResource(records []store.Record) (series [][]store.Record) {
	places := map[Resource]int{}
	for _, record := range records {
		i, known := places[ResourceOf(&record)]
		if !known {
			i, places[ResourceOf(&record)], series = len(series), len(series), append(series, nil)
		}
		series[i] = append(series[i], record)
	}
	return series
}

// turn is the work of one check in rotation.
type turn struct {
	// whole has the backups to walk, by resource, and changed those to compare with a neighbour.
	whole   [][]store.Record
	changed []comparison
	walked  Walked
}

// comparison is a backup to check, and another that is sound or is checked in the same turn.
type comparison struct{ base, record store.Record }

// planTurn takes the resources in an arc whole. rewritten says of a
// backup that it may have been stored since the last check, although a newer one was checked.
func planTurn(series [][]store.Record, checked []byte, arc store.Arc, rewritten func(store.Record) bool) (t turn) {
	marks := map[checkMark]bool{}
	for mark := range slices.Chunk(checked, len(checkMark{})) {
		if len(mark) == len(checkMark{}) {
			marks[checkMark(mark)] = true
		}
	}
	for _, records := range series {
		last := slices.IndexFunc(records, func(record store.Record) bool { return marks[markOf(record)] })
		switch {
		case last < 0:
			t.whole, t.walked.New = append(t.whole, records), t.walked.New+len(records)
		case arc.Has(records[0].Source + " " + records[0].ResourceID):
			t.whole, t.walked.InTurn = append(t.whole, records), t.walked.InTurn+len(records)
		default:
			// Each is compared with its neighbour on the side of the one that is known to be sound.
			for i, record := range records {
				if i > last {
					t.changed = append(t.changed, comparison{records[i-1], record})
				} else if i < last && rewritten(record) {
					t.changed = append(t.changed, comparison{records[i+1], record})
				}
			}
		}
	}
	t.walked.New += len(t.changed)
	// What was committed together lies in the same packs.
	slices.SortFunc(t.changed, func(a, b comparison) int { return a.record.Time.Compare(b.record.Time) })
	return t
}

// share is the part of a round that one check takes, and how far the rotation is after it.
type share struct {
	last  *storedVerification
	arc   store.Arc
	round Round
}

// nextShare returns nil if the check has to take every backup.
func (e *Engine) nextShare(ctx context.Context, rotation *Rotation) *share {
	if rotation == nil || e.repo.IsSmall() || e.repo.ReadOnly() {
		return nil
	}
	// Whatever keeps the record from being read, the check of every backup meets it too.
	last, _ := e.lastVerification(ctx)
	if last == nil || !last.OK || last.Repaired || len(last.IndexFiles) == 0 {
		return nil
	}
	now := e.repo.Now()
	percent := rotation.structureShare(now.Sub(last.Started).Abs())
	if percent >= 100 {
		return nil
	}
	arc, round := store.Arc{From: last.Structure.next(), To: last.Structure.next() + percent}, last.Structure.advanced(percent, now)
	// What is owed beyond the end of a round, as after a pause, begins the next one.
	if round.Percent == 100 {
		arc.To = max(arc.To, 100)
	}
	if arc.To > 100 {
		round = round.advanced(arc.To-100, now)
	}
	return &share{last: last, arc: arc, round: round.expecting(rotation.structureShare(rotation.Interval), now, rotation.Interval)}
}

// errCheckAll ends the check of a share that has met a sign of damage.
var errCheckAll = errors.New("every backup has to be checked")

func (t *treeChecker) checkShare(ctx context.Context, v *Verification, share *share, series [][]store.Record, progress *Progress) error {
	snapshots := t.checker.Catalog().IDs(store.Snapshot)
	unpinned := slices.ContainsFunc(slices.Concat(series...), func(record store.Record) bool { return !snapshots[record.Snapshot] })
	if unpinned || v.Harmed() || len(t.checker.Damaged()) > 0 || t.checker.LacksAny(share.last.IndexFiles) {
		return errCheckAll
	}
	work := planTurn(series, share.last.Checked, share.arc, func(record store.Record) bool {
		return t.checker.WrittenAfter(record.Root, share.last.Started)
	})
	progress.Queued.Add(int64(len(work.changed)))
	if err := t.checkComparisons(ctx, work.changed, progress); err != nil {
		return err
	}
	affected, err := t.checkBackups(ctx, work.whole, snapshots, progress)
	if len(affected) > 0 && err == nil {
		return errCheckAll
	}
	// The counts are copied, or the result would keep all of the work in memory.
	v.Walked, v.Structure = new(work.walked), share.round
	return err
}

// packTurn says which packs come next, or is nil for a random sample.
func packTurn(last *storedVerification, opts VerifyOptions) *store.PackTurn {
	switch {
	case opts.Rotation == nil:
		return nil
	case last == nil:
		return &store.PackTurn{}
	}
	return &store.PackTurn{From: last.Data.next(), NewAfter: last.NewestPack}
}

// noteRounds makes the record of a verification. What it has not done itself, it takes over from the last.
func noteRounds(v *Verification, last *storedVerification, checker *store.Checker, series [][]store.Record, opts VerifyOptions) storedVerification {
	last = cmp.Or(last, new(storedVerification))
	stored := storedVerification{NewestPack: last.NewestPack}
	v.Data = last.Data
	if opts.Backup != "" {
		v.Structure = last.Structure
		stored.VerifySummary = v.VerifySummary
		return stored
	}
	if v.Walked == nil {
		v.Structure = last.Structure.advanced(100, v.Started)
	}
	if opts.ReadPercent >= 100 || opts.ReadPercent > 0 && opts.Rotation != nil {
		v.Data = v.Data.advanced(opts.ReadPercent, v.Started)
		if opts.Rotation != nil {
			v.Data = v.Data.expecting(opts.ReadPercent, v.Started, opts.Rotation.Interval)
		}
		// A pack that a wrong clock has dated must not hide those that come before its time.
		stored.NewestPack = checker.NewestPack()
		if stored.NewestPack.After(v.Started) {
			stored.NewestPack = v.Started
		}
	}
	stored.VerifySummary, stored.Checked, stored.IndexFiles = v.VerifySummary, marksOf(series), checker.IndexFiles()
	return stored
}
