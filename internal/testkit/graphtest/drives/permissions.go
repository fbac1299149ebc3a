package drives

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/directory"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

func identity(u *directory.User) object {
	return object{"id": u.ID, "displayName": u.Name, "email": u.Principal}
}

// siteIdentity has an id that means something only within one site.
func siteIdentity(name, login string) object {
	return object{"id": strconv.Itoa(3 + len(login)), "displayName": name, "loginName": login}
}

func identitySet(u *directory.User) object {
	return object{"user": identity(u), "siteUser": siteIdentity(u.Name, "i:0#.f|membership|"+u.Principal)}
}

var linkTypes = map[string]string{"read": "view", "write": "edit"}

// json leaves out inheritedFrom, as business drives do.
func (g *grant) json() object {
	o := object{"id": g.id, "roles": []string{g.Role}}
	if !g.Expires.IsZero() || g.Link != "" {
		o["expirationDateTime"] = wholeSeconds(g.Expires) // the year 1 means never
	}
	switch {
	case g.User != nil:
		o["grantedToV2"], o["grantedTo"] = identitySet(g.User), object{"user": identity(g.User)}
	case g.Group != nil:
		group := object{"id": g.Group.ID, "displayName": g.Group.Name}
		if address := g.Group.Address(); address != "" {
			group["email"] = address
		}
		o["grantedToV2"] = object{"group": group, "siteUser": siteIdentity(g.Group.Name, g.groupLogin())}
		o["grantedTo"] = object{"user": group}
	case g.SiteGroup != "":
		o["grantedToV2"] = object{"siteGroup": siteIdentity(g.SiteGroup, g.SiteGroup)}
		o["grantedTo"] = object{"user": object{"displayName": g.SiteGroup}}
	case g.Link == "":
		o["invitation"] = object{"email": g.Email, "signInRequired": true}
	default:
		o["shareId"], o["hasPassword"] = "u!"+g.shareID, g.Password
		o["link"] = object{"type": linkTypes[g.Role], "scope": g.Link, "webUrl": "https://" + SiteHost + "/:u:/g/" + g.shareID}
		identities := []object{}
		for _, u := range g.LinkUsers {
			identities = append(identities, identitySet(u))
		}
		o["grantedToIdentitiesV2"] = identities
	}
	return o
}

func listPermissions(c *call, it *item) *reply {
	grants := c.drive.effectiveGrants(it)
	slices.SortFunc(grants, func(a, b *grant) int { return cmp.Compare(a.id, b.id) })
	return c.Page(len(grants), 100, func(i int) any { return c.Selected(grants[i].json()) })
}

func deletePermission(c *call, it *item) *reply {
	d, id := c.drive, c.Param("permission")
	named := func(g *grant) bool { return g.id == id }
	switch {
	case slices.ContainsFunc(it.grants, named):
		d.reshare(it, func(it *item) { it.revoke(id) })
		return server.EmptyReply(http.StatusNoContent)
	case slices.ContainsFunc(d.effectiveGrants(it), named):
		return server.ErrorReply(http.StatusForbidden, "notAllowed", "Only permissions that are not inherited can be deleted.")
	}
	return itemNotFound()
}

// shareBody is what invite and createLink take.
type shareBody struct {
	Recipients []struct {
		ObjectID string `json:"objectId"`
		Email    string `json:"email"`
	} `json:"recipients"`
	Roles            []string  `json:"roles"`
	RequireSignIn    bool      `json:"requireSignIn"`
	SendInvitation   *bool     `json:"sendInvitation"`
	SendNotification *bool     `json:"sendNotification"`
	RetainInherited  *bool     `json:"retainInheritedPermissions"`
	Type             string    `json:"type"`
	Scope            string    `json:"scope"`
	Password         string    `json:"password"`
	Expires          time.Time `json:"expirationDateTime"`
}

// trueIfAbsent gives an absent flag the meaning that hurts a careless client.
func trueIfAbsent(flag *bool) bool { return flag == nil || *flag }

func (c *call) readShare() (body shareBody, parties []Grant, refusal *reply) {
	refusal = c.Decode(&body)
	if refusal != nil {
		return body, nil, refusal
	}
	if c.Quirks().SharingDisabled {
		return body, nil, server.ErrorReply(http.StatusForbidden, "notAllowed", "Sharing is disabled on this site.", "sharingDisabled")
	}
	if !body.Expires.IsZero() && body.Expires.Before(c.At) {
		return body, nil, server.InvalidRequest("The expiration date is in the past.")
	}
	for _, r := range body.Recipients {
		g := Grant{User: c.sp.dir.FindUser(cmp.Or(r.ObjectID, r.Email)), Group: c.sp.dir.FindGroup(r.ObjectID)}
		if g.User == nil && g.Group == nil {
			if r.ObjectID != "" || r.Email == "" {
				return body, nil, server.ErrorReply(http.StatusBadRequest, "noResolvedUsers", "One or more users could not be resolved.")
			}
			g.Email = r.Email
		}
		parties = append(parties, g)
	}
	return body, parties, nil
}

// beginSharing applies retainInheritedPermissions, which acts only on the first share.
func (d *Drive) beginSharing(it *item, body shareBody) {
	if !trueIfAbsent(body.RetainInherited) && !it.hasOwnSharing() {
		d.stopInheriting(it, isOwner)
	}
}

func invite(c *call, it *item) *reply {
	body, parties, refusal := c.readShare()
	switch {
	case refusal != nil:
		return refusal
	case len(parties) == 0 || len(body.Roles) != 1 || linkTypes[body.Roles[0]] == "":
		return server.InvalidRequest("An invitation needs recipients, and the role read or write.")
	case !body.RequireSignIn && !trueIfAbsent(body.SendInvitation):
		return server.InvalidRequest("RequireSignIn and SendInvitation cannot both be false")
	}
	c.drive.beginSharing(it, body)
	var granted []object
	for _, g := range parties {
		g.Role, g.Expires = body.Roles[0], body.Expires
		granted = append(granted, c.drive.share(it, g).json())
		if trueIfAbsent(body.SendInvitation) {
			c.notify(g)
		}
	}
	return server.JSONReply(http.StatusOK, object{"value": granted})
}

func createLink(c *call, it *item) *reply {
	body, parties, refusal := c.readShare()
	if refusal != nil {
		return refusal
	}
	// Without a scope the tenant's default applies, and that may be the widest.
	link := Grant{Link: cmp.Or(body.Scope, "anonymous"), Password: body.Password != "", Expires: body.Expires}
	for role, linkType := range linkTypes {
		if linkType == body.Type {
			link.Role = role
		}
	}
	if link.Role == "" || !slices.Contains([]string{"anonymous", "organization", "users"}, link.Link) {
		return server.InvalidRequest("The link's type or scope is not valid.")
	}
	for _, g := range parties {
		if g.User != nil {
			link.LinkUsers = append(link.LinkUsers, g.User)
		}
		if trueIfAbsent(body.SendNotification) {
			c.notify(g)
		}
	}
	for _, g := range it.grants {
		if g.Role == link.Role && g.party() == link.party() {
			return server.JSONReply(http.StatusOK, g.json())
		}
	}
	c.drive.beginSharing(it, body)
	return server.JSONReply(http.StatusCreated, c.drive.share(it, link).json())
}
