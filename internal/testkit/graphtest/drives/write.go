package drives

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// itemBody is the part of a driveItem that a client can write.
type itemBody struct {
	Name     *string   `json:"name"`
	Folder   *struct{} `json:"folder"`
	File     *struct{} `json:"file"`
	Package  *struct{} `json:"package"`
	Conflict string    `json:"@microsoft.graph.conflictBehavior"`
	Parent   *struct {
		ID      string `json:"id"`
		DriveID string `json:"driveId"`
	} `json:"parentReference"`
	Times fileTimes `json:"fileSystemInfo"`
}

type fileTimes struct {
	Created  *time.Time `json:"createdDateTime"`
	Modified *time.Time `json:"lastModifiedDateTime"`
}

func (ft fileTimes) apply(it *item) {
	if ft.Created != nil {
		it.created = wholeSeconds(*ft.Created)
	}
	if ft.Modified != nil {
		it.modified = wholeSeconds(*ft.Modified)
	}
}

func nameExists() *reply {
	return server.ErrorReply(http.StatusConflict, "nameAlreadyExists", "The specified item name already exists.")
}

// checkNewPath checks the names of a new path below parent. It returns what to
// do if the path is taken: what the body says, or the query, or else byDefault.
func (c *call) checkNewPath(inBody, byDefault string, parent *item, names ...string) (string, *reply) {
	behavior := cmp.Or(inBody, c.Query.Get("@microsoft.graph.conflictBehavior"), byDefault)
	if behavior != "fail" && behavior != "replace" && behavior != "rename" {
		return "", server.InvalidRequest("The conflict behavior is not valid.")
	}
	return behavior, c.drive.checkNames(parent, names...)
}

// checkWritable applies If-Match and check-outs. The item is nil for a new file.
func (c *call) checkWritable(it *item) *reply {
	tag := c.Header.Get("If-Match")
	if tag != "" && (it == nil || tag != "*" && tag != c.drive.eTag(it) && (it.typ != File || tag != c.drive.cTag(it))) {
		return server.ErrorReply(http.StatusPreconditionFailed, "resourceModified", "ETag does not match current item's value")
	}
	if it != nil && it.checkedOut {
		return checkedOutToAnother()
	}
	return nil
}

func createChild(c *call, parent *item) *reply {
	d := c.drive
	if strings.HasPrefix(c.Header.Get("Content-Type"), "multipart/") {
		return server.InvalidRequest("Multipart upload is only available on OneDrive personal.")
	}
	var body itemBody
	if refusal := c.Decode(&body); refusal != nil {
		return refusal
	}
	if body.Name == nil || (body.Folder == nil) == (body.File == nil) || body.Package != nil || !parent.isContainer() {
		return server.InvalidRequest("A new item needs a folder to be in, a name, and either a folder or a file facet.")
	}
	name := *body.Name
	behavior, refusal := c.checkNewPath(body.Conflict, "fail", parent, name)
	if refusal != nil {
		return refusal
	}
	if body.File != nil {
		return c.store(destination{parent: parent, names: []string{name}, behavior: behavior, times: body.Times}, nil)
	}
	switch existing := d.child(parent, name); {
	case existing == nil:
	case behavior == "rename":
		name = d.freeName(parent, name)
	case behavior == "replace" && existing.isContainer():
		return c.itemReply(http.StatusOK, existing)
	default:
		return nameExists()
	}
	it := d.create(parent, name, Folder, server.Content{}, wholeSeconds(c.At))
	body.Times.apply(it)
	return c.itemReply(http.StatusCreated, it)
}

func patchItem(c *call, it *item) *reply {
	d, now := c.drive, wholeSeconds(c.At)
	var body itemBody
	if refusal := cmp.Or(c.Decode(&body), c.checkWritable(it)); refusal != nil {
		return refusal
	}
	if body.Name == nil && body.Parent == nil {
		if refusal := d.needsCheckOut(it); refusal != nil {
			return refusal
		}
		it = d.update(it, now, body.Times.apply)
		it.byApp = true
		return c.itemReply(http.StatusOK, it)
	}
	parent, name := d.items[it.parent], *cmp.Or(body.Name, &it.name)
	if to := body.Parent; to != nil {
		if to.ID == "root" || cmp.Or(to.DriveID, d.ID) != d.ID {
			return server.InvalidRequest("A move needs the real id of a folder in the same drive.")
		}
		parent = d.byID(to.ID)
		if parent == nil || parent.deleted {
			return itemNotFound()
		}
	}
	if !parent.isContainer() || d.within(parent, it) {
		return server.InvalidRequest("An item cannot move into a file, into itself or below itself.")
	}
	behavior, refusal := c.checkNewPath(body.Conflict, "fail", parent, name)
	if refusal != nil {
		return refusal
	}
	switch existing := d.child(parent, name); {
	case existing == nil || existing.n == it.n:
	case behavior == "rename":
		name = d.freeName(parent, name)
	case behavior == "replace" && existing.typ == File && it.typ == File:
		d.recycle(existing, now, false)
	default:
		return nameExists()
	}
	it = d.move(it, parent, name, now)
	it.byApp = true
	body.Times.apply(it)
	return c.itemReply(http.StatusOK, it)
}

func deleteItem(c *call, it *item) *reply {
	if it.n == 0 {
		return accessDenied()
	}
	if refusal := c.checkWritable(it); refusal != nil {
		return refusal
	}
	c.drive.recycle(it, wholeSeconds(c.At), false)
	return server.EmptyReply(http.StatusNoContent)
}
