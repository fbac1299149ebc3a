package m365

import (
	"context"
	"errors"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
)

// Absent reports whether a user has no OneDrive.
func (d OneDrive) Absent(ctx context.Context, userID string) bool {
	_, err := d.client.UserDrive(ctx, userID)
	return errors.Is(err, graph.ErrNoDrive)
}

// Absent reports whether a user has no mailbox in Exchange Online.
func (d Exchange) Absent(ctx context.Context, userID string) bool {
	_, err := outlook.New(d.client, userID).MailFolder(ctx, outlook.MailRoot)
	return outlook.NoRoot(err)
}
