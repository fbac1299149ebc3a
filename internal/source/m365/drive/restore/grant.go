package restore

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Graph's roles, of which each includes those before it.
const (
	read  = "read"
	write = "write"
	owner = "owner"
)

var ranked = []string{read, write, owner}

// grant is one party's part of a permission.
type grant struct {
	// who is zero for a link that works for whoever has it.
	who     backup.Grantee
	role    string
	link    backup.Link
	expires time.Time
	// otherPlace says that the party belongs to another site or item, and so never equals a
	// party in the destination, even one of the same name.
	otherPlace bool
	// doubt is set if the backup does not tell a group's members from its owners, and says so
	// for the output. who is then the narrower of the two.
	doubt string
}

// grantsOf leaves out what gives no access: permissions without a role, and
// links for nobody or for those who have access anyway.
func grantsOf(permissions []backup.Permission) []grant {
	var grants []grant
	for _, p := range permissions {
		g, parties := grant{expires: p.Expires}, p.Grantees
		if p.Link != nil {
			g.link = *p.Link
			if g.link.Scope == "existingAccess" {
				continue
			}
		}
		if g.isOpenLink() || p.Link == nil && len(parties) == 0 {
			parties = []backup.Grantee{{}}
		}
		for _, g.who = range parties {
			for _, g.role = range p.Roles {
				grants = append(grants, g)
			}
		}
	}
	return grants
}

func (g grant) isOpenLink() bool { return g.link != backup.Link{} && g.link.Scope != "users" }

func (g grant) inEntra() bool {
	return g.who.ID != "" && (g.who.Kind == backup.User || g.who.Kind == backup.Group)
}

func (g grant) sameParty(other grant) bool {
	switch {
	case g.otherPlace != other.otherPlace:
		return false
	case g.isOpenLink() || other.isOpenLink():
		return g.link.Scope == other.link.Scope
	case g.who.Kind == backup.GroupOwners || other.who.Kind == backup.GroupOwners:
		return g.who.Kind == other.who.Kind && strings.EqualFold(g.who.ID, other.who.ID)
	case g.inEntra() || other.inEntra():
		return g.inEntra() && other.inEntra() && strings.EqualFold(g.who.ID, other.who.ID)
	}
	return g.who == other.who
}

// includes reports whether g gives all that other does, for at least as long.
func (g grant) includes(other grant) bool {
	rank := slices.Index(ranked, other.role)
	return g.sameParty(other) &&
		(g.role == other.role || g.role == owner || rank >= 0 && slices.Index(ranked, g.role) > rank) &&
		(g.expires.IsZero() || !other.expires.IsZero() && !g.expires.Before(other.expires)) &&
		(!g.link.Password || other.link.Password) && (!g.link.PreventsDownload || other.link.PreventsDownload)
}

// notCovered returns the grants that have not expired and that no grant in limit includes.
func notCovered(grants, limit []grant) []grant {
	return slices.DeleteFunc(slices.Clone(grants), func(g grant) bool {
		return g.expired() || slices.ContainsFunc(limit, func(l grant) bool { return l.includes(g) })
	})
}

func (g grant) expired() bool { return !g.expires.IsZero() && g.expires.Before(time.Now()) }

// obstacle says why a grant cannot be given again, or is "".
func (g grant) obstacle() string {
	switch {
	case g.link.Password:
		return "a link's password cannot be backed up"
	case g.isOpenLink():
		return "a link's address cannot be brought back: share it anew if it is still wanted"
	case g.link.PreventsDownload:
		return "Graph cannot make a link that blocks downloads"
	case g.who.Kind == backup.Invitee:
		return "the invitation had not been accepted, and a new one would need mail"
	case g.who.Kind == backup.GroupOwners:
		return "Graph cannot share with a group's owners without its members: add them in SharePoint"
	case !g.inEntra():
		return "Graph can share only with users and groups of Entra ID"
	case g.role != read && g.role != write || g.link.Type != "" && g.link.Type != "view" && g.link.Type != "edit":
		return "Graph can give only plain read and write access"
	}
	return ""
}

func (g grant) String() string {
	if g.isOpenLink() {
		return fmt.Sprintf("%s access by an %s link", g.role, cmp.Or(g.link.Scope, "unspecified"))
	}
	party := cmp.Or(g.who.Email, g.who.Name, g.who.ID, "an unnamed party")
	if g.who.Kind == backup.GroupOwners && g.doubt == "" {
		party = "the owners of " + party
	}
	return fmt.Sprintf("%s access for %s", g.role, party)
}

func describe(grants []grant) string {
	parts := make([]string, len(grants))
	for i, g := range grants {
		parts[i] = g.String()
	}
	return strings.Join(parts, ", ")
}
