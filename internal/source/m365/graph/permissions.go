package graph

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/microsoftgraph/msgraph-sdk-go/models"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Permissions lists all access to an item, inherited or not, in a fixed order.
func (c *Client) Permissions(ctx context.Context, driveID, itemID string) ([]backup.Permission, error) {
	r := Request{URL: Path("/drives/%s/items/%s/permissions", driveID, itemID), Units: UnitsPermission}
	all, err := listModels(ctx, c, r, models.CreatePermissionFromDiscriminatorValue, toPermission)
	if err != nil {
		return nil, err
	}
	key := func(p backup.Permission) string { return fmt.Sprint(p.Grantees, p.Roles, value(p.Link), p.Expires) }
	slices.SortFunc(all, func(a, b backup.Permission) int { return cmp.Compare(key(a), key(b)) })
	return append([]backup.Permission{}, distinct(all, key)...), nil
}

func toPermission(m models.Permissionable) backup.Permission {
	p := backup.Permission{Roles: slices.Sorted(slices.Values(m.GetRoles())), Expires: value(m.GetExpirationDateTime()).UTC()}
	if link := m.GetLink(); link != nil {
		p.Link = &backup.Link{
			Type:             value(link.GetTypeEscaped()),
			Scope:            value(link.GetScope()),
			Password:         value(m.GetHasPassword()),
			PreventsDownload: value(link.GetPreventsDownload()),
		}
	}
	for _, set := range append(m.GetGrantedToIdentitiesV2(), m.GetGrantedToV2()) {
		p.Grantees = appendGrantee(p.Grantees, set)
	}
	if len(p.Grantees) == 0 {
		// The deprecated fields describe a group as a user, so they are only a fallback.
		for _, set := range append(m.GetGrantedToIdentities(), m.GetGrantedTo()) {
			p.Grantees = appendGrantee(p.Grantees, set)
		}
	}
	if invitation := m.GetInvitation(); len(p.Grantees) == 0 && invitation != nil && value(invitation.GetEmail()) != "" {
		p.Grantees = []backup.Grantee{{Kind: backup.Invitee, Email: value(invitation.GetEmail())}}
	}
	slices.SortFunc(p.Grantees, func(a, b backup.Grantee) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.ID, b.ID), cmp.Compare(a.Email, b.Email))
	})
	return p
}

// appendGrantee adds the principal that a set names. A set can name it under several
// identities, and the one that means the most outside this site is taken.
func appendGrantee(grantees []backup.Grantee, set models.IdentitySetable) []backup.Grantee {
	if set == nil {
		return grantees
	}
	candidates := []backup.Grantee{toGrantee(backup.User, set.GetUser()), toGrantee(backup.Application, set.GetApplication())}
	if site, ok := set.(models.SharePointIdentitySetable); ok {
		candidates = append(candidates, toGrantee(backup.Group, site.GetGroup()),
			toGrantee(backup.SiteGroup, site.GetSiteGroup()), toGrantee(backup.SiteGroup, site.GetSharePointGroup()),
			toGrantee(backup.SiteUser, site.GetSiteUser()))
	}
	for _, usable := range []func(backup.Grantee) bool{
		func(g backup.Grantee) bool { return g.ID != "" },
		func(g backup.Grantee) bool { return g.Email != "" || g.Name != "" },
	} {
		if i := slices.IndexFunc(candidates, usable); i >= 0 {
			return append(grantees, withClaim(candidates[i], set))
		}
	}
	return grantees
}

// withClaim tells a group's owners from its members. Both come with the group's ID, and
// differ only in the end of the name by which the site knows them.
func withClaim(g backup.Grantee, set models.IdentitySetable) backup.Grantee {
	site, ok := set.(models.SharePointIdentitySetable)
	if !ok || site.GetSiteUser() == nil || g.Kind != backup.Group && g.Kind != backup.User {
		return g
	}
	switch login := strings.ToLower(value(site.GetSiteUser().GetLoginName())); {
	case !strings.HasPrefix(login, "c:"): // A person's begins with "i:".
	case strings.HasSuffix(login, "_o"):
		g.Kind = backup.GroupOwners
	default:
		g.Members = g.Kind == backup.Group
	}
	return g
}

func toGrantee(kind backup.GranteeKind, m models.Identityable) backup.Grantee {
	if m == nil {
		return backup.Grantee{}
	}
	// Graph sends an address although its schema has none.
	email, _ := m.GetAdditionalData()["email"].(*string)
	return backup.Grantee{Kind: kind, ID: value(m.GetId()), Name: value(m.GetDisplayName()), Email: value(email)}
}
