package graph

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/microsoftgraph/msgraph-sdk-go/models"
)

// User is an account of the tenant. ID is permanent; the rest can change.
type User struct {
	ID, UPN, Mail, DisplayName string
	Guest                      bool
}

const userFields = "$select=id,userPrincipalName,mail,displayName,userType"

func toUser(m models.Userable) User {
	return User{
		ID:          value(m.GetId()),
		UPN:         value(m.GetUserPrincipalName()),
		Mail:        value(m.GetMail()),
		DisplayName: value(m.GetDisplayName()),
		Guest:       strings.EqualFold(value(m.GetUserType()), "Guest"),
	}
}

// withoutGuests drops guests, who own no data here. userType can be null, which a
// filter on the server would drop as well.
func withoutGuests(users []User) []User {
	users = slices.DeleteFunc(users, func(u User) bool { return u.Guest })
	return distinct(users, func(u User) string { return u.ID })
}

// Users lists every account but the guests. Disabled ones are included: shared
// mailboxes and the drives of people who have left belong to such accounts.
func (c *Client) Users(ctx context.Context) ([]User, error) {
	users, err := listModels(ctx, c, Request{URL: "/users?$top=999&" + userFields}, models.CreateUserFromDiscriminatorValue, toUser)
	if err != nil {
		return nil, fmt.Errorf("list the tenant's users: %w", NeedsPermission(err, "User.Read.All"))
	}
	users = withoutGuests(users)
	c.users.Store(int64(len(users)))
	c.pacer.setBudget(c.cfg.processBudget(len(users)))
	return users, nil
}

// User finds an account by its user principal name or its ID. The error for
// an unknown one wraps ErrNotFound.
func (c *Client) User(ctx context.Context, name string) (User, error) {
	path := Path("/users/%s", name)
	switch {
	case strings.Trim(name, ". ") == "":
		return User{}, fmt.Errorf("user %q: %w", name, ErrNotFound)
	case strings.HasPrefix(name, "$"):
		// As a segment, such a name would be taken for an OData keyword.
		path = "/users(" + Literal(name) + ")"
	}
	user, err := getModel(ctx, c, Request{URL: path + "?" + userFields}, models.CreateUserFromDiscriminatorValue, toUser)
	switch {
	case errors.Is(err, ErrNotFound):
		return User{}, fmt.Errorf("user %q was %w in the tenant\ngive the sign-in name (user principal name), not an alias", name, ErrNotFound)
	case err != nil:
		return User{}, fmt.Errorf("look up user %q: %w", name, NeedsPermission(err, "User.Read.All"))
	case user.ID == "":
		return User{}, fmt.Errorf("look up user %q: Graph's reply has no ID", name)
	}
	return user, nil
}

var guid = regexp.MustCompile(`^(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// GroupMembers lists the users in a group and in the groups within it, guests
// apart. group is a display name or an ID.
func (c *Client) GroupMembers(ctx context.Context, group string) ([]User, error) {
	id, err := c.groupID(ctx, group)
	var users []User
	if err == nil {
		r := Request{URL: Path("/groups/%s/transitiveMembers", id) + "?$top=999&" + userFields}
		users, err = listModels(ctx, c, r, models.CreateDirectoryObjectFromDiscriminatorValue, func(m models.DirectoryObjectable) User {
			if user, ok := m.(models.Userable); ok {
				return toUser(user)
			}
			return User{}
		})
		if (errors.Is(err, ErrForbidden) || err == nil && len(users) == 0) && c.hidesMembers(ctx, id) {
			return nil, fmt.Errorf("group %q hides its members: %w", group, NeedsPermission(ErrForbidden, readHiddenMembers))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("list the members of group %q: %w", group, NeedsPermission(err, "GroupMember.Read.All"))
	}
	// Members that the app may not read come with their ID alone.
	if slices.ContainsFunc(users, func(u User) bool { return u.ID != "" && u.UPN == "" }) {
		return nil, fmt.Errorf("read the members of group %q: %w", group, NeedsPermission(ErrForbidden, "User.Read.All"))
	}
	return withoutGuests(users), nil
}

const readHiddenMembers = "Member.Read.Hidden"

// hidesMembers reports whether a group keeps its members from this app. Graph then refuses
// to list them, or lists none.
func (c *Client) hidesMembers(ctx context.Context, groupID string) bool {
	if c.Holds(ctx, readHiddenMembers) {
		return false
	}
	group, err := c.Group(ctx, groupID)
	return err == nil && group.HidesMembers
}

// Group is a group of Entra ID.
type Group struct {
	Name string
	// Microsoft365 marks the kind of group behind a team, whose owners can be given
	// access without its members.
	Microsoft365 bool
	HidesMembers bool
}

// Group finds a group by its ID.
func (c *Client) Group(ctx context.Context, id string) (Group, error) {
	r := Request{URL: Path("/groups/%s", id) + "?$select=id,displayName,groupTypes,visibility"}
	return getModel(ctx, c, r, models.CreateGroupFromDiscriminatorValue, func(m models.Groupable) Group {
		return Group{
			Name:         value(m.GetDisplayName()),
			Microsoft365: slices.Contains(m.GetGroupTypes(), "Unified"),
			HidesMembers: strings.EqualFold(value(m.GetVisibility()), "HiddenMembership"),
		}
	})
}

func (c *Client) groupID(ctx context.Context, group string) (string, error) {
	if guid.MatchString(group) {
		return group, nil
	}
	r := Request{URL: "/groups?$select=id&$filter=displayName%20eq%20" + Literal(group)}
	ids, err := listModels(ctx, c, r, models.CreateGroupFromDiscriminatorValue, func(m models.Groupable) string { return value(m.GetId()) })
	if err != nil {
		return "", err
	}
	ids = distinct(ids, strings.ToLower)
	switch {
	case len(ids) == 0:
		return "", fmt.Errorf("%w\ncheck the group's display name, or give its object ID", ErrNotFound)
	case len(ids) > 1:
		return "", fmt.Errorf("%d groups have that name\ngive the ID of one: %s", len(ids), strings.Join(ids, ", "))
	}
	return ids[0], nil
}
