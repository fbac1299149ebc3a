package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// verificationKind is the kind of record that holds the last VerifySummary.
const verificationKind store.Kind = "tidemark-verification"

// VerifyOptions say what to check. The zero value checks the structure of all.
type VerifyOptions struct {
	// Backup limits the check to the backup with this whole ID.
	Backup string
	// ReadPercent of the stored data is read back, from 0 to 100.
	ReadPercent float64
	// Rotation, if set, has the check follow the change. It is for all backups, and not for a repair.
	Rotation *Rotation
	// Suspects are the names of packs to read back in any case.
	Suspects []string
	// Repair rebuilds the index, and has later backups store again what is lost.
	// It covers all backups.
	Repair bool
	// Copies are where a repair looks for what is lost, before it marks or gives up anything.
	Copies []store.Donor
	// SkipUnreachable has a repair give things up although a copy could not be asked.
	SkipUnreachable bool
	// Progress counts backups in Queued and Done.
	Progress *Progress
}

// VerifySummary is what the repository remembers of a verification.
type VerifySummary struct {
	// OK says that no damage was found, or that a repair left none.
	OK          bool      `json:"ok"`
	Started     time.Time `json:"started"`
	Finished    time.Time `json:"finished"`
	Backups     int       `json:"backups"`
	ReadPercent float64   `json:"readPercent"`
	ReadBytes   int64     `json:"readBytes"`
	// DamagedBackups counts the backups that are affected.
	DamagedBackups int `json:"damagedBackups"`
	// Files are the packs with lost contents that no repair had marked before. Later
	// verifications read them whatever their sample, so damage is not forgotten.
	Files    []store.DamagedFile `json:"damagedFiles"`
	Repaired bool                `json:"repaired"`
	// Vanished are gone although nobody deleted them. After a repair, these are
	// the ones that it could not bring back and has given up.
	Vanished []store.Brief `json:"vanished"`
	// LogGaps are the entries that the log lacks. A repair gives them up.
	LogGaps []audit.Missing `json:"logGaps,omitempty"`
	// Walked is set if only some backups were looked into. The others' packs were checked too.
	Walked *Walked `json:"walked,omitempty"`
	// Structure and Data say how far the walk of all backups, and the reading of all packs,
	// have come with this check and those before it.
	Structure Round `json:"structure,omitzero"`
	Data      Round `json:"data,omitzero"`
}

// Verification is the result of Verify.
type Verification struct {
	VerifySummary
	Affected []AffectedBackup `json:"affected"`
	// Records has a message for each batch of records that cannot be read. The
	// backups that it described are lost.
	Records []string `json:"damagedRecords"`
	// Index has a message for each sign that the index is not whole.
	Index []string `json:"damagedIndex"`
	// KeyFileDamaged is set for a copy that only a spare of its key file opens.
	KeyFileDamaged bool `json:"damagedKeyFile,omitempty"`
	// Rebuilt is set if a repair has mended the index.
	Rebuilt *store.Rebuilt `json:"rebuiltIndex,omitempty"`
	// Healing is set if a repair was given copies.
	Healing *Healing `json:"healing,omitempty"`
}

// AffectedBackup is a backup with damage.
type AffectedBackup struct {
	ID       string    `json:"id"`
	Source   string    `json:"source"`
	Resource string    `json:"resource"`
	Started  time.Time `json:"started"`
	// Newest says that the resource's next backup would build on this one.
	Newest bool `json:"newest"`
	// Problems may be cut short, and ProblemCount counts all. A Path names an item or a folder.
	Problems     []backup.Problem `json:"problems"`
	ProblemCount int              `json:"problemCount"`

	record store.Record
}

// LastVerification returns the newest stored summary, or nil if there is none.
func (e *Engine) LastVerification(ctx context.Context) (*VerifySummary, error) {
	last, err := e.lastVerification(ctx)
	if last == nil {
		return nil, err
	}
	return &last.VerifySummary, nil
}

func (e *Engine) lastVerification(ctx context.Context) (*storedVerification, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	records := catalog.Records(verificationKind, nil)
	if len(records) == 0 {
		return nil, nil
	}
	var summary storedVerification
	if err := json.Unmarshal(records[len(records)-1].Data, &summary); err != nil {
		return nil, fmt.Errorf("%w: the record of the last verification: %w", store.ErrDamaged, err)
	}
	if summary.Lineage != e.repo.Lineage() {
		summary = summary.withoutRotation()
	}
	return &summary, nil
}

