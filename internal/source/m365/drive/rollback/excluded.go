package rollback

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize/english"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// exclusions keeps a rollback away from what either backup has left out on request. That one
// of them lacks such an item says nothing about the drive.
type exclusions struct {
	// untouched has the IDs of the entries that the other backup's patterns cover.
	untouched map[string]bool
	// stays has the newer folders that hold something excluded. They are not set aside, but
	// the rest of what is in them is.
	stays map[string]bool
}

func (p *planner) findExcluded(ctx context.Context, changes []timeline.Change) error {
	p.exclusions = exclusions{untouched: map[string]bool{}, stays: map[string]bool{}}
	then, thenErr := drive.ExclusionsOf(p.then.Root.Entry)
	now, nowErr := drive.ExclusionsOf(p.now.Root.Entry)
	if err := errors.Join(thenErr, nowErr); err != nil || !then.Any() && !now.Any() {
		return err
	}
	missed := 0
	for _, c := range changes {
		var excluded bool
		var err error
		switch {
		case c.Old == nil:
			excluded, err = covers(ctx, then, c.New, p.goalOf)
			if excluded || c.New.Drive != nil && c.New.Drive.HoldsExcluded {
				p.keepInPlace(c.New)
			}
		case c.New == nil:
			excluded, err = covers(ctx, now, c.Old, p.liveFolder)
		default:
			excluded = now.Covers(c.Old.Names(), c.Old.IsFolder())
		}
		if err != nil {
			return err
		}
		p.untouched[cmp.Or(c.Old, c.New).ID] = excluded
		if excluded && c.Old != nil && !c.Old.IsFolder() && p.scope.Holds(c.Old) {
			missed++
		}
	}
	if missed > 0 {
		p.Warnings = append(p.Warnings, backup.Problem{Message: fmt.Sprintf("the exclusions now cover %s of that backup, and those are left as they are", english.Plural(missed, "file", ""))})
	}
	return nil
}

// covers judges an entry by its own path, and by the one that it would have in the other
// backup. counterpart finds a folder there, or gives nil.
func covers(ctx context.Context, patterns drive.Exclusions, at *tree.Located, counterpart func(context.Context, *tree.Located) (*tree.Located, error)) (bool, error) {
	path := at.Names()
	if patterns.Covers(path, at.IsFolder()) {
		return true, nil
	}
	for folder := at.Parent; folder != nil; folder = folder.Parent {
		other, err := counterpart(ctx, folder)
		if err != nil {
			return false, err
		}
		if other != nil {
			return patterns.Covers(append(other.Names(), path[depth(folder):]...), at.IsFolder()), nil
		}
	}
	return false, nil
}

// keepInPlace keeps a newer entry, and the newer folders around it, from being set aside.
func (p *planner) keepInPlace(live *tree.Located) {
	for ; live != nil && p.came[live.ID] && p.standsFor[live.ID] == nil; live = live.Parent {
		p.stays[live.ID] = true
	}
}
