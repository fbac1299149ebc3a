package rollback

import (
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// nameGaps reports what either backup could not read. A comparison alone would
// miss what both failed on.
func (p *planner) nameGaps(ctx context.Context) error {
	inGoal, goalErr := p.then.Failed(ctx)
	inLive, liveErr := p.now.Failed(ctx)
	if err := errors.Join(goalErr, liveErr); err != nil {
		return err
	}
	for _, goal := range inGoal {
		if !p.scope.Touches(goal) {
			continue
		}
		outcome := "its content is left as it is"
		if p.gone[goal.ID] && p.standIns[goal.ID] == nil {
			outcome = "it cannot be brought back"
			if goal.Stale && !goal.IsFolder() {
				outcome = "only an earlier version can be brought back"
			}
		}
		p.Errors = append(p.Errors, problem(goal, fmt.Sprintf("%s, because of a gap in backup %s: %s\n"+
			"`tidemark history %s` lists the versions that there are", outcome, p.saved.ID, engine.Gap(goal.Entry), names.Quote(goal.Path()))))
	}
	for _, live := range inLive {
		goal, err := p.goalOf(ctx, live)
		if err != nil {
			return err
		}
		switch {
		case live.IsFolder() && (goal == nil || p.scope.Touches(goal)):
			p.Errors = append(p.Errors, problem(live, "what is in it is left as it is, because it cannot be listed now: "+live.Error))
		case goal != nil && goal.Error == "" && p.scope.Holds(goal):
			p.Errors = append(p.Errors, problem(goal, "its content is left as it is, because it could not be backed up first: "+live.Error+
				"\nto overwrite it all the same: "+p.restoreCommand(goal)+" --collisions replace"))
		}
	}
	return nil
}

// nameLosses reports what the steps cannot bring back with an entry.
func (p *planner) nameLosses() {
	for _, s := range p.Steps {
		if s.goal == nil {
			continue
		}
		if s.name != s.goal.Name {
			p.Warnings = append(p.Warnings, problem(s.goal, fmt.Sprintf("named %q, because its own name is not allowed or is another item's too", s.name)))
		}
		if info := s.goal.Drive; s.Action == driver.Recreate && info != nil {
			if info.Package != "" {
				p.warnOf(s.goal, "Graph cannot create a notebook, so this comes back as a folder that holds its sections")
			}
			if info.Sharing != nil && !s.restricts {
				p.warnOf(s.goal, "it had sharing of its own, and comes back with the access of its folder\n"+
					"to put its sharing back afterwards: "+p.restoreCommand(s.goal)+" --permissions")
			}
		}
	}
}

func (p *planner) warnOf(goal *tree.Located, message string) {
	if p.scope.Holds(goal) {
		p.Warnings = append(p.Warnings, problem(goal, message))
	}
}

// restoreCommand restores an entry of the goal in place.
func (p *planner) restoreCommand(goal *tree.Located) string {
	selection := "--item-id " + names.Quote(goal.ID)
	if goal.IsFolder() {
		selection = "--folder " + names.Quote("/"+goal.Path())
	}
	return fmt.Sprintf("tidemark restore %s --backup %s %s --destination /", p.saved.Source, p.saved.ID, selection)
}
