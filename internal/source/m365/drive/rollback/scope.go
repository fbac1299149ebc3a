package rollback

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

var folderPaths = engine.FolderPaths{
	Find: func(ctx context.Context, goal *tree.Tree, path string) ([]*tree.Located, error) {
		return engine.Filter{IgnoreCase: true}.ResolveFolder(ctx, goal, goal.Top(), path)
	},
	Hint: "give the path that it had then; in a site, paths begin with the library's name",
}

// CheckFolders returns the error that NewPlan would for paths which are not
// folders of the goal. It wraps engine.ErrNoMatch.
func CheckFolders(ctx context.Context, e *engine.Engine, goal engine.Saved, folders []string) error {
	return folderPaths.Check(ctx, e, goal, folders)
}

// narrow keeps the steps that make the scope as it was, and those that they need:
// folders to go into, and the removal of what has their names.
func (p *planner) narrow(ctx context.Context) error {
	if p.scope.Holds(p.then.Top()) {
		return nil
	}
	byGoal, leaving := map[string]*Step{}, map[slot]*Step{}
	for _, s := range p.Steps {
		if s.goal != nil {
			byGoal[s.goal.ID] = s
		}
		if s.moves || s.Action == driver.SetAside {
			leaving[slotIn(s.live.Parent, s.live.Name)] = s
		}
	}
	kept := map[*Step]bool{}
	var keep func(*Step)
	keep = func(s *Step) {
		if s == nil || kept[s] {
			return
		}
		kept[s] = true
		if s.goal == nil {
			return
		}
		if s.Action == driver.Overwrite && !p.scope.Holds(s.goal) {
			s.Action = driver.Move
		}
		for folder := s.goal.Parent; folder != nil && p.gone[folder.ID]; folder = folder.Parent {
			if step := byGoal[folder.ID]; step != nil && (step.Action == driver.Recreate || step.restricts) {
				keep(step)
			}
		}
		if s.parent != nil && (s.moves || s.Action == driver.Recreate) {
			keep(leaving[slotIn(s.parent, s.name)])
		}
	}
	for _, s := range p.Steps {
		wanted, err := p.inScope(ctx, s)
		if err != nil {
			return err
		} else if wanted {
			keep(s)
		}
	}
	p.Steps = slices.DeleteFunc(p.Steps, func(s *Step) bool { return !kept[s] })
	return nil
}

// inScope reports whether a step is about what was in the scope, or about what
// has come into it since.
func (p *planner) inScope(ctx context.Context, s *Step) (bool, error) {
	if s.goal != nil && p.scope.Holds(s.goal) {
		return true, nil
	}
	if s.goal != nil && !s.moves {
		return false, nil
	}
	for folder := s.live.Parent; folder != nil; folder = folder.Parent {
		if p.stays[folder.ID] {
			continue
		}
		goal, err := p.goalOf(ctx, folder)
		if err != nil {
			return false, err
		}
		if in := goal != nil && p.scope.Holds(goal); in || s.goal == nil {
			return in, nil
		}
	}
	return false, nil
}
