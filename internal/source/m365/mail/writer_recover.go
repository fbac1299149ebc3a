package mail

import (
	"context"
	"errors"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Recover moves a deleted message out of Recoverable Items into a folder, gives it its
// marks, and reports whether it was there unchanged. Unlike a rebuild, that is the original.
func (w Writer) Recover(ctx context.Context, folderID string, stored source.Stored) (bool, error) {
	// An app may be refused that folder, and Exchange may purge a message at any moment.
	outOfReach := func(err error) bool {
		return !graph.EndsRun(ctx, err) && (outlook.Missing(err) || outlook.SpoiltPage(err) || refused(err) || errors.Is(err, graph.ErrForbidden))
	}
	copies, err := w.r.search(ctx, messagesPath("recoverableitemsdeletions"), stored.Mail)
	if err != nil && !outOfReach(err) {
		return false, err
	}
	for _, o := range copies[:min(len(copies), maxCompared)] {
		is, err := w.Compare(ctx, o.id, stored)
		if err != nil && !outOfReach(err) {
			return false, err
		}
		if is != Same || !w.r.claims.take(o.id) {
			continue
		}
		id, err := w.Move(ctx, o.id, folderID)
		if outOfReach(err) {
			continue
		}
		if err == nil && !SameMarks(o.info, stored.Mail) {
			err = w.SetMarks(ctx, id, stored.Mail)
		}
		return true, err
	}
	return false, nil
}
