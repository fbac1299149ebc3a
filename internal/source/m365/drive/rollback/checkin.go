package rollback

import (
	"context"
	"errors"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// A run that is killed can leave a file checked out to the app, which hides what it wrote from
// everyone else. The app itself sees the file as written, and so does the backup that the next
// Plan is made from.

// findCheckOuts has such files checked in. It lists each folder that holds a file which has been
// written since the goal, since only those can be affected.
func (p *planner) findCheckOuts(ctx context.Context, client *graph.Client) error {
	steps := map[string]*Step{}
	for _, s := range p.Steps {
		if s.live != nil {
			steps[s.live.ID] = s
		}
	}
	folders, listed, checkedOut := newFolders(client, p.Aside), map[string]bool{}, map[string]bool{}
	for _, file := range p.written {
		if folder := file.live.Parent; !listed[folder.ID] {
			listed[folder.ID] = true
			err := listCheckOuts(ctx, folders, folder, checkedOut)
			if graph.EndsRun(ctx, err) {
				return err
			}
			if err != nil && !errors.Is(err, graph.ErrNotFound) {
				p.Errors = append(p.Errors, problem(folder, "files in it may stay checked out, because it cannot be listed: "+err.Error()))
			}
		}
		if !checkedOut[file.live.ID] {
			continue
		}
		s := steps[file.live.ID]
		if s == nil {
			s = &Step{Action: driver.CheckIn, goal: file.goal, live: file.live, name: file.goal.Name}
			p.Steps = append(p.Steps, s)
		}
		s.checksIn = true
	}
	return nil
}

// writtenFile is a file of the goal whose live entry is not what it was.
type writtenFile struct{ goal, live *tree.Located }

// listCheckOuts adds to found the entry IDs of a folder's files that are checked out to the app.
func listCheckOuts(ctx context.Context, folders *folders, at *tree.Located, found map[string]bool) error {
	in, err := folders.live(ctx, at)
	if err != nil {
		return err
	}
	return in.Children(ctx, in.id, func(item *graph.DriveItem) {
		if in.LeftCheckedOut(item) {
			found[drive.EntryID(in.ID, item.ID)] = true
		}
	})
}
