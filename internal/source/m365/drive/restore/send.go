package restore

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Send uploads a stored file, and notes in result if the drive lists other content than was sent.
func Send(ctx context.Context, to *graph.DriveWriter, stored source.Stored, u graph.Upload, result *source.Result) (graph.DriveItem, error) {
	if err := checkForPage(ctx, stored, u.ItemID != "", result); err != nil {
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
