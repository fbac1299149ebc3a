package rollback

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pim"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// pimStep puts one contact or event back.
type pimStep struct {
	step
	home   *folder
	change *pim.Change
	// moved is the item in another folder. Graph cannot move a contact or an event, so it
	// is deleted once its folder has it again.
	moved *tree.Located
}

// birth is equal for an item before and after a move, and seldom for two items.
type birth struct {
	created int64
	name    string
}

func birthOf(at *tree.Located) birth { return birth{at.Created.Unix(), at.Name} }

func (p *planner) planItems(ctx context.Context, changes []timeline.Change) error {
	var steps []*pimStep
	standsIn := map[string]bool{}
	for _, c := range changes {
		home, err := p.homeOf(ctx, c)
		if err != nil {
			return err
		}
		if home == nil || c.New != nil && (c.Old.Error != "" || c.Old.Object == c.New.Object) {
			continue
		}
		s := &pimStep{step: step{driver.Step{Path: c.Old.Path()}, c.Old}, home: home}
		if err := p.planItem(ctx, s); err != nil {
			if err := p.leaveOut(ctx, s.goal, err); err != nil {
				return err
			}
			continue
		}
		steps, standsIn[s.change.Existing] = append(steps, s), true
	}
	arrivals := map[birth][]*tree.Located{}
	for _, c := range changes {
		if at := c.New; c.Old == nil && !standsIn[at.ID] && at.Held() && at.Error == "" && !readOnly(at.Parent) {
			arrivals[birthOf(at)] = append(arrivals[birthOf(at)], at)
		}
	}
	for _, s := range steps {
		if err := p.settleItem(ctx, s, arrivals); err != nil {
			if err := p.leaveOut(ctx, s.goal, err); err != nil {
				return err
			}
		}
	}
	return nil
}

// planItem compares an item with the mailbox, and makes sure that what it would replace is backed up.
func (p *planner) planItem(ctx context.Context, s *pimStep) (err error) {
	s.change, err = p.items.Plan(ctx, s.home.id, p.stored(s.goal))
	if err != nil || s.change.Action != source.Replaced {
		return err
	}
	kept, err := p.now.Item(ctx, s.change.Existing)
	switch {
	case err != nil:
		return err
	case kept == nil || kept.Error != "" || kept.Version != s.change.Version:
		return pim.ErrChanged
	}
	s.change.Refusal = notKeptWhole(kept)
	return nil
}

// notKeptWhole says why a live item must stay, if a part of it would be lost for good.
func notKeptWhole(live *tree.Located) string {
	if live.Note == "" {
		return ""
	}
	return "it could not be backed up whole first (" + live.Note + ")"
}

func (p *planner) settleItem(ctx context.Context, s *pimStep, arrivals map[birth][]*tree.Located) error {
	if s.change.Refusal != "" {
		p.fail(s.goal, fmt.Sprintf("it has been edited and is left as it is, since %s\nto put the earlier version beside it: "+
			"`tidemark restore %s --backup %s --item-id %s --destination / --collisions copy`", s.change.Refusal, p.Goal.Source, p.Goal.ID, names.Quote(s.goal.ID)))
		return nil
	}
	for _, note := range s.change.Notes {
		p.warn(s.goal, note)
	}
	refusal, err := p.findMoved(ctx, s, arrivals)
	switch {
	case err != nil:
		return err
	case s.moved != nil && refusal != "":
		p.fail(s.goal, fmt.Sprintf("it has been moved to %s: move it back in Outlook. Graph could only delete it and make it anew, and %s", s.moved.Parent.Path(), refusal))
		return nil
	case s.moved != nil:
		s.Action, s.From = driver.Move, s.moved.Path()
	case s.change.Action == source.Replaced:
		s.Action = driver.Overwrite
	case s.change.Action == source.Created:
		s.Action = driver.Recreate
	default:
		return nil
	}
	if s.change.Action != source.Kept {
		s.Bytes = s.goal.Size
	}
	p.itemSteps = append(p.itemSteps, s)
	return nil
}

// findMoved sets s.moved if the item is in another folder, and says why it has to stay there.
func (p *planner) findMoved(ctx context.Context, s *pimStep, arrivals map[birth][]*tree.Located) (refusal string, err error) {
	if s.change.Existing == s.goal.ID {
		return "", nil
	}
	key := birthOf(s.goal)
	for i, at := range arrivals[key] {
		if kindOf(at) != kindOf(s.goal) || s.home.live != nil && at.Parent.ID == s.home.live.ID {
			continue
		}
		moved, refusal, err := pim.Moved(ctx, p.stored(s.goal), p.stored(at))
		if err != nil {
			return "", err
		}
		if moved {
			s.moved, arrivals[key] = at, slices.Delete(arrivals[key], i, i+1)
			return cmp.Or(refusal, notKeptWhole(at)), nil
		}
	}
	return "", nil
}

func (s *pimStep) apply(ctx context.Context, p *Plan) (result source.Result, err error) {
	if s.home.id == "" {
		return result, errNoFolder
	}
	if s.moved != nil {
		if err := p.items.Check(ctx, p.stored(s.moved)); err != nil {
			return result, err
		}
	}
	result, err = s.change.Apply(ctx, s.home.id)
	switch {
	case err != nil || s.moved == nil:
		return result, err
	case len(result.Missing) > 0:
		result.Missing = append(result.Missing, "so the one in "+s.moved.Parent.Path()+" stays too")
		return result, nil
	}
	return result, p.items.Remove(ctx, p.stored(s.moved))
}
