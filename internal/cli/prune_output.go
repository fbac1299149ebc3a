package cli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// printPruning lists what goes and, with kept, what stays and why.
func (a *app) printPruning(plan engine.Pruning, kept bool) error {
	rows := slices.Clone(plan.Remove)
	if kept {
		rows = append(rows, plan.Keep...)
	}
	if len(rows) == 0 {
		return nil
	}
	slices.SortStableFunc(rows, func(x, y engine.Verdict) int { return x.Started.Compare(y.Started) })
	defer a.flush()
	if a.folds() && crowded(rows, func(v engine.Verdict) point { return pointOfBackup(v.Saved) }) {
		return a.printPruningInShort(rows)
	}
	t := a.table("ID", "STARTED", "SOURCE", "RESOURCE", "STATUS", "ACTION")
	for _, b := range rows {
		t.row(b.ID, human.Time(b.Started), b.Source, a.labelCell(b.Resource, b.ResourceID), string(b.Status), actionOn(b, b.Reasons))
	}
	return t.end()
}

func actionOn(b engine.Verdict, reasons []string) string {
	switch {
	case len(reasons) > 0:
		return "keep: " + strings.Join(reasons, ", ")
	case b.Expired:
		return "delete: it has left, and keep_retired is up"
	}
	return "delete"
}

// printPruningInShort counts each resource's backups by what becomes of them. Kept ones
// count under their first reason.
func (a *app) printPruningInShort(oldestFirst []engine.Verdict) error {
	type share struct {
		resource int
		action   string
	}
	var order []share
	resources, members := map[engine.Resource]int{}, map[share][]*engine.Verdict{}
	for i, b := range oldestFirst {
		resource := engine.ResourceOf(&b.Record)
		if resources[resource] == 0 {
			resources[resource] = len(resources) + 1
		}
		// Each backup that holds deleted items has a date of its own.
		action, _, _ := strings.Cut(actionOn(b, b.Reasons[:min(1, len(b.Reasons))]), ", until ")
		key := share{resources[resource], action}
		if members[key] == nil {
			order = append(order, key)
		}
		members[key] = append(members[key], &oldestFirst[i])
	}
	slices.SortStableFunc(order, func(x, y share) int { return cmp.Compare(x.resource, y.resource) })
	t := a.table("SOURCE", "RESOURCE", "BACKUPS", "FIRST", "LAST", "ACTION")
	for _, key := range order {
		group := members[key]
		last := group[len(group)-1]
		t.row(last.Source, a.labelCell(last.Resource, last.ResourceID), human.Number(len(group)), human.Minute(group[0].Started), human.Minute(last.Started), key.action)
	}
	defer a.say("A pipe, such as | less, and --json get a row for each backup.")
	return t.end()
}
