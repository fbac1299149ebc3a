package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// abandonedAfter is how long checkpoints wait for their run to be resumed.
const abandonedAfter = 30 * 24 * time.Hour

// Verdict is what a policy makes of one backup.
type Verdict struct {
	Saved
	// Reasons say why it is kept. Without any, it is removed.
	Reasons []string `json:"reasons,omitempty"`
	// Expired says that it is removed with all others of a resource that has left.
	Expired bool `json:"expired,omitempty"`
}

// Pruning is what a prune removes and keeps, each oldest first.
type Pruning struct {
	Remove []Verdict `json:"removed"`
	Keep   []Verdict `json:"kept"`
	// Checkpoints counts the removed checkpoints, of runs that were never resumed.
	Checkpoints int `json:"abandonedCheckpoints"`
	// UnderHold counts the kept backups that are under a hold.
	UnderHold int `json:"underHold,omitempty"`
	// HeldBack says why the plan may not be applied now.
	HeldBack string `json:"heldBack,omitempty"`

	forecast  bool
	leftovers []store.Record
	// notes are new records that remember when items were deleted, which only the removed
	// backups showed.
	notes []store.Addition
}

// Scope says which backups a prune looks at.
type Scope struct {
	Query
	// Spares, if set, says why the policy does not apply to a resource, or "".
	Spares func(Resource) string
	// Expected makes the plan a forecast: it is made as if each of these had
	// just got another complete backup. A forecast cannot be applied.
	Expected map[Resource]bool
	// Leavers are the retired resources. Spares does not protect them from Policy.Retired.
	Leavers map[Resource]Leaver
}

// PlanRetention plans for the policy of the settings, which is applied while
// nobody watches. Unless the policy says how young a backup is safe, it keeps
// those of the last two days. The plan is held back unless the last verification
// passed, since an older backup may be the one that is whole.
func (e *Engine) PlanRetention(ctx context.Context, policy Policy, scope Scope) (Pruning, error) {
	policy.keepsRecent = !policy.Within.Given()
	plan, err := e.PlanPruneIn(ctx, policy, scope)
	if err != nil || plan.HeldBack != "" {
		return plan, err
	}
	switch last, err := e.LastVerification(ctx); {
	case err != nil:
		plan.HeldBack = "the result of the last verification cannot be read"
	case last == nil:
		plan.HeldBack = "the repository has not been verified yet"
	case !last.OK:
		plan.HeldBack = "the last verification found damage"
	}
	return plan, nil
}

// PlanPruneIn decides which backups a policy removes, and changes nothing. It fails while
// records cannot be read. While a backup has vanished, the plan is held back: those that
// it would keep may have lost data along with that one.
func (e *Engine) PlanPruneIn(ctx context.Context, policy Policy, scope Scope) (Pruning, error) {
	plan := Pruning{Remove: []Verdict{}, Keep: []Verdict{}, forecast: len(scope.Expected) > 0}
	if err := policy.Check(); err != nil {
		return plan, err
	}
	vanished, err := e.Missing(ctx)
	if err != nil {
		return plan, fmt.Errorf("nothing was pruned: %w", err)
	}
	if len(vanished) > 0 {
		plan.HeldBack = fmt.Sprintf("backup %s has vanished although nobody deleted it", vanished[0].ID)
	}
	list, err := e.List(ctx, scope.Query)
	if err != nil {
		return plan, fmt.Errorf("nothing was pruned: %w", err)
	}
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return plan, err
	}
	now, kept := e.repo.Now(), reasons{}
	for id, reason := range AlarmHolds(list) {
		kept.add(id, reason)
	}
	for _, b := range list {
		if len(b.Holds) > 0 {
			kept.add(b.ID, "under "+store.DescribeHolds(b.Holds))
			plan.UnderHold++
		}
	}
	expired := policy.expiredLeavers(scope.Leavers, list, now, kept)
	recoveries, deletions := readRecoveries(catalog), e.newDeletions(catalog, policy.Deleted, now)
	for resource, places := range scope.series(catalog, list, expired, kept) {
		oldestFirst := make([]Saved, len(places))
		for i, place := range places {
			oldestFirst[i] = list[place]
		}
		if !policy.thinsOut() {
			for _, b := range oldestFirst {
				kept.add(b.ID, "the policy has no rule for it")
			}
			continue
		}
		candidates := oldestFirst
		if scope.Expected[resource] {
			candidates = append(slices.Clone(oldestFirst), Saved{Backup: backup.Backup{Status: backup.Complete, Started: now}})
		}
		policy.apply(candidates, markIncidents(oldestFirst, recoveries[resource]), now.Local(), kept)
		if err := e.keepLastReadable(ctx, oldestFirst, kept); err != nil {
			return plan, fmt.Errorf("nothing was pruned: %w", err)
		}
		if err := e.keepWindowStart(ctx, oldestFirst, now, kept); err != nil {
			return plan, fmt.Errorf("nothing was pruned: %w", err)
		}
		if err := deletions.keep(ctx, oldestFirst, kept); err != nil {
			return plan, fmt.Errorf("nothing was pruned: %w", err)
		}
	}
	plan.Keep, plan.Remove = make([]Verdict, 0, len(kept)), make([]Verdict, 0, max(0, len(list)-len(kept)))
	for _, b := range list {
		if verdict := (Verdict{b, kept[b.ID], expired[ResourceOf(&b.Record)]}); verdict.Reasons == nil {
			plan.Remove = append(plan.Remove, verdict)
		} else {
			plan.Keep = append(plan.Keep, verdict)
		}
	}
	if len(vanished) > 0 {
		// A record that seems left over may be about a backup that a repair brings back.
		return plan, nil
	}
	plan.findLeftovers(catalog, scope.Query, now)
	plan.leftovers = slices.Concat(plan.leftovers, deletions.outdated(catalog), outdatedRecoveries(catalog, recoveries, now))
	plan.notes = deletions.notes
	return plan, nil
}

