package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
)

// To find the garbage, the collector has to walk every backup. That costs as much as the
// repository is large, so the maintenance that follows a backup does it only when there is a
// reason. Otherwise it deletes no pack and marks nothing, so a wrong guess costs only space.

const (
	// A walk is worthwhile once 1/garbageShare of the stored bytes are expected to be garbage.
	garbageShare = 20
	// It also is for joining small packs, once there are manySmallPacks, and one for every
	// contentsPerSmallPack contents that it has to visit.
	manySmallPacks       = 500
	contentsPerSmallPack = 2000
)

// lastWalk is what the maintenance note keeps of the last run that walked the backups.
type lastWalk struct {
	Started          time.Time `json:"started"`
	Finished         time.Time `json:"finished"`
	UsedBytes        int64     `json:"used"`
	UndeletableBytes int64     `json:"undeletable"`
	// ExpectedBytes is the garbage that was too young then, and an estimate of what only
	// those backups needed that have expired since.
	ExpectedBytes int64 `json:"expected"`
}

// prospect is what a walk would gain, as far as the listing and the records say.
type prospect struct {
	stored, condemned, expected int64
	smallPacks, contents        int
}

func (p prospect) worthwhile() bool {
	return p.condemned+p.expected >= p.stored/garbageShare || p.smallPacks >= max(manySmallPacks, p.contents/contentsPerSmallPack)
}

func (e *evidence) prospect(last lastWalk) prospect {
	p := prospect{expected: last.ExpectedBytes + e.expiringBytes(), contents: e.view.size()}
	for id, pack := range e.packs {
		p.stored += pack.Length
		if e.view.condemned.has(id) {
			p.condemned += pack.Length
		}
		if e.mayJoin(pack.Length, pack.Timestamp) {
			p.smallPacks++
		}
	}
	return p
}

// expiringBytes estimates the bytes that only those deleted backups need whose time is up.
// What a backup has and the next one lacks is what that one stored, less what it grew by.
func (e *evidence) expiringBytes() (bytes int64) {
	type resource struct{ source, id string }
	type point struct {
		id       string
		started  time.Time
		expiring bool
		// size is known for a deleted backup, and data for a listed one.
		size backupSize
		data []byte
	}
	series := map[resource][]point{}
	for _, d := range e.deletedBackups() {
		key, expiring := resource{d.Source, d.ResourceID}, e.expiry.now.After(d.Until) && !e.expiry.held(d.Source, d.ResourceID)
		series[key] = append(series[key], point{id: d.ID, started: d.Started, expiring: expiring, size: d.size})
	}
	for _, record := range e.catalog.find(Backup, nil) {
		key := resource{record.Source, record.ResourceID}
		series[key] = append(series[key], point{id: record.ID, started: record.Time, data: record.Data})
	}
	for _, backups := range series {
		slices.SortFunc(backups, func(a, b point) int { return cmp.Or(a.started.Compare(b.started), cmp.Compare(a.id, b.id)) })
		for i, b := range backups {
			if !b.expiring {
				continue
			}
			lost := b.size.Bytes
			if i+1 < len(backups) {
				next := sizedBackup{backups[i+1].size}
				_ = quickjson.Unmarshal(backups[i+1].data, &next) // Without data, the size stays.
				lost += next.Stats.AddedBytes - next.Stats.Bytes
			}
			bytes += max(0, lost)
		}
	}
	return bytes
}

// mustCollect reports whether something is unfinished that only a walk can put right:
// an erasure, a repair, or what a process has left that died or was paused.
func (e *evidence) mustCollect(last lastWalk) bool {
	c, condemned := e.catalog, e.view.condemned
	for _, note := range condemned.notes {
		if note.Time.After(last.Finished) {
			return true
		}
	}
	return e.postponed != "" || len(c.PendingErasures()) > 0 ||
		len(e.abandoned)+len(e.deadSessions())+len(condemned.damaged) > 0 || len(e.view.listing.of(replacementFile)) > 0 ||
		len(c.goneBatches)+len(c.unmarked)+len(c.unreadable) > 0 ||
		slices.ContainsFunc(c.batches, func(b batch) bool { return !e.view.usable(b.Info) }) ||
		e.view.isForgetting()
}

// walkDue allows for a nightly job whose hour varies. A time in the future was
// written by a wrong clock.
func walkDue(last lastWalk, now time.Time, every time.Duration) bool {
	return now.Sub(last.Started).Abs() >= every-(24*time.Hour-Grace)
}

// planWithoutWalk plans only for the records, the index and small files. It knows nothing of
// what the backups need, so it names no pack and no content.
func (g *gcPass) planWithoutWalk(e *evidence, last lastWalk, gain prospect) Plan {
	p := Plan{
		Expire: e.expiring(), Merge: e.toMerge, Index: g.planIndex(e.view, e.expiry.now, forgotten{}),
		UsedBytes: last.UsedBytes, UndeletableBytes: last.UndeletableBytes, StoredBytes: gain.stored, WaitingBytes: gain.condemned,
		withoutWalk: true, expectedBytes: gain.expected,
	}
	p.planTidying(e)
	return p
}

// maintainWithoutWalk does a run's work if the garbage may wait, and otherwise nothing.
//
// It spares the download of index files that r has in memory. They may be from the cache, which must
// never tell maintenance to delete. So it fetches the files that may stand in for merged ones, and
// its evidence is of no use to the collector, which gathers its own.
func (r *Repo) maintainWithoutWalk(ctx context.Context, last lastWalk, mayWait func(prospect) bool, report *Maintenance) (done bool, err error) {
	v, firstMerged := r.view.Load(), math.MaxInt
	for _, file := range v.files {
		if v.layout.supersedes(file.place) {
			firstMerged = min(firstMerged, file.place.first)
		}
	}
	g := &gcPass{fromMemory: map[blob.ID]bool{}}
	g.Repo = r.forkKnowing(func(file *indexFile) bool {
		g.fromMemory[file.id] = file.place.last < firstMerged || v.layout.supersedes(file.place)
		return g.fromMemory[file.id]
	})
	e, err := g.gatherEvidence(ctx)
	if err != nil || e.mustCollect(last) {
		return false, err
	}
	gain := e.prospect(last)
	if !mayWait(gain) {
		return false, nil
	}
	if err := g.carryOut(ctx, g.planWithoutWalk(e, last, gain), e, report); err != nil {
		return true, err
	}
	return true, r.Refresh(ctx)
}