// Verify checks backups against the storage, without the cache. Damage is in the result,
// whose OK is then false; an error means that the check did not finish.
func (e *Engine) Verify(ctx context.Context, opts VerifyOptions) (Verification, error) {
	switch {
	case !(opts.ReadPercent >= 0 && opts.ReadPercent <= 100):
		return Verification{}, errors.New("the share of data to read is a percentage from 0 to 100")
	case opts.Repair && opts.Backup != "":
		return Verification{}, errors.New("a repair covers all backups, since they share their data")
	case opts.Rotation != nil && (opts.Repair || opts.Backup != ""):
		return Verification{}, errors.New("a rotation covers all backups, and repairs nothing")
	case opts.Repair && e.repo.ReadOnly():
		return Verification{}, e.repo.Writable()
	}
	opts.Progress = cmp.Or(opts.Progress, new(Progress))
	if share := e.nextShare(ctx, opts.Rotation); share != nil {
		result, err := e.verifyDirectly(ctx, opts, share)
		if !errors.Is(err, errCheckAll) {
			return result, err
		}
	}
	if !e.repo.Cached() {
		return e.verify(ctx, opts, nil)
	}
	return e.verifyDirectly(ctx, opts, nil)
}

// verifyDirectly opens the repository once more, without the cache.
func (e *Engine) verifyDirectly(ctx context.Context, opts VerifyOptions, share *share) (Verification, error) {
	open := e.repo.Uncached
	if share != nil {
		open = func(ctx context.Context) (*store.Repo, error) {
			return e.repo.UncachedBut(ctx, share.last.IndexFiles, share.arc)
		}
	}
	direct, err := open(ctx)
	if err != nil {
		return Verification{}, err
	}
	defer direct.Close(ctx)
	result, err := New(direct, e.log).verify(ctx, opts, share)
	if err != nil {
		return result, err
	}
	return result, e.repo.Refresh(ctx)
}

// verify checks every backup, or a share of them.
func (e *Engine) verify(ctx context.Context, opts VerifyOptions, share *share) (Verification, error) {
	v := Verification{Affected: []AffectedBackup{}, Records: []string{}, Index: []string{}}
	v.Started, v.ReadPercent, v.Vanished = e.repo.Now(), opts.ReadPercent, []store.Brief{}
	healer := e.repo.NewHealer(opts.Copies)
	if opts.Repair && len(opts.Copies) > 0 {
		v.Healing = &Healing{Recovered: []store.Brief{}, skipUnreachable: opts.SkipUnreachable}
	}
	if opts.Repair {
		if err := e.repairCatalog(ctx, healer, &v); err != nil {
			return v, err
		}
	}
	// A record that cannot be read is replaced by this check.
	last, err := e.lastVerification(ctx)
	if err != nil && !errors.Is(err, store.ErrDamaged) {
		return v, err
	}
	checker, err := e.startCheck(ctx, last, opts)
	if err != nil {
		return v, err
	}
	if v.Healing != nil {
		if err := healer.HealContents(ctx, checker); err != nil {
			return v, err
		}
		v.Healing.From = healer.Donors()
	}
	catalog := checker.Catalog()
	records := catalog.Records(store.Backup, func(r *store.Record) bool { return opts.Backup == "" || r.ID == opts.Backup })
	v.Backups = len(records)
	if v.Backups == 0 && opts.Backup != "" {
		return v, fmt.Errorf("%w with the id %q", ErrNoBackup, opts.Backup)
	}
	if opts.Backup == "" {
		losses := checker.Losses()
		v.Records, v.Index = append(v.Records, losses.Records...), append(v.Index, losses.Index...)
		v.Vanished = append(v.Vanished, losses.Vanished...)
		v.LogGaps, err = audit.Gaps(ctx, e.repo)
		if err != nil {
			return v, err
		}
	}
	if e.repo.IsCopy() && opts.Backup == "" {
		sound, err := e.repo.HasSoundKeyFile(ctx)
		if err != nil {
			return v, err
		}
		v.KeyFileDamaged = !sound
	}
	series := groupByResource(records)
	if share != nil {
		err = newTreeChecker(e.repo, checker).checkShare(ctx, &v, share, series, opts.Progress)
	} else {
		err = e.checkAll(ctx, &v, checker, series, opts.Progress)
	}
	if err != nil {
		return v, err
	}
	v.Files, v.ReadBytes, v.DamagedBackups = checker.Damaged(), checker.BytesRead(), len(v.Affected)
	v.judge(opts.Repair)
	v.Finished = e.repo.Now()

	// A check of one backup is stored only if it fails: passing says nothing about the others.
	if e.repo.ReadOnly() || opts.Backup != "" && v.OK {
		return v, nil
	}
	stored := noteRounds(&v, last, checker, series, opts)
	stored.Lineage = e.repo.Lineage()
	if v.Repaired {
		return v, e.finishRepair(ctx, checker, v, stored)
	}
	if err := e.saveVerification(ctx, v, stored); err != nil {
		e.log.Warn("the result of the verification could not be stored", "error", err)
	}
	return v, nil
}

