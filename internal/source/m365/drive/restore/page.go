package restore

import (
	"context"
	"errors"
	"io"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const doubtfulPage = "the backup holds a web page that differs from what the drive listed, and may be an error page"

// checkForPage keeps an error page, which the first release could take for a file, out of the
// destination. Where the page may be the file itself, it may become a new file but replaces none.
func checkForPage(ctx context.Context, stored source.Stored, overwrites bool, result *source.Result) error {
	// An error page does not happen to have the very size of the file.
	if stored.Note == "" || stored.Open == nil || stored.Drive != nil && stored.Drive.ListedSize == stored.Size {
		return nil
	}
	content, err := stored.Open(ctx)
	if err != nil {
		return err
	}
	defer content.Close()
	start, err := io.ReadAll(io.LimitReader(content, graph.SniffLength))
	switch {
	case err != nil || !graph.MayBeErrorPage(stored.Note, start):
		return err
	case graph.IsStrayPage(stored.Name, start):
		return errors.New("not written: the backup holds a web page that was served in place of this file\ntake it from another backup")
	case overwrites:
		return errors.New("not overwritten: " + doubtfulPage + "\nrestore it from another backup, or into another folder to look at it")
	}
	result.Missing = append(result.Missing, doubtfulPage+"\nopen it, and if it is one, take the file from another backup")
	return nil
}

// Export makes a target that writes files as wary of error pages as a restore is.
func Export(files source.Target) source.Target { return exportTarget{files} }

type exportTarget struct{ files source.Target }

func (t exportTarget) Root(ctx context.Context, stored source.Stored) (source.Folder, error) {
	root, err := t.files.Root(ctx, stored)
	return exportFolder{root}, err
}

type exportFolder struct{ source.Folder }

func (f exportFolder) Subfolder(ctx context.Context, stored source.Stored) (source.Folder, error) {
	child, err := f.Folder.Subfolder(ctx, stored)
	return exportFolder{child}, err
}

func (f exportFolder) Put(ctx context.Context, stored source.Stored) (source.Result, error) {
	var doubt source.Result
	if err := checkForPage(ctx, stored, false, &doubt); err != nil {
		return doubt, err
	}
	result, err := f.Folder.Put(ctx, stored)
	result.Missing = append(result.Missing, doubt.Missing...)
	return result, err
}
