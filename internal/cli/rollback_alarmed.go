package cli

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// rollBackAlarmed is `rollback --alarmed` for all sources. requests has those of the
// sources that have a rollback, and gets the flags.
func (a *app) rollBackAlarmed(ctx context.Context, s *anySource, requests map[string]*rollbackRequest) error {
	flags := s.group.Flags()
	named := map[driver.Owner]bool{driver.User: flags.Changed(string(driver.User)), driver.Site: flags.Changed(string(driver.Site))}
	common := &rollbackRequest{again: carryOn{cmd: s.group}}
	for _, cmd := range s.group.Commands() {
		if err := s.handOver(cmd, string(driver.User), string(driver.Site)); err != nil {
			return err
		}
		req := requests[cmd.Name()]
		if _, err := req.query(); err != nil {
			return err
		}
		common.dryRun, common.Folders = req.dryRun, req.Folders
	}
	if err := a.open(ctx); err != nil {
		return err
	}
	var all []*service.Rollback
	for _, d := range a.drivers {
		var some []*service.Rollback
		var err error
		switch traits := d.Traits(); {
		case s.source != "" && s.source != traits.Name:
		case (named[driver.User] || named[driver.Site]) && !named[traits.Owner]:
		case requests[traits.Name] != nil:
			some, err = a.planRollback(ctx, requests[traits.Name])
		case !flags.Changed("resource-id") && !flags.Changed("tenant"):
			some, err = a.service.AlarmsWithoutRollback(ctx, engine.Query{Source: traits.Name})
		}
		if err != nil {
			return err
		}
		all = append(all, some...)
	}
	all, err := a.withoutUnknownNames(ctx, all)
	if err != nil {
		return err
	}
	return a.carryOut(ctx, common, all)
}

// withoutUnknownNames drops the complaints about names that only some sources do not
// know, and repeats of those about names that none does.
func (a *app) withoutUnknownNames(ctx context.Context, all []*service.Rollback) ([]*service.Rollback, error) {
	catalog, err := a.service.Timeline().Engine.Repo().Catalog(ctx)
	if err != nil {
		return nil, err
	}
	met := map[string]bool{}
	return slices.DeleteFunc(all, func(r *service.Rollback) bool {
		if r.Cause != nil {
			return false
		}
		again := met[r.Resource]
		met[r.Resource] = true
		return again || len(engine.Query{Resources: []string{r.Resource}}.Match(catalog)) > 0
	}), nil
}

// adviseToClear follows a rollback to the last good backup. While the alarm is open,
// the next such rollback would undo the work done since.
func (a *app) adviseToClear(r *service.Rollback) {
	a.printf("  once you have checked it, clear the alarm: tidemark backup clear-alarm %s --resource-id %s\n", r.Source, names.Quote(r.Goal.ResourceID))
}
