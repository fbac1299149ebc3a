package cli

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// maintenancePlan is the document of `repo maintenance --dry-run --json`.
type maintenancePlan struct {
	DryRun bool `json:"dryRun"`
	// Now says that the condemned packs are deleted by the same run.
	Now bool `json:"now"`
	store.Plan
}

func (a *app) planMaintenance(ctx context.Context, now bool) error {
	plan, err := a.service.PlanMaintenance(ctx, now)
	if err != nil {
		return err
	}
	if a.json {
		return a.printJSON(maintenancePlan{DryRun: true, Now: now, Plan: plan})
	}
	a.printMaintenancePlan(plan, now)
	a.flush()
	a.say("Nothing was changed.")
	return nil
}

func (a *app) printMaintenancePlan(p store.Plan, now bool) {
	steps := 0
	step := func(count int, format string, args ...any) {
		if count > 0 {
			a.printf("would "+format+"\n", args...)
			steps++
		}
	}
	for _, b := range p.Expire {
		step(1, "forget the deleted %s, which cannot be undeleted afterwards", describeBrief(b))
	}
	step(p.Erasures, "go on removing the bytes of %s", human.Plural(p.Erasures, "erasure"))
	deleted, _ := sumPacks(p.Delete)
	step(len(p.Delete), "delete %s (%s) that an earlier run condemned", human.Plural(len(p.Delete), "pack"), human.Bytes(deleted))
	a.printPacks(p.Delete)

	condemned, copied := sumPacks(p.Condemn)
	then := "for a later run to delete"
	if now {
		then = "and delete them at once"
	}
	step(len(p.Condemn), "condemn %s (%s), %s", human.Plural(len(p.Condemn), "pack"), human.Bytes(condemned), then)
	a.printPacks(p.Condemn)
	if copied > 0 {
		step(1, "first copy the %s in them that is still needed", human.Bytes(copied))
	}
	step(len(p.Abandon), "condemn the unfinished uploads of %s", human.Plural(len(p.Abandon), "dead writer"))
	step(p.Rescue, "copy %s that backups need to a safe pack", human.Plural(p.Rescue, "piece"))
	step(len(p.Merge), "merge the records of %s", human.Plural(len(p.Merge), "commit"))

	indexFiles := 0
	for _, merge := range p.Index.Merge {
		indexFiles += len(merge.Files)
	}
	step(p.Index.StartEpoch, "begin epoch %d of the index", p.Index.StartEpoch)
	step(len(p.Index.Merge), "merge %s into %d", human.Plural(indexFiles, "index file"), len(p.Index.Merge))
	step(p.Index.Republish, "add %s that a merge missed to the index", human.Plural(p.Index.Republish, "piece"))
	if p.ShrinkIndex {
		step(1, "begin to shrink the index, which lists much that was freed")
	}
	step(len(p.Index.Rewrite), "rewrite %s without what was erased or freed", human.Plural(len(p.Index.Rewrite), "index file"))
	step(len(p.Index.Delete), "delete %s that an earlier run merged", human.Plural(len(p.Index.Delete), "index file"))
	step(len(p.Tidy), "delete %s that nothing reads any more", human.Plural(len(p.Tidy), "bookkeeping file"))

	if p.ErasuresWait != "" {
		a.printf("would leave erased bytes for a later run: %s\n", p.ErasuresWait)
	}
	if p.Postponed != "" {
		a.printf("would delete no pack this time: %s\n", p.Postponed)
	} else if steps == 0 {
		a.printf("There is nothing to free or to merge yet.\n")
	}
	a.printf("The backups need %s of the %s stored.\n", human.Bytes(p.UsedBytes), human.Bytes(p.StoredBytes+deleted))
	if p.UndeletableBytes > 0 {
		a.printf("%s\n", describeUndeletable(p.UndeletableBytes))
	}
	if p.WaitingBytes > 0 && !now {
		a.printf("%s is no longer needed, and would be left for later runs.\n", human.Bytes(p.WaitingBytes))
	}
}

// printPacks names packs with --verbose, since there may be thousands.
func (a *app) printPacks(packs []store.PlannedPack) {
	if !a.verbose {
		return
	}
	for _, pack := range packs {
		a.printf("  %s  %s\n", string(pack.Name), human.Bytes(pack.Bytes))
	}
}

func sumPacks(packs []store.PlannedPack) (stored, copied int64) {
	for _, pack := range packs {
		stored += pack.Bytes
		copied += pack.CopyBytes
	}
	return stored, copied
}
