package rollback

import (
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// scope is the folders of the goal that are rolled back.
type scope []*tree.Located

// CheckFolders returns the error that NewPlan would for paths which are not
// folders of the goal. It wraps engine.ErrNoMatch.
func CheckFolders(ctx context.Context, e *engine.Engine, goal engine.Saved, folders []string) error {
	t, err := e.Open(ctx, goal)
	if err == nil {
		_, err = resolveScope(ctx, t, folders)
	}
	return err
}

func resolveScope(ctx context.Context, goal *tree.Tree, paths []string) (scope, error) {
	if len(paths) == 0 {
		return scope{goal.Top()}, nil
	}
	var s scope
	for _, path := range paths {
		found, err := engine.Resolve(ctx, goal, goal.Top(), path, true)
		if err != nil {
			return nil, err
		}
		found = slices.DeleteFunc(found, func(at *tree.Located) bool { return !at.IsFolder() })
		if len(found) == 0 {
			return nil, fmt.Errorf("%w the folder %q\ngive the path that it had then; in a site, paths begin with the library's name", engine.ErrNoMatch, path)
		}
		s = append(s, found...)
	}
	return s, nil
}

// holds reports whether an entry of the goal is one of the folders, or in one.
func (s scope) holds(goal *tree.Located) bool {
	return above(goal, func(at *tree.Located) bool {
		return slices.ContainsFunc(s, func(folder *tree.Located) bool { return folder.ID == at.ID })
	})
}

// touches also takes in the folders that lead to them.
func (s scope) touches(goal *tree.Located) bool {
	return s.holds(goal) || slices.ContainsFunc(s, scope{goal}.holds)
}

// narrow keeps the steps that make the scope as it was, and those that they need:
// folders to go into, and the removal of what has their names.
func (p *planner) narrow(ctx context.Context) error {
	if p.scope.holds(p.then.Top()) {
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
		if s.Action == driver.Overwrite && !p.scope.holds(s.goal) {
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
	if s.goal != nil && p.scope.holds(s.goal) {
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
		if in := goal != nil && p.scope.holds(goal); in || s.goal == nil {
			return in, nil
		}
	}
	return false, nil
}
