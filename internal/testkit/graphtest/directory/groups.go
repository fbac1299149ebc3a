package directory

import (
	"net/http"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

const readHidden = "Member.Read.Hidden"

// Group is an Entra group. Display names need not be unique.
type Group struct {
	ID, Name string

	dir    *Directory
	users  []*User
	groups []*Group

	unified, hidden, refuses bool
}

// AddGroup adds a group with its first members.
func (d *Directory) AddGroup(name string, members ...*User) *Group {
	defer d.server.Lock()()
	g := &Group{ID: d.server.NewGUID(), Name: name, dir: d, users: slices.Clone(members)}
	d.groups = append(d.groups, g)
	return g
}

// Nest makes another group a member. Cycles are allowed, as in Entra ID.
func (g *Group) Nest(member *Group) {
	defer g.dir.server.Lock()()
	g.groups = append(g.groups, member)
}

// Remove takes users out of the group.
func (g *Group) Remove(members ...*User) {
	defer g.dir.server.Lock()()
	g.users = slices.DeleteFunc(g.users, func(u *User) bool { return slices.Contains(members, u) })
}

// MakeUnified makes it a Microsoft 365 group.
func (g *Group) MakeUnified() {
	defer g.dir.server.Lock()()
	g.unified = true
}

// HideMembers shows the members only to an app with Member.Read.Hidden. Microsoft
// leaves open whether any other is refused or gets an empty list.
func (g *Group) HideMembers(refuse bool) {
	defer g.dir.server.Lock()()
	g.hidden, g.refuses = true, refuse
}

// FindGroup returns the group with an id, or nil. The caller holds the lock.
func (d *Directory) FindGroup(id string) *Group {
	for _, g := range d.groups {
		if strings.EqualFold(g.ID, id) {
			return g
		}
	}
	return nil
}

func (g *Group) json() server.Object {
	nickname := strings.ToLower(strings.ReplaceAll(g.Name, " ", ""))
	o := server.Object{
		"id": g.ID, "displayName": g.Name, "mailNickname": nickname, "mail": nickname + "@example.test",
		"groupTypes": []string{}, "visibility": nil,
	}
	if g.unified {
		o["groupTypes"] = []string{"Unified"}
	}
	if g.hidden {
		o["visibility"] = "HiddenMembership"
	}
	return o
}

func (d *Directory) listGroups(c *server.Call) *server.Reply {
	return filteredPage(c, d.groups, (*Group).json)
}

// getGroup answers with a group or with a list of its members.
func (d *Directory) getGroup(c *server.Call) *server.Reply {
	g := d.FindGroup(c.Param("group"))
	list, cast := c.Param("list"), strings.TrimPrefix(c.Param("type"), "microsoft.")
	switch {
	case g == nil:
		return noSuchObject(c.Param("group"))
	case list == "":
		return server.JSONReply(http.StatusOK, c.Selected(g.json()))
	case list != "members" && list != "transitiveMembers", cast != "" && cast != "graph.user" && cast != "graph.group":
		return server.NotServed(c)
	case cast != "" && !isAdvancedQuery(c):
		// Microsoft documents a cast as an advanced query, though it often works without.
		return server.ErrorReply(http.StatusBadRequest, "Request_UnsupportedQuery", "A cast needs $count=true and ConsistencyLevel: eventual.")
	case g.hidden && g.refuses && !c.Has(readHidden):
		return forbidden(c)
	}
	var members []server.Object
	seen := map[string]bool{g.ID: true}
	add := func(id, kind string, o server.Object) bool {
		if seen[id] {
			return false
		}
		seen[id] = true
		o["@odata.type"] = "#microsoft." + kind
		if cast == "" || cast == kind {
			members = append(members, o)
		}
		return true
	}
	for queue := []*Group{g}; len(queue) > 0; queue = queue[1:] {
		if queue[0].hidden && !c.Has(readHidden) {
			continue
		}
		for _, nested := range queue[0].groups {
			if add(nested.ID, "graph.group", nested.json()) && list == "transitiveMembers" {
				queue = append(queue, nested)
			}
		}
		for _, u := range queue[0].users {
			o := u.json()
			if !c.Has(readUsers...) { // members that the app may not read come with their id alone
				o = server.Object{"id": u.ID, "userPrincipalName": nil, "displayName": nil}
			}
			if !u.Deleted {
				add(u.ID, "graph.user", o)
			}
		}
	}
	return filteredPage(c, members, func(o server.Object) server.Object { return o }, hiddenUserProperties...)
}

// Address is the group's mail address, which a plain security group lacks. The caller holds the lock.
func (g *Group) Address() string {
	if !g.unified {
		return ""
	}
	return g.json()["mail"].(string)
}
