package entra

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// sampleSize is how many entries of each listing a self-test reads.
const sampleSize = 20

// reader reads objects and their links, for a backup and for the plan of a restore.
type reader struct {
	client *graph.Client
	// sample cuts each listing short.
	sample bool
}

// listEach calls each for the entries of a listing.
func listEach[T any](ctx context.Context, r reader, url string, each func(T) error) error {
	take := func(page []T) error {
		for _, entry := range page {
			if err := each(entry); err != nil {
				return err
			}
		}
		return nil
	}
	if !r.sample {
		_, err := graph.Pages(ctx, r.client, request(url), take)
		return err
	}
	page, err := graph.GetPage[T](ctx, r.client, request(url))
	if err != nil {
		return err
	}
	return take(page.Value[:min(len(page.Value), sampleSize)])
}

// list returns the objects of a kind that pass some query options, each once.
func (r reader) list(ctx context.Context, k *kind, options ...string) (records []*record, err error) {
	if k.pageSize > 0 {
		options = append(options, fmt.Sprint("$top=", k.pageSize))
	}
	seen := map[string]bool{}
	err = listEach(ctx, r, k.path+k.query(options...), func(raw json.RawMessage) error {
		found, err := newRecord(k, raw)
		if err == nil && !seen[found.ID] {
			seen[found.ID], records = true, append(records, found)
		}
		return err
	})
	return records, err
}

// get returns nil for an object that does not exist.
func (r reader) get(ctx context.Context, k *kind, id string) (*record, error) {
	return r.getAt(ctx, k, k.objectPath(id)+k.query())
}

