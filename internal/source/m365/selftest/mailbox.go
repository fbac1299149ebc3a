package selftest

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// layout says where Graph keeps one kind of data in a mailbox.
type layout struct {
	// folders and items are the names of the two collections, and title the field of
	// an item that has the mark.
	folders, items, title string
	// root is the path of the top folder, and beside that of the collection which takes
	// the scratch folder.
	root, beside string
	top          view.Top
	folderBody   func(name string) ([]byte, error)
	// kind is what a user calls a folder.
	kind string
	// flat says that folders do not nest, so that a restore makes its own beside the scratch one.
	flat bool
}

// mailboxTrial is what the trials of mail, contacts and events share.
type mailboxTrial struct {
	trial
	layout

	// archiveID is set for a trial in the online archive.
	archiveID string
	// Make sets these.
	box   outlook.Mailbox
	topID string
}

func (t *mailboxTrial) mailbox(c *graph.Client) outlook.Mailbox {
	box := outlook.New(c, t.resourceID)
	if t.archiveID != "" {
		return box.InArchive(t.archiveID)
	}
	return box
}

// listed is an entry of any listing in a mailbox.
type listed struct{ ID, Name, DisplayName, Subject string }

func (l listed) Key() string   { return l.ID }
func (l listed) title() string { return cmp.Or(l.Subject, l.DisplayName, l.Name) }

// findMailbox signs in and looks up the user, whose id it notes.
func (t *mailboxTrial) findMailbox(ctx context.Context) (outlook.Mailbox, error) {
	client, err := t.signIn(ctx)
	if err != nil {
		return outlook.Mailbox{}, err
	}
	user, err := lookUp(ctx, client.User, t.resource)
	if err != nil {
		return outlook.Mailbox{}, err
	}
	t.resourceID = user.ID
	return outlook.New(client, user.ID), nil
}

func (t *mailboxTrial) Find(ctx context.Context) error {
	box, err := t.findMailbox(ctx)
	if err != nil {
		return err
	}
	_, err = outlook.Get[listed](ctx, box, t.root+"?$select=id")
	if outlook.NoRoot(err) {
		return fmt.Errorf("%w: %w", source.ErrAbsent, err)
	}
	return err
}

func (t *mailboxTrial) Make(ctx context.Context) (driver.Driver, error) {
	scratch, client, err := t.scratch()
	if err != nil {
		return nil, err
	}
	t.box, t.view = t.mailbox(client), scratch
	body, err := t.folderBody(t.folderName())
	if err != nil {
		return nil, err
	}
	reader, err := t.through(view.ReadOnly)
	if err != nil {
		return nil, err
	}
	t.topID, err = t.postOnce(ctx, t.beside, body, t.mailbox(reader), t.beside, t.folderName())
	if err != nil {
		return nil, err
	}
	scratch.StandIn(t.top, t.topID)
	return t.tenant.Driver(client), nil
}

func list(ctx context.Context, box outlook.Mailbox, collection string) ([]listed, error) {
	return outlook.ListAll[listed](ctx, box, collection+"?$top="+outlook.PageSize)
}

// lookFor returns the ID of the entry with a title, or "".
func lookFor(ctx context.Context, box outlook.Mailbox, collection, title string) (string, error) {
	all, err := list(ctx, box, collection)
	if i := slices.IndexFunc(all, func(l listed) bool { return l.title() == title }); i >= 0 {
		return all[i].ID, nil
	}
	return "", err
}

// postOnce sends a POST that puts something into a collection, and returns its ID. If
// the reply is lost, reader looks for the title there.
func (t *mailboxTrial) postOnce(ctx context.Context, path string, body []byte, reader outlook.Mailbox, collection, title string) (id string, err error) {
	err = graph.Write{
		Attempts: graph.WriteAttempts,
		Send: func() error {
			made, err := outlook.Post[listed](ctx, t.box, path, body)
			id = made.ID
			return err
		},
		Look: func(error) (_ bool, err error) {
			id, err = lookFor(ctx, reader, collection, title)
			return id != "", err
		},
	}.Do()
	return id, err
}

func (l layout) subfoldersOf(id string) string { return graph.Path(l.folders+"/%s/childFolders", id) }
func (l layout) itemsOf(id string) string      { return graph.Path(l.folders+"/%s/"+l.items, id) }
func (l layout) item(id string) string         { return graph.Path(l.items+"/%s", id) }

func (t *mailboxTrial) addFolder(ctx context.Context, parentID, name string) (string, error) {
	body, err := t.folderBody(name)
	if err != nil {
		return "", err
	}
	return t.postOnce(ctx, t.subfoldersOf(parentID), body, t.box, t.subfoldersOf(parentID), name)
}

// attachment is a file of a message or an event.
type attachment struct {
	name    string
	content []byte
	// contentID is set for a picture in the body.
	contentID string
}

func (t *mailboxTrial) addItem(ctx context.Context, folderID, title string, body []byte, files ...attachment) (string, error) {
	id, err := t.postOnce(ctx, t.itemsOf(folderID), body, t.box, t.itemsOf(folderID), title)
	if err != nil {
		return "", err
	}
	for i, f := range files {
		file := graph.Attachment{Name: f.name, ContentType: "application/octet-stream", Size: int64(len(f.content))}
		if f.contentID != "" {
			file.ContentType, file.ContentID, file.Inline = "image/png", f.contentID, true
		}
		send := func() error { return t.box.Attach(ctx, t.item(id), file, bytes.NewReader(f.content)) }
		if t.archiveID != "" {
			send = func() error {
				body, err := file.JSON(f.content)
				if err == nil {
					_, err = outlook.Post[listed](ctx, t.box, t.item(id)+"/attachments", body)
				}
				return err
			}
		}
		if err := t.box.AttachOnce(ctx, t.item(id), i, send); err != nil {
			return "", err
		}
	}
	return id, nil
}

