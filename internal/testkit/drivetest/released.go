// Package drivetest lets tests store a drive's backup as the first release would have.
package drivetest

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/drives"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// AsReleased returns a source that does not tell a group's owners from its members, and
// that takes an error page for each file with one of the names.
func AsReleased(from source.Source, pages ...string) source.Source { return released{from, pages} }

type released struct {
	source.Source
	pages []string
}

func (r released) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	summary, err := r.Source.Changes(ctx, base, func(c source.Collection) error {
		c.Info = withPlainGroups(c.Info)
		for i := range c.Items {
			item := &c.Items[i]
			item.Info = withPlainGroups(item.Info)
			if slices.Contains(r.pages, item.Name) {
				item.Open = openPage
			}
		}
		return emit(c)
	})
	summary.State = []byte(strings.ReplaceAll(string(summary.State), `,"vetted":true`, ""))
	return summary, err
}

func openPage(_ context.Context, entry *backup.Entry) (io.ReadCloser, error) {
	entry.Note = "listed with 1 bytes, but served with 104"
	return io.NopCloser(strings.NewReader(drives.ErrorPage)), nil
}

func withPlainGroups(info backup.Info) backup.Info {
	if info.Drive == nil || info.Drive.Sharing == nil {
		return info
	}
	permissions := slices.Clone(info.Drive.Sharing.Permissions)
	for i := range permissions {
		grantees := slices.Clone(permissions[i].Grantees)
		for j := range grantees {
			if g := &grantees[j]; g.Kind == backup.Group || g.Kind == backup.GroupOwners {
				g.Kind, g.Members = backup.Group, false
			}
		}
		permissions[i].Grantees = grantees
	}
	info.Drive = new(*info.Drive)
	info.Drive.Sharing = &backup.Sharing{Permissions: permissions}
	return info
}
