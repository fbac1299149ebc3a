package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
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

// adviseToClear follows a rollback to the last good backup.
func (a *app) adviseToClear(r *service.Rollback) {
	a.printf("  %s\n", clearingAdvice(r))
}

func clearingAdvice(r *service.Rollback) string {
	return fmt.Sprintf("once you have checked it, clear the alarm: tidemark backup clear-alarm %s --resource-id %s", r.Source, names.Quote(r.Goal.ResourceID))
}

// describeRolledBack explains service.ErrRolledBack.
func describeRolledBack(req *rollbackRequest, r *service.Rollback) string {
	text := "left alone: it was rolled back at %s, and %v"
	if !r.Skipped {
		text = "left alone: the rollback of %s did not take all of it to its last good backup, and %v"
	}
	return fmt.Sprintf(text, human.Zoned(r.Earlier.Time), r.Err) +
		"\nto roll it back all the same: " + req.commandFor(r.Source, r.Goal.ID, req.Folders...) + "\n" + clearingAdvice(r)
}
