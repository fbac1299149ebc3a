package engine

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/store"
)

// Healing is what a repair took from the repository's copies.
type Healing struct {
	From []store.Donor `json:"from"`
	// Recovered are the backups that are listed again because of it.
	Recovered []store.Brief `json:"recovered"`
	// Postponed says that the repair gave up and marked nothing, since records are still
	// lost and a copy that may have them could not be asked.
	Postponed bool `json:"postponed"`
	// KeyFileFrom names the copy that gave the repository its key file back.
	KeyFileFrom string `json:"keyFileFrom,omitempty"`

	skipUnreachable bool
}

// Unreached returns the copies that could not be asked. h may be nil.
func (h *Healing) Unreached() []store.Donor {
	if h == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(h.From), func(d store.Donor) bool { return d.Error == "" })
}

// Awaited returns the copies that could not be asked, unless the admin does without them.
func (h *Healing) Awaited() []store.Donor {
	if h == nil || h.skipUnreachable {
		return nil
	}
	return h.Unreached()
}

// TookAny reports whether a copy gave something. h may be nil.
func (h *Healing) TookAny() bool {
	return h != nil && slices.ContainsFunc(h.From, func(d store.Donor) bool { return d.IndexFiles+d.Contents > 0 })
}

// repairCatalog brings back the index and the records, which say what else is needed.
func (e *Engine) repairCatalog(ctx context.Context, healer *store.Healer, v *Verification) error {
	byIndex, err := healer.HealIndex(ctx)
	if err != nil {
		return err
	}
	rebuilt, err := e.repo.RebuildIndex(ctx)
	if err != nil {
		return err
	}
	if rebuilt.Entries+len(rebuilt.Replaced) > 0 {
		v.Rebuilt = &rebuilt
	}
	byRecords, err := healer.HealRecords(ctx)
	if v.Healing != nil {
		v.Healing.Recovered = store.SortBriefs(append(append(v.Healing.Recovered, byIndex...), byRecords...))
	}
	return err
}

// finishRepair marks or gives up what is still lost.
func (e *Engine) finishRepair(ctx context.Context, checker *store.Checker, v Verification, stored storedVerification) error {
	if err := checker.Repair(ctx); err != nil {
		return err
	}
	if err := audit.GiveUp(ctx, e.repo, v.LogGaps); err != nil {
		return err
	}
	return e.saveVerification(ctx, v, stored)
}
