package restore

import (
	"context"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// The first release stored the owners of a Microsoft 365 group as if they were the group.
// Sharing with that group would let in all its members.

const (
	unclearGroup = "the backup does not say whether it was for the group's members or for its owners alone, " +
		"so the members do not get it: share it by hand if they should"
	unreadGroup = unclearGroup + "\nfor a security group, it is enough to grant the app GroupMember.Read.All and run this again"
)

// narrowUnclearGroups takes each grant for the group's owners if they may have been meant.
func (l *library) narrowUnclearGroups(ctx context.Context, grants []grant) error {
	for i, g := range grants {
		if !drive.IsUnclearGroup(g.who) {
			continue
		}
		group, err := l.Group(ctx, g.who.ID)
		if graph.EndsRun(ctx, err) {
			return err
		}
		// An English site calls the two parties "Name Members" and "Name Owners". Every Microsoft
		// 365 group has an address, so one without is known to be none even if it cannot be read.
		switch {
		case err == nil && group.Microsoft365 && g.who.Name != group.Name+" Members":
			grants[i].who.Kind, grants[i].doubt = backup.GroupOwners, unclearGroup
		case err != nil && (g.who.Email != "" || strings.HasSuffix(g.who.Name, " Owners")):
			grants[i].who.Kind, grants[i].doubt = backup.GroupOwners, unreadGroup
		}
	}
	return nil
}

// reportUnclearGroups names the groups whose members may have lost access.
func (s *sharer) reportUnclearGroups() {
	for _, g := range notCovered(s.had, s.reportedLost) {
		asMembers := g
		asMembers.who.Kind = backup.Group
		// Every team's owners own its site, which is no reason to think that its members did.
		settled := len(notCovered([]grant{asMembers}, s.has)) == 0 || g.role == owner && len(notCovered([]grant{g}, s.has)) == 0
		if g.doubt != "" && !settled {
			s.reportLost(g, g.doubt)
		}
	}
}
