package drives

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/directory"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// Grant gives one party a role on an item and all below it. Set one of User,
// Group, SiteGroup, Email and Link.
type Grant struct {
	Role      string // "read", "write" or "owner"
	User      *directory.User
	Group     *directory.Group
	Owners    bool   // with Group: its owners, and not its members
	SiteGroup string // a SharePoint group, which has no Entra id
	Email     string // someone outside, who has not accepted yet

	Link      string            // a link's scope: "anonymous", "organization" or "users"
	LinkUsers []*directory.User // for the scope "users"
	Password  bool
	Expires   time.Time
}

// Grantable is a Grant, or the form of it that package graphtest has, with its own type of user.
type Grantable interface{ AsGrant() Grant }

// AsGrant returns g.
func (g Grant) AsGrant() Grant { return g }

type grant struct {
	Grant
	id      string // the same for one party on every item, as in SharePoint; each link has its own
	shareID string
}

// party names who gets access.
func (g Grant) party() string {
	switch {
	case g.User != nil:
		return g.User.Principal
	case g.Owners:
		return "owners:" + g.Group.Name
	case g.Group != nil:
		return "group:" + g.Group.Name
	case g.SiteGroup != "":
		return "sitegroup:" + g.SiteGroup
	case g.Link == "":
		return g.Email
	}
	parts := []string{"link:" + g.Link}
	for _, u := range g.LinkUsers {
		parts = append(parts, u.Principal)
	}
	slices.Sort(parts[1:])
	if g.Password {
		parts = append(parts, "password")
	}
	return strings.Join(parts, " ")
}

func (sp *SharePoint) newGrant(g Grant) *grant {
	key := g.party()
	switch {
	case g.Link != "":
		shareID := rand.Text()
		sp.AddSecret(shareID)
		return &grant{g, sp.NewGUID(), shareID}
	case g.User != nil:
		key = "i:0#.f|membership|" + g.User.ID
	case g.Group != nil:
		key = g.groupLogin()
	}
	return &grant{Grant: g, id: base64.RawURLEncoding.EncodeToString([]byte(key))}
}

// groupLogin is all that tells a group's owners from its members.
func (g Grant) groupLogin() string {
	const microsoft365 = "c:0o.c|federateddirectoryclaimprovider|"
	switch {
	case g.Owners:
		return microsoft365 + g.Group.ID + "_o"
	case g.Group.Address() != "":
		return microsoft365 + g.Group.ID
	}
	return "c:0t.c|tenant|" + g.Group.ID
}

func (s *Site) defaultGrants() []*grant {
	if s.owner != nil {
		return []*grant{s.sp.newGrant(Grant{Role: "owner", User: s.owner})}
	}
	return []*grant{
		s.sp.newGrant(Grant{Role: "owner", SiteGroup: s.name + " Owners"}),
		s.sp.newGrant(Grant{Role: "write", SiteGroup: s.name + " Members"}),
		s.sp.newGrant(Grant{Role: "read", SiteGroup: s.name + " Visitors"}),
	}
}

func (it *item) hasOwnSharing() bool { return it.breaksInheritance || len(it.grants) > 0 }

func (d *Drive) isShared(it *item) bool {
	for ; it.n != 0; it = d.items[it.parent] {
		if it.hasOwnSharing() {
			return true
		}
	}
	return false
}

func roleRank(role string) int { return slices.Index([]string{"read", "write", "owner"}, role) }

// effectiveGrants returns direct and inherited grants, with the highest for each party.
func (d *Drive) effectiveGrants(it *item) []*grant {
	var all []*grant
	if it.n != 0 && !it.breaksInheritance {
		all = d.effectiveGrants(d.items[it.parent])
	}
	for _, g := range it.grants {
		if i := slices.IndexFunc(all, func(other *grant) bool { return other.id == g.id }); i < 0 {
			all = append(all, g)
		} else if roleRank(g.Role) > roleRank(all[i].Role) {
			all[i] = g
		}
	}
	return all
}

// reshare changes an item's sharing. Its tags stay as they are.
func (d *Drive) reshare(it *item, change func(*item)) {
	it = d.materialize(it)
	change(it)
	d.record(it, sharingOnly, nil)
}

func (it *item) revoke(id string) {
	it.grants = slices.DeleteFunc(it.grants, func(g *grant) bool { return g.id == id })
}

func (d *Drive) share(it *item, g Grant) *grant {
	added := d.sp.newGrant(g)
	d.reshare(it, func(it *item) {
		it.revoke(added.id)
		it.grants = append(it.grants, added)
	})
	return added
}

// stopInheriting keeps the inherited grants that keep accepts, as the item's own.
func (d *Drive) stopInheriting(it *item, keep func(*grant) bool) {
	d.reshare(it, func(it *item) {
		it.grants = slices.DeleteFunc(d.effectiveGrants(it), func(g *grant) bool { return !keep(g) && !slices.Contains(it.grants, g) })
		it.breaksInheritance = true
	})
}

func isOwner(g *grant) bool { return g.Role == "owner" }

// Share adds a grant or a link, and returns the permission's id.
func (d *Drive) Share(path string, what Grantable) string {
	defer d.sp.Lock()()
	g := what.AsGrant()
	if roleRank(g.Role) < 0 {
		server.Misuse("%q is not a role", g.Role)
	}
	return d.share(d.get(path), g).id
}

// Unshare removes the item's own permission with that id.
func (d *Drive) Unshare(path, id string) {
	defer d.sp.Lock()()
	d.reshare(d.get(path), func(it *item) { it.revoke(id) })
}

// BreakInheritance takes from an item all inherited access but the owners'.
func (d *Drive) BreakInheritance(path string) {
	defer d.sp.Lock()()
	d.stopInheriting(d.get(path), isOwner)
}

// Inherit removes all sharing of the item's own.
func (d *Drive) Inherit(path string) {
	defer d.sp.Lock()()
	d.reshare(d.getBelowRoot(path), func(it *item) { it.grants, it.breaksInheritance = nil, false })
}

// Access returns who can reach an item, directly or by inheritance, as sorted
// lines such as "read user2@example.test" and "write link:organization".
func (d *Drive) Access(path string) []string {
	defer d.sp.Lock()()
	var lines []string
	for _, g := range d.effectiveGrants(d.get(path)) {
		line := g.Role + " " + g.party()
		if !g.Expires.IsZero() {
			line += " until " + wholeSeconds(g.Expires).Format(time.RFC3339)
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return lines
}

// Notifications lists the mail that sharing over HTTP has sent.
func (sp *SharePoint) Notifications() []string {
	defer sp.Lock()()
	return slices.Clone(sp.notifications)
}

func (c *call) notify(g Grant) {
	c.sp.notifications = append(c.sp.notifications, fmt.Sprintf("%s was told of %s", g.party(), c.Item))
}
