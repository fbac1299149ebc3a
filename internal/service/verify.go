package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// Verify checks the storage itself. Damage is in the result, which Diagnosis sums up.
func (s *Service) Verify(ctx context.Context, opts engine.VerifyOptions) (engine.Verification, error) {
	result, err := s.verify(ctx, Verifying, opts)
	if repo := s.engine.Repo(); err == nil && !result.OK && repo.IsCopy() && repo.Location().AsOf == "" {
		s.requestResend(ctx, repo, result.Files)
	}
	return result, err
}

func (s *Service) verify(ctx context.Context, task Task, opts engine.VerifyOptions) (engine.Verification, error) {
	return s.verifyWith(ctx, s.engine, task, opts)
}

func (s *Service) verifyWith(ctx context.Context, e *engine.Engine, task Task, opts engine.VerifyOptions) (engine.Verification, error) {
	progress, end := s.Events.Began(task, 0)
	defer end()
	opts.Progress = progress
	return e.Verify(ctx, opts)
}

// verifyAsConfigured checks what is new, and of the rest the share that the settings ask for.
func (s *Service) verifyAsConfigured(ctx context.Context, task Task) (engine.Verification, error) {
	asked := s.Settings.Verify
	rotation := engine.Rotation{StructureWithin: time.Duration(asked.StructureWithin), Interval: max(time.Duration(asked.Every), 24*time.Hour)}
	result, err := s.verify(ctx, task, engine.VerifyOptions{ReadPercent: asked.ReadData, Rotation: &rotation})
	if err != nil {
		return result, fmt.Errorf("verification did not finish: %w", err)
	}
	return result, nil
}

// checkDue reports whether a check that last began at this time is due. The margin
// keeps a daily check from slipping a day when a run starts a little early.
func (s *Service) checkDue(last time.Time) bool {
	return time.Since(last).Abs() >= time.Duration(s.Settings.Verify.Every)/6*5
}

// Diagnosis is VerificationError for a repository that may have copies, or be one.
func (s *Service) Diagnosis(v engine.Verification) error {
	err, copies := VerificationError(v), s.Settings.Destinations()
	switch {
	case err != nil && s.engine.Repo().IsCopy():
		return outcome.OpenedCopyDamaged.Errorf("this copy is damaged")
	case err == nil || v.Repaired || len(copies) == 0:
		return err
	}
	// The text leaves behind the reason, whose advice is for a repository without a copy.
	return outcome.CopyMayHeal.Errorf("%s; what is lost may be in a copy (%s)", err.Error(), namesOf(copies))
}

// VerificationError says what the damage means, or is nil if there is none.
func VerificationError(v engine.Verification) error {
	switch unreached := v.Healing.Awaited(); {
	case v.OK:
		return nil
	case len(unreached) > 0 && v.Healing.Postponed:
		return outcome.CopyNotAsked.Errorf("nothing was given up, since the copy %s may have the lost records and could not be read", unreached[0].Name)
	case len(unreached) > 0:
		return outcome.Partial.Mark(outcome.CopyNotAsked.Errorf("what is lost is marked for the next backup to fetch; the copy %s may have it, and could not be read", unreached[0].Name))
	case v.Repaired && len(v.Vanished) > 0:
		return outcome.Partial.Mark(outcome.RepairGaveUp.Errorf("the repair gave up %s, whose records are lost", human.Plural(len(v.Vanished), "backup")))
	case v.Repaired:
		return outcome.Partial.Mark(outcome.RepairUnfinished.Errorf("what is lost is marked, and the repair is not finished yet"))
	case len(v.Index) > 0:
		return outcome.IndexDamaged.Errorf("the repository's index is damaged, and nothing is deleted until it is mended")
	case len(v.Vanished) > 0 && len(v.Files) == 0:
		return outcome.BackupsVanished.Errorf("backups have vanished, and nothing is deleted until that is settled")
	case len(v.Files)+len(v.Records)+len(v.Affected) == 0:
		return outcome.LogGap.Errorf("the repository's log has a gap")
	case len(v.Files)+len(v.Records) == 0 && !slices.ContainsFunc(v.Affected, func(b engine.AffectedBackup) bool { return b.Newest }):
		return outcome.OlderBackupsDamaged.Errorf("older backups are damaged, and no new one builds on them")
	}
	return outcome.RepositoryDamaged.Errorf("the repository is damaged")
}

// Drill compares a sample of stored items with the live ones. It needs OpenForChecks.
// Without chosen backups it draws from all. A good result for chosen ones says
// nothing of the rest, so it is not recorded.
func (s *Service) Drill(ctx context.Context, items int, chosen []engine.Saved) (result drill.Result, err error) {
	opts := drill.Options{Items: items, Backups: chosen, Record: chosen == nil}
	if chosen == nil {
		opts.Backups, err = s.engine.List(ctx, engine.Query{})
		if err != nil {
			return result, err
		}
	}
	return s.drill(ctx, s.engine, opts)
}

// drill needs an engine without a cache. It leaves retired resources alone.
func (s *Service) drill(ctx context.Context, direct *engine.Engine, opts drill.Options) (drill.Result, error) {
	ledger, err := status.OpenLedger(ctx, direct.Repo())
	if err != nil {
		return drill.Result{}, err
	}
	opts.Backups = slices.DeleteFunc(opts.Backups, func(b engine.Saved) bool { return ledger.Retired(engine.ResourceOf(&b.Record)) })
	opts.Drivers, opts.Env = s.Drivers, s.env
	result, err := drill.Run(ctx, direct, opts)
	s.logAction(ctx, audit.Entry{Action: audit.Drill, Counts: audit.Counts{Items: int64(result.Compared), Bytes: result.Bytes}}, cmp.Or(err, DrillError(result)))
	return result, err
}

// DrillError says what a drill's result means, or is nil if it passed.
func DrillError(r drill.Result) error {
	switch {
	case len(r.Differences) > 0:
		return outcome.DrillDiffers.Errorf("the restore drill found items that do not come back as they are")
	case len(r.Errors) > 0:
		return outcome.Partial.Mark(outcome.DrillUnread.Errorf("the restore drill could not read all of its sample from the source"))
	case r.Compared == 0:
		return outcome.Partial.Mark(errors.New("the restore drill found nothing to compare\n" +
			"it needs a backup of Microsoft 365, or of this machine's files, with items that have not changed since"))
	}
	return nil
}