// describeFiles stands for a set of attachments.
func describeFiles(files []attachment) string {
	var all []string
	for _, f := range files {
		all = append(all, f.name+" "+checksumOf(f.content))
	}
	return sorted(all)
}

func sorted(all []string) string { return strings.Join(slices.Sorted(slices.Values(all)), "\n") }

// mustFind returns the ID of an entry that has to be there.
func (t *mailboxTrial) mustFind(ctx context.Context, collection, title string) (string, error) {
	id, err := lookFor(ctx, t.box, collection, title)
	if id == "" && err == nil {
		err = fmt.Errorf("%q was %w", title, graph.ErrNotFound)
	}
	return id, err
}

// originalsID returns the ID of the folder that has the originals, or their copies.
func (t *mailboxTrial) originalsID(ctx context.Context, copies bool) (id string, err error) {
	switch {
	case t.flat && copies:
		return t.mustFind(ctx, t.beside, t.copyName())
	case t.flat:
		return t.topID, nil
	case copies:
		id, err = t.mustFind(ctx, t.subfoldersOf(t.topID), t.Destination())
	}
	if err != nil {
		return "", err
	}
	return t.mustFind(ctx, t.subfoldersOf(cmp.Or(id, t.topID)), originals)
}

// copyName is the name that a restore gives to the copy of a folder that cannot nest.
func (t *mailboxTrial) copyName() string { return t.Destination() + " - " + t.folderName() }

// edit changes the item with a title, among the originals or their copies.
func (t *mailboxTrial) edit(ctx context.Context, copies bool, title, change string) error {
	id, err := t.originalsID(ctx, copies)
	if err == nil {
		id, err = t.mustFind(ctx, t.itemsOf(id), title)
	}
	if err != nil {
		return err
	}
	return t.box.Patch(ctx, t.item(id), []byte(change))
}

// walk visits each item in or below a folder. at is the path to its folder, with a final slash.
func (t *mailboxTrial) walk(ctx context.Context, box outlook.Mailbox, id, at string, visit func(at string, item listed) error) error {
	items, err := outlook.ListAll[listed](ctx, box, t.itemsOf(id)+"?$top="+outlook.PageSize+"&$select=id,"+t.title)
	if err != nil {
		return err
	}
	for _, item := range items {
		if err := visit(at, item); err != nil {
			return err
		}
	}
	if t.flat {
		return nil
	}
	subfolders, err := list(ctx, box, t.subfoldersOf(id))
	for _, sub := range subfolders {
		if err := t.walk(ctx, box, sub.ID, at+sub.title()+"/", visit); err != nil {
			return err
		}
	}
	return err
}

// read describes the originals or their copies, as Exchange has them now.
func (t *mailboxTrial) read(ctx context.Context, copies bool, fetch func(ctx context.Context, id string) (facets, error)) (all []driver.Specimen, err error) {
	id, err := t.originalsID(ctx, copies)
	if err != nil {
		return nil, err
	}
	err = t.walk(ctx, t.box, id, "", func(at string, item listed) error {
		found, err := fetch(ctx, item.ID)
		all = append(all, driver.Specimen{Key: at + item.title(), Facets: found})
		return err
	})
	return all, err
}

// keyOf returns the key of a stored item, whose own name in the backup is made up.
func keyOf(path, title string) string {
	rest, _ := below(path)
	return rest[:strings.LastIndexByte(rest, '/')+1] + title
}

func (t *mailboxTrial) Remove(ctx context.Context) ([]driver.Leftover, error) {
	return t.remove(ctx, t, t.kind)
}

func (t *mailboxTrial) findScratch(ctx context.Context, c *graph.Client) (found []folder, err error) {
	all, err := list(ctx, t.mailbox(c), t.beside)
	for _, f := range all {
		if f.title() == t.folderName() || t.flat && f.title() == t.copyName() {
			found = append(found, folder{f.ID, f.title()})
		}
	}
	return found, err
}

func (t *mailboxTrial) inspect(ctx context.Context, c *graph.Client, id string) error {
	return t.walk(ctx, t.mailbox(c), id, "", func(_ string, item listed) error { return requireMark(item.title()) })
}

func (t *mailboxTrial) deleteFolder(ctx context.Context, c *graph.Client, id string) error {
	return t.mailbox(c).Delete(ctx, graph.Path(t.folders+"/%s", id))
}

// changesKey reports whether a change gives an item another changeKey.
func (t *mailboxTrial) changesKey(ctx context.Context, id string, change func() error) (bool, error) {
	type versioned struct{ ChangeKey string }
	path := t.item(id) + "?$select=changeKey"
	before, err := outlook.Get[versioned](ctx, t.box, path)
	if err == nil {
		err = change()
	}
	if err != nil {
		return false, err
	}
	after, err := outlook.Get[versioned](ctx, t.box, path)
	return after != before, err
}
