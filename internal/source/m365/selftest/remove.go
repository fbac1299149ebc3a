package selftest

import (
	"context"
	"errors"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
)

// folder is a scratch folder that exists.
type folder struct{ id, name string }

// remover is what it takes to remove the scratch folders of one kind of data.
type remover interface {
	// findScratch returns those that exist.
	findScratch(ctx context.Context, c *graph.Client) ([]folder, error)
	// inspect calls requireMark for each item in or below a folder.
	inspect(ctx context.Context, c *graph.Client, id string) error
	deleteFolder(ctx context.Context, c *graph.Client, id string) error
}

var errInUse = errors.New("the scratch folder holds an item that no self-test has made")

func requireMark(title string) error {
	if !strings.Contains(title, mark) {
		return errInUse
	}
	return nil
}

// remove deletes the scratch folders. kind is what a user would call one.
func (t *trial) remove(ctx context.Context, r remover, kind string) (left []driver.Leftover, err error) {
	var found []folder
	reader, err := t.through(view.ReadOnly)
	if err == nil {
		found, err = r.findScratch(ctx, reader)
	}
	if err != nil && t.view != nil {
		left = append(left, driver.Leftover{Kind: kind, Name: t.folderName(), State: driver.NotDeleted})
	}
	for _, f := range found {
		state, removeErr := t.removeFolder(ctx, r, reader, f)
		if state != "" {
			left = append(left, driver.Leftover{Kind: kind, Name: f.name, State: state})
		}
		err = errors.Join(err, removeErr)
	}
	return left, err
}

// removeFolder deletes a folder whose items cannot be listed only if this run has made it.
func (t *trial) removeFolder(ctx context.Context, r remover, reader *graph.Client, f folder) (driver.LeftoverState, error) {
	switch err := r.inspect(ctx, reader, f.id); {
	case errors.Is(err, errInUse):
		return driver.InUse, err
	case err != nil && t.view == nil:
		return driver.NotDeleted, err
	}
	scratch, client, err := t.scratch()
	if err == nil {
		scratch.Adopt(f.id)
		err = r.deleteFolder(ctx, client, f.id)
	}
	switch {
	case err != nil:
		return driver.NotDeleted, err
	case scratch.Recycled(), t.view != nil && t.view.Recycled():
		return driver.Recycled, nil
	}
	return "", nil
}
