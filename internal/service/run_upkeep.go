package service

import (
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/store"
)

// upkeep follows the backups. Only the checks end with limited: a tenant that
// takes up all the time each night still needs its space freed and its locks.
func (r *run) upkeep(ctx, limited context.Context) {
	if r.Shard.isPart() {
		r.step(r.MaintainIfDue(ctx))
		return
	}
	checked := true
	for _, check := range []func(context.Context) error{r.verifySample, r.drillSample} {
		err := check(limited)
		if err != nil && limited.Err() != nil {
			err = context.Cause(limited)
		}
		checked = r.step(err) && checked
	}
	if ctx.Err() != nil {
		return
	}
	r.step(r.retain(ctx, checked))

	var err error
	r.report.Maintenance, err = r.maintainWhole(ctx, r.warn)
	r.step(err)
	r.report.Locks, err = r.engine.Repo().Locks(ctx)
	r.step(err)
	r.copyAll(ctx)
}

// indexIfAsked comes last, so that pruned texts leave the index and a long first
// indexing holds up nothing that protects data.
func (r *run) indexIfAsked(ctx context.Context) {
	if r.Settings.Search.Index && !r.Shard.isPart() && ctx.Err() == nil {
		r.keepIndexCurrent(ctx)
	}
}

// verificationDue does not wait for the interval once a backup has vanished.
// Whatever cannot be read here is left for the verification to report.
func (r *run) verificationDue(ctx context.Context) bool {
	last, _ := r.engine.LastVerification(ctx)
	if last == nil || !last.OK || r.checkDue(last.Started) {
		return true
	}
	// A check by hand or by other settings may have read nothing back.
	if r.Settings.Verify.ReadData > 0 && r.checkDue(last.Data.Advanced) {
		return true
	}
	vanished, err := r.engine.Repo().Vanished(ctx)
	return err != nil || len(vanished) > 0
}

func (r *run) verifySample(ctx context.Context) error {
	if !r.verificationDue(ctx) {
		return nil
	}
	result, err := r.verifyAsConfigured(ctx, Verifying)
	if err != nil {
		return err
	}
	r.Events.Verified(result)
	r.report.Verification, r.failed = &result.VerifySummary, r.failed || !result.OK
	return r.Diagnosis(result)
}

func (r *run) drillSample(ctx context.Context) error {
	items, repo := r.Settings.Verify.AgainstSource, r.engine.Repo()
	if last, _ := drill.Last(ctx, repo); items == 0 || last != nil && last.OK && !r.checkDue(last.Started) {
		return nil
	}
	direct, err := repo.Uncached(ctx)
	if err != nil {
		return err
	}
	defer direct.Close(ctx)
	backups, err := r.engine.List(ctx, engine.Query{})
	if err != nil {
		return err
	}
	result, err := r.drill(ctx, r.newEngine(direct), drill.Options{Items: items, Backups: backups, Record: true})
	if err != nil {
		return fmt.Errorf("the restore drill did not finish: %w", err)
	}
	r.Events.Drilled(result)
	r.report.Drill, r.failed = &result, r.failed || len(result.Differences) > 0
	if err := repo.Refresh(ctx); err != nil {
		return err
	}
	return DrillError(result)
}

// retain applies the settings' policy. checked says that each check of this run
// has passed or was not due.
func (r *run) retain(ctx context.Context, checked bool) error {
	if r.Settings.Retention == nil {
		return nil
	}
	// An older backup may be the one that is whole.
	if !checked {
		r.warn(RetentionWaits("a check of this run failed or did not finish"))
		return nil
	}
	err := r.prune(ctx)
	// A hold that began after the plan is no failure. The next plan knows of it.
	if errors.As(err, new(store.HeldError)) {
		return r.prune(ctx)
	}
	return err
}

func (r *run) prune(ctx context.Context) error {
	planned, err := r.planRetention(ctx, *r.Settings.Retention, engine.Scope{})
	if err != nil {
		return err
	}
	if planned.HeldBack != "" {
		r.warn(RetentionWaits(planned.HeldBack))
		return nil
	}
	plan := &Pruning{Pruning: planned}
	if err := r.ApplyPrune(ctx, plan); err != nil {
		return fmt.Errorf("retention failed: %w", err)
	}
	r.report.Pruned, r.report.UndeleteUntil = len(plan.Remove), plan.UndeleteUntil
	r.Events.Pruned(plan)
	return nil
}