func (e *Engine) checkAll(ctx context.Context, v *Verification, checker *store.Checker, series [][]store.Record, progress *Progress) error {
	affected, err := newTreeChecker(e.repo, checker).checkBackups(ctx, series, checker.Catalog().IDs(store.Snapshot), progress)
	if len(affected) > 0 && err == nil {
		v.Affected, err = e.withoutDeleted(ctx, affected)
	}
	return err
}

// Harmed reports whether backups are lost or damaged, or may be.
func (v Verification) Harmed() bool {
	return len(v.Affected)+len(v.Records)+len(v.Index)+len(v.Vanished) > 0
}

// judge sets OK and Repaired by what was found.
func (v *Verification) judge(repair bool) {
	// A marked content can be taken from a copy at any later time, but records that are
	// given up are gone for good after a week.
	if len(v.Healing.Awaited()) > 0 && len(v.Records)+len(v.Vanished)+len(v.LogGaps) > 0 {
		v.Healing.Postponed, repair = true, false
	}
	mendable := len(v.Files)+len(v.LogGaps) > 0 || v.KeyFileDamaged
	v.Repaired = repair && (v.Harmed() || mendable || v.Rebuilt != nil || v.Healing.TookAny())
	v.OK = !v.Harmed() && (!mendable || v.Repaired)
}

// startCheck checks the packs. A treeChecker checks the trees afterwards.
func (e *Engine) startCheck(ctx context.Context, last *storedVerification, opts VerifyOptions) (*store.Checker, error) {
	// A repair reads all metadata, since a lost folder hides any damage below it.
	check := store.CheckOptions{Percent: opts.ReadPercent, Turn: packTurn(last, opts), Metadata: opts.Repair, Suspects: slices.Clone(opts.Suspects)}
	if last != nil {
		for _, file := range last.Files {
			check.Suspects = append(check.Suspects, file.Name)
		}
	}
	checker, err := e.repo.NewChecker(ctx, check)
	if err != nil || opts.Backup != "" {
		return checker, err
	}
	return checker, checker.Scan(ctx)
}

// checkBackups checks each resource's backups in order, so that the parts which they
// share are still in the cache.
func (t *treeChecker) checkBackups(ctx context.Context, series [][]store.Record, snapshots map[string]bool, progress *Progress) ([]AffectedBackup, error) {
	for _, records := range series {
		progress.Queued.Add(int64(len(records)))
	}
	var (
		mu       sync.Mutex
		affected []AffectedBackup
	)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(DefaultResources)
	for _, records := range series {
		group.Go(func() error {
			for _, record := range records {
				found, err := t.checkBackup(ctx, record, snapshots[record.Snapshot])
				if err != nil {
					return err
				}
				progress.Done.Add(1)
				if found.ProblemCount > 0 {
					mu.Lock()
					affected = append(affected, found)
					mu.Unlock()
				}
			}
			return nil
		})
	}
	err := group.Wait()
	slices.SortFunc(affected, func(a, b AffectedBackup) int { return a.Started.Compare(b.Started) })
	return affected, err
}

// withoutDeleted leaves out the backups that were deleted during the check, and
// says of the others whether a backup would build on them.
func (e *Engine) withoutDeleted(ctx context.Context, affected []AffectedBackup) ([]AffectedBackup, error) {
	if err := e.repo.Refresh(ctx); err != nil {
		return nil, err
	}
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	snapshots, present, newest := catalog.IDs(store.Snapshot), map[string]bool{}, map[Resource]string{}
	for _, record := range catalog.Records(store.Backup, nil) {
		present[record.ID] = true
		if snapshots[record.Snapshot] {
			newest[ResourceOf(&record)] = record.ID
		}
	}
	for i := range affected {
		affected[i].Newest = newest[ResourceOf(&affected[i].record)] == affected[i].ID
	}
	return slices.DeleteFunc(affected, func(b AffectedBackup) bool { return !present[b.ID] }), nil
}

// saveVerification replaces the stored summary. After a repair, it also tells
// the next backup of each resource whose newest is affected.
func (e *Engine) saveVerification(ctx context.Context, v Verification, stored storedVerification) error {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return err
	}
	data, err := json.Marshal(stored)
	if err != nil {
		return err
	}
	add := []store.Addition{{Record: store.Record{Kind: verificationKind, Data: data}}}
	remove := catalog.Records(verificationKind, nil)
	for _, b := range v.Affected {
		if v.Repaired && b.Newest {
			// The record is always new, since a running backup removes those that it saw
			// at its start.
			add = append(add, store.Addition{Record: store.Record{Kind: Damage, Source: b.Source, ResourceID: b.record.ResourceID, Resource: b.Resource}})
		}
	}
	return e.repo.Commit(ctx, add, remove)
}
