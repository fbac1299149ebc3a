package graph

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/microsoftgraph/msgraph-sdk-go/models"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// LivePermission is a permission that an item has now.
type LivePermission struct {
	ID string
	backup.Permission
}

// Access lists all access to an item, inherited or not.
func (w *DriveWriter) Access(ctx context.Context, id string) ([]LivePermission, error) {
	r := Request{URL: w.itemPath(id) + "/permissions", Units: UnitsPermission}
	return listModels(ctx, w.c, r, models.CreatePermissionFromDiscriminatorValue, func(m models.Permissionable) LivePermission {
		return LivePermission{value(m.GetId()), toPermission(m)}
	})
}

// Group is Client.Group, and asks only once about each group.
func (w *DriveWriter) Group(ctx context.Context, id string) (Group, error) {
	find, _ := w.groups.LoadOrStore(id, sync.OnceValues(func() (Group, error) { return w.c.Group(ctx, id) }))
	return find.(func() (Group, error))()
}

// Revoke takes a permission of its own from an item.
func (w *DriveWriter) Revoke(ctx context.Context, id, permissionID string) error {
	return w.remove(ctx, w.itemPath(id)+Path("/permissions/%s", permissionID), UnitsPermission)
}

// Grant is access for users and groups, given by their IDs in Entra.
type Grant struct {
	To    []string
	Write bool
	// Link gives it through a link that works for these people alone.
	Link    bool
	Expires time.Time
}

// shareBody holds the parameters of invite and createLink. The SDK's types for
// them lie in its request builders, which would double the time to compile.
type shareBody struct {
	Recipients       []json.RawMessage `json:"recipients,omitempty"`
	Roles            []string          `json:"roles,omitempty"`
	Type             string            `json:"type,omitempty"`
	Scope            string            `json:"scope,omitempty"`
	Expires          time.Time         `json:"expirationDateTime,omitzero"`
	RequireSignIn    bool              `json:"requireSignIn,omitempty"`
	SendInvitation   *bool             `json:"sendInvitation,omitempty"`
	SendNotification *bool             `json:"sendNotification,omitempty"`
	RetainInherited  bool              `json:"retainInheritedPermissions"`
}

// Share adds to an item's access and notifies nobody. After ErrUnknownOutcome,
// Access tells whether it did.
func (w *DriveWriter) Share(ctx context.Context, id string, g Grant) error {
	body := shareBody{Expires: g.Expires, RetainInherited: true}
	for _, objectID := range g.To {
		recipient := models.NewDriveRecipient()
		recipient.SetObjectId(&objectID)
		data, err := serialize(recipient)
		if err != nil {
			return err
		}
		body.Recipients = append(body.Recipients, data)
	}
	role, linkType := "read", "view"
	if g.Write {
		role, linkType = "write", "edit"
	}
	if g.Link {
		body.Type, body.Scope, body.SendNotification = linkType, "users", new(false)
		return w.share(ctx, id, "/createLink", body)
	}
	body.Roles, body.RequireSignIn, body.SendInvitation = []string{role}, true, new(false)
	return w.share(ctx, id, "/invite", body)
}

// StopInheriting takes the inherited access from an item that has no sharing of
// its own. Graph does that only as part of sharing it, so the item is left with
// a link that works for nobody, which the caller may revoke.
func (w *DriveWriter) StopInheriting(ctx context.Context, id string) error {
	return w.share(ctx, id, "/createLink", shareBody{Type: "view", Scope: "users", SendNotification: new(false)})
}

func (w *DriveWriter) share(ctx context.Context, id, action string, body shareBody) error {
	data, err := json.Marshal(body)
	if err != nil {
		return err
	}
	return w.c.JSON(ctx, Request{Method: http.MethodPost, URL: w.itemPath(id) + action, Body: data, Units: UnitsPermission}, nil)
}
