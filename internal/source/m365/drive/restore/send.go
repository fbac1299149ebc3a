package restore

import (
	"context"
	"errors"
	"io"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Send uploads a stored file, and notes in result if the drive lists other content than was sent.
func Send(ctx context.Context, to *graph.DriveWriter, stored source.Stored, u graph.Upload, result *source.Result) (graph.DriveItem, error) {
	if err := checkForPage(ctx, stored, u, result); err != nil {
		return graph.DriveItem{}, err
	}
	content, err := stored.Open(ctx)
	if err != nil {
		return graph.DriveItem{}, err
	}
	defer content.Close()
	u.Content, u.Size = content, stored.Size
	uploaded, err := to.Upload(ctx, u)
	switch {
	case !uploaded.Differs:
	case graph.MayBeRewritten(uploaded.Name):
		result.Notes = append(result.Notes, "SharePoint altered the document as it stored it, as it does to add its own metadata")
	default:
		result.Missing = append(result.Missing, "the drive lists another size or hash than was sent: compare the file with an export")
	}
	return uploaded.DriveItem, err
}

const doubtfulPage = "the backup holds a web page that differs from what the drive listed, and may be an error page"

// checkForPage keeps an error page, which the first release could take for a file, out of the
// drive. Where the page may be the file itself, it may become a new file but replaces none.
func checkForPage(ctx context.Context, stored source.Stored, u graph.Upload, result *source.Result) error {
	// An error page does not happen to have the very size of the file.
	if stored.Note == "" || stored.Drive != nil && stored.Drive.ListedSize == stored.Size {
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
		return errors.New("not restored: the backup holds a web page that was served in place of this file\nrestore it from another backup")
	case u.ItemID != "":
		return errors.New("not overwritten: " + doubtfulPage + "\nrestore it from another backup, or into another folder to look at it")
	}
	result.Missing = append(result.Missing, doubtfulPage+"\nopen it, and if it is one, restore the file from another backup")
	return nil
}