// reasons says, by a backup's ID, why it is kept.
type reasons map[string][]string

func (r reasons) add(id, reason string) {
	if !slices.Contains(r[id], reason) {
		r[id] = append(r[id], reason)
	}
}

// series returns the places in list of the backups that the policy applies to, by resource. It
// adds the others to kept, unless their resource has expired.
func (s Scope) series(catalog *store.Catalog, list []Saved, expired map[Resource]bool, kept reasons) map[Resource][]int {
	snapshots, damaged := catalog.IDs(store.Snapshot), map[Resource]bool{}
	for _, record := range catalog.Records(Damage, nil) {
		damaged[ResourceOf(&record)] = true
	}
	series := map[Resource][]int{}
	for i, b := range list {
		switch resource := ResourceOf(&b.Record); {
		case expired[resource]:
		case !snapshots[b.Record.Snapshot]:
			// A backup whose snapshot plain kopia has deleted must not count as a good one.
			kept.add(b.ID, "its snapshot is missing: see `tidemark repo verify`")
		case damaged[resource] && !s.Expected[resource]:
			kept.add(b.ID, "the newest backup is damaged")
		case s.Spares != nil && s.Spares(resource) != "":
			kept.add(b.ID, s.Spares(resource))
		default:
			series[resource] = append(series[resource], i)
		}
	}
	return series
}

// findLeftovers notes the records that nothing will use again.
func (p *Pruning) findLeftovers(catalog *store.Catalog, q Query, now time.Time) {
	selected := func(r *store.Record) bool {
		return q.Admits(r.Source, r.ResourceID, r.Resource, "") && (len(q.Resources) == 0 || q.names(r))
	}
	checkpoints, alive := catalog.Records(store.Checkpoint, selected), map[Resource]bool{}
	for _, record := range checkpoints {
		// They come oldest first, and a run that is still being resumed needs all.
		alive[ResourceOf(&record)] = now.Sub(record.Time) < abandonedAfter || len(catalog.HoldsOn(&record)) > 0
	}
	p.leftovers = slices.DeleteFunc(checkpoints, func(r store.Record) bool { return alive[ResourceOf(&r)] })
	p.Checkpoints = len(p.leftovers)

	backedUp := map[Resource]bool{}
	for _, b := range p.Keep {
		backedUp[ResourceOf(&b.Record)] = true
	}
	p.leftovers = append(p.leftovers, catalog.Records(Damage, func(r *store.Record) bool { return selected(r) && !backedUp[ResourceOf(r)] })...)
	if verifications := catalog.Records(verificationKind, nil); len(verifications) > 1 {
		p.leftovers = append(p.leftovers, verifications[:len(verifications)-1]...)
	}
}

// Removed returns the backups that the plan removes.
func (p *Pruning) Removed() []Saved {
	backups := make([]Saved, len(p.Remove))
	for i, verdict := range p.Remove {
		backups[i] = verdict.Saved
	}
	return backups
}

// Refusal says why ApplyPrune would refuse the plan, or is nil.
func (p *Pruning) Refusal() error {
	switch {
	case p.HeldBack != "":
		return outcome.Damaged.Errorf("nothing was pruned: %s", p.HeldBack)
	case p.forecast:
		return errors.New("nothing was pruned: the plan counts on backups that have not been made")
	}
	return nil
}

// ApplyPrune removes a plan's backups, all or none. Maintenance frees their
// space later.
func (e *Engine) ApplyPrune(ctx context.Context, plan Pruning) error {
	if err := plan.Refusal(); err != nil {
		return err
	}
	if len(plan.Remove) > 0 {
		// The user may have taken a long time to confirm the plan.
		if err := e.confirmKept(ctx, plan); err != nil {
			return err
		}
		if err := e.Delete(ctx, plan.Removed()...); err != nil {
			return err
		}
	}
	if len(plan.notes)+len(plan.leftovers) == 0 {
		return nil
	}
	return e.repo.Commit(ctx, plan.notes, plan.leftovers)
}

func (e *Engine) confirmKept(ctx context.Context, plan Pruning) error {
	if err := e.repo.RefreshForChange(ctx); err != nil {
		return err
	}
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return err
	}
	present := catalog.IDs(store.Backup)
	for _, kept := range plan.Keep {
		if !present[kept.ID] {
			return fmt.Errorf("nothing was pruned: backup %s, which was to be kept, has been deleted meanwhile\nrun the command again", kept.ID)
		}
	}
	leavers, planned := map[Resource]bool{}, map[string]bool{}
	for _, b := range plan.Remove {
		leavers[ResourceOf(&b.Record)], planned[b.ID] = b.Expired, true
	}
	returned := catalog.Records(store.Backup, func(r *store.Record) bool { return leavers[ResourceOf(r)] && !planned[r.ID] })
	if len(returned) > 0 {
		return fmt.Errorf("nothing was pruned: %s had left, and has got a backup meanwhile\nrun the command again", returned[0].Resource)
	}
	return nil
}

// DropCheckpoints removes what interrupted runs have stored of a resource.
func (e *Engine) DropCheckpoints(ctx context.Context, resource Resource) error {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return err
	}
	checkpoints := catalog.Records(store.Checkpoint, func(r *store.Record) bool { return ResourceOf(r) == resource })
	if len(checkpoints) == 0 {
		return nil
	}
	return e.repo.Commit(ctx, nil, checkpoints)
}
