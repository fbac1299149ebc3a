package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/store"
)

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
	// This may be a later record than the share was chosen by, with damage that another process has
	// found since. A record that cannot be read is replaced by this check.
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