func (r reader) getAt(ctx context.Context, k *kind, url string) (*record, error) {
	var raw json.RawMessage
	err := r.client.JSON(ctx, request(url), &raw)
	if errors.Is(err, graph.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return newRecord(k, raw)
}

// related lists the directory objects at a path. An $expand would stop at about 20 without saying so.
func (r reader) related(ctx context.Context, path string) (links []link, err error) {
	type object struct {
		ID   string `json:"id"`
		Type string `json:"@odata.type"`
	}
	err = listEach(ctx, r, path+"?$select=id&$top=999", func(o object) error {
		links = append(links, link{ref: ref{ID: o.ID, Type: strings.TrimPrefix(o.Type, "#microsoft.graph.")}})
		return nil
	})
	return links, err
}

// groupsOf returns the IDs of the groups that an object is directly in.
func (r reader) groupsOf(ctx context.Context, k *kind, id string) (ids []string, err error) {
	containers, err := r.related(ctx, k.objectPath(id)+"/memberOf")
	for _, container := range containers {
		if container.Type == groups.name {
			ids = append(ids, container.ID)
		}
	}
	return ids, err
}

// withheld says that the app needs a further permission for one relation.
type withheld struct{ what, permission string }

func (w withheld) Error() string {
	return "the app may not read " + w.what + "\ngrant it the " + w.permission + " application permission in Entra ID, and give admin consent"
}

// errUnserved says that Graph has this relation of such an object for no app.
var errUnserved = errors.New("not served by Graph")

// links reads one relation of an object that is not derived. They have no names yet.
func (r reader) links(ctx context.Context, of *record, f facts, which relation) ([]link, error) {
	path := of.kind().objectPath(of.ID)
	switch which {
	case federations:
		return r.federations(ctx, path)
	case grants:
		return r.grants(ctx, path, f)
	}
	links, err := r.related(ctx, path+"/"+string(which))
	// An app that is kept from a relation may be refused, and may get an empty list.
	empty, refused := err == nil && len(links) == 0, errors.Is(err, graph.ErrForbidden)
	switch {
	case which == owners && (f.managedInExchange() || f.OnPremisesSyncEnabled) && (empty || refused):
		return nil, errUnserved
	case which == members && strings.EqualFold(f.Visibility, "HiddenMembership") && (refused || empty && !r.client.Holds(ctx, readHidden)):
		return nil, withheld{"hidden members", readHidden}
	}
	return links, err
}

func (r reader) federations(ctx context.Context, path string) (links []link, err error) {
	err = listEach(ctx, r, path+"/federatedIdentityCredentials", func(p properties) error {
		// Its name cannot change, and is what a new one would share with it.
		delete(p, "id")
		links = append(links, link{ref: ref{ID: p.text("name")}, Details: canonicalJSON(p)})
		return nil
	})
	if errors.Is(err, graph.ErrForbidden) {
		err = withheld{"federated credentials", applications.read}
	}
	return links, err
}

func (r reader) grants(ctx context.Context, path string, resource facts) (links []link, err error) {
	type grant struct{ PrincipalID, PrincipalType, AppRoleID string }
	types := map[string]string{"User": users.name, "Group": groups.name, "ServicePrincipal": principals.name}
	err = listEach(ctx, r, path+"/appRoleAssignedTo?$top=999", func(g grant) error {
		l := link{ref: ref{ID: g.PrincipalID, Type: types[g.PrincipalType]}, AppRole: g.AppRoleID}
		for _, role := range resource.AppRoles {
			if role.ID == g.AppRoleID {
				l.Permission = cmp.Or(role.Value, role.DisplayName)
			}
		}
		links = append(links, l)
		return nil
	})
	return links, err
}

// addKeys reads the public keys of an application's certificates, which a listing leaves out.
func (r reader) addKeys(ctx context.Context, app *record) error {
	var keys properties
	if err := r.client.JSON(ctx, request(applications.objectPath(app.ID)+"?$select=keyCredentials"), &keys); err != nil {
		return err
	}
	p := app.properties()
	p["keyCredentials"] = keys["keyCredentials"]
	app.Properties = canonicalJSON(p)
	return nil
}

// consent is an oauth2PermissionGrant.
type consent struct{ ID, ClientID, ResourceID, PrincipalID, Scope string }

// links has one for each scope.
func (c consent) links() (links []link) {
	for scope := range strings.FieldsSeq(c.Scope) {
		l := link{ref: ref{ID: c.ResourceID, Type: principals.name}, Permission: scope}
		if c.PrincipalID != "" {
			l.For = ref{ID: c.PrincipalID, Type: users.name}
		}
		links = append(links, l)
	}
	return links
}

// linksBy has links by the ID of the object that they lead from.
type linksBy map[string][]link

func (r reader) delegations(ctx context.Context) (linksBy, error) {
	byClient := linksBy{}
	err := listEach(ctx, r, consents.path, func(c consent) error {
		byClient[c.ClientID] = append(byClient[c.ClientID], c.links()...)
		return nil
	})
	return byClient, err
}

// holding is an assignment of a role, or a schedule.
type holding struct {
	RoleDefinitionID, PrincipalID, DirectoryScopeID, AppScopeID string
	AssignmentType, MemberType, Condition                       string
	ScheduleInfo                                                properties
}

var holdingPaths = map[relation]string{
	assignments: rolesPath + "/roleAssignments",
	eligible:    rolesPath + "/roleEligibilitySchedules",
	timed:       rolesPath + "/roleAssignmentSchedules",
}

// holdings lists one relation of all roles. An assignment has no term yet.
func (r reader) holdings(ctx context.Context, which relation) (linksBy, error) {
	byRole := linksBy{}
	err := listEach(ctx, r, holdingPaths[which], func(h holding) error {
		l := link{ref: ref{ID: h.PrincipalID}, Scope: h.DirectoryScopeID, AppScope: h.AppScopeID}
		l.Within.ID = guid.FindString(h.DirectoryScopeID)
		if which != assignments {
			l.Term, l.Details = h.term(), canonicalJSON(h.ScheduleInfo)
		} else if h.Condition != "" {
			l.Details = marshal(properties{"condition": h.Condition})
		}
		// A member of a group that holds the role is listed too, and must not get it directly.
		inherited := slices.Contains([]string{"group", "inherited"}, strings.ToLower(h.MemberType))
		if (which != timed || l.Term != permanent) && (!inherited || l.Term == activated) {
			byRole[h.RoleDefinitionID] = append(byRole[h.RoleDefinitionID], l)
		}
		return nil
	})
	return byRole, err
}

func (h holding) term() term {
	expiration := h.ScheduleInfo.object("expiration")
	switch {
	case strings.EqualFold(h.AssignmentType, "activated"):
		return activated
	case expiration.text("endDateTime")+expiration.text("duration") != "":
		return limited
	}
	return permanent
}

// unlicensed reports whether a kind was refused because the tenant has no premium licence.
func (k *kind) unlicensed(err error) bool {
	refusal, ok := errors.AsType[*graph.Error](err)
	return ok && k.premium && refusal.Status < 500 && strings.Contains(strings.ToLower(refusal.Message+strings.Join(refusal.Codes, " ")), "licens")
}
