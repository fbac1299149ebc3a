package rollback

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pim"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// errNoFolder is the error of whatever belongs in a folder that could not be made. The
// folder's own error says why.
var errNoFolder = errors.New("its folder is missing")

// parkedName is a name that no other folder has, and that tells the owner what the folder is.
func (f *folder) parkedName() string {
	key := tree.KeyOf(f.goal.ID)
	return fmt.Sprintf("%s ~%x", f.goal.Name, key[:4])
}

// liveFolder is a mail folder, a contact folder or a calendar as it is at the moment.
type liveFolder struct{ id, name, parent string }

func (p *Plan) getFolder(ctx context.Context, kind, id string) (liveFolder, error) {
	switch kind {
	case record.MailID:
		f, err := p.box.MailFolder(ctx, id)
		return liveFolder{f.ID, f.Name, f.Parent}, err
	case record.ContactsID:
		f, err := p.box.ContactFolder(ctx, id)
		return liveFolder{f.ID, f.Name(), f.ParentFolderID}, err
	}
	f, err := outlook.Get[outlook.Folder](ctx, p.box, graph.Path("calendars/%s?$select=id,name", id))
	return liveFolder{f.ID, f.Name(), record.EventsID}, err
}

// checkFolder returns pim.ErrChanged unless a folder is where the backup just taken has it.
func (p *Plan) checkFolder(ctx context.Context, f *folder) error {
	kind := kindOf(f.goal)
	now, err := p.getFolder(ctx, kind, f.id)
	if outlook.Missing(err) {
		return pim.ErrChanged
	} else if err != nil {
		return err
	}
	parent := graphID(f.live.Parent)
	if f.live.Parent.Parent.Parent == nil {
		parent, err = p.topID(ctx, kind)
	}
	if err == nil && (now.name != f.live.Name || now.parent != parent) {
		return pim.ErrChanged
	}
	return err
}

// park renames a folder out of the way.
func (p *Plan) park(ctx context.Context, f *folder) error {
	if err := p.checkFolder(ctx, f); err != nil {
		return err
	}
	return p.rename(ctx, f, f.parkedName())
}

func (p *Plan) rename(ctx context.Context, f *folder, name string) error {
	var path string
	var body []byte
	var err error
	switch kindOf(f.goal) {
	case record.MailID:
		path = graph.Path("mailFolders/%s", f.id)
		body, err = graph.MailFolderNameBody(name)
	case record.ContactsID:
		path = graph.Path("contactFolders/%s", f.id)
		body, err = graph.ContactFolderPlaceBody(name, "")
	default:
		path = graph.Path("calendars/%s", f.id)
		body, err = graph.CalendarBody(name)
	}
	if err != nil {
		return err
	}
	return p.box.Patch(ctx, path, body)
}

// putBack makes a folder, or gives it its place and its name.
func (p *Plan) putBack(ctx context.Context, f *folder) (err error) {
	switch {
	case f.failure != nil:
		return f.failure
	case f.parent.id == "":
		return errNoFolder
	case f.live == nil:
		f.id, err = p.makeFolder(ctx, kindOf(f.goal), f.parent.id, f.name, f.goal.Mail != nil && f.goal.Mail.Hidden)
		return err
	}
	name := f.parkedName()
	if !f.parks {
		name, err = f.live.Name, p.checkFolder(ctx, f)
	}
	var moveErr error
	if err == nil && f.changesParent() {
		moveErr = p.moveFolder(ctx, f, name)
	}
	// A folder that cannot be moved still gets its name back, if that is free.
	if err == nil && name != f.name {
		err = p.rename(ctx, f, f.name)
	}
	if moveErr != nil {
		return moveErr
	}
	return err
}

var errNotMoved = errors.New("Exchange did not move the folder: move it back in Outlook") //nolint:staticcheck // a proper name

func (p *Plan) moveFolder(ctx context.Context, f *folder, name string) error {
	kind := kindOf(f.goal)
	arrived := func(error) (bool, error) {
		now, err := p.getFolder(ctx, kind, f.id)
		return now.parent == f.parent.id, err
	}
	if kind == record.MailID {
		body, err := graph.MoveBody(f.parent.id)
		if err != nil {
			return err
		}
		return graph.Write{Attempts: graph.WriteAttempts, Look: arrived, Send: func() error {
			_, err := outlook.Post[record.Identified](ctx, p.box, graph.Path("mailFolders/%s/move", f.id), body)
			return err
		}}.Do()
	}
	body, err := graph.ContactFolderPlaceBody(name, f.parent.id)
	if err == nil {
		err = p.box.Patch(ctx, graph.Path("contactFolders/%s", f.id), body)
	}
	if err != nil {
		return err
	}
	// Graph's documentation lets a client set the parent, and does not say that this moves the folder.
	if moved, err := arrived(nil); moved || err != nil {
		return err
	}
	return errNotMoved
}

// makeFolder returns the id of a new folder, or of the one that has the name already.
func (p *Plan) makeFolder(ctx context.Context, kind, parentID, name string, hidden bool) (id string, err error) {
	var path string
	var body []byte
	switch kind {
	case record.MailID:
		path = graph.Path("mailFolders/%s/childFolders", parentID)
		body, err = graph.MailFolderBody(name, hidden)
	case record.ContactsID:
		path = graph.Path("contactFolders/%s/childFolders", parentID)
		body, err = graph.ContactFolderBody(name)
	default:
		path = "calendars"
		body, err = graph.CalendarBody(name)
	}
	if err != nil {
		return "", err
	}
	err = graph.Write{
		Attempts:    graph.WriteAttempts,
		AlsoUnclear: outlook.FolderExists,
		Send: func() error {
			made, err := outlook.Post[record.Identified](ctx, p.box, path, body)
			id = made.ID
			return err
		},
		Look: func(error) (_ bool, err error) {
			id, err = p.findFolder(ctx, kind, parentID, name)
			return id != "", err
		},
	}.Do()
	return id, err
}

// findFolder returns the id of a subfolder, or "".
func (p *Plan) findFolder(ctx context.Context, kind, parentID, name string) (string, error) {
	var folders []outlook.Folder
	var err error
	switch kind {
	case record.MailID:
		var listed []outlook.MailFolder
		listed, err = p.box.MailSubfolders(ctx, parentID)
		for _, f := range slices.DeleteFunc(listed, outlook.MailFolder.IsSearch) {
			folders = append(folders, outlook.Folder{Identified: record.Identified{ID: f.ID}, DisplayName: f.Name})
		}
	case record.ContactsID:
		folders, err = p.box.ContactSubfolders(ctx, parentID)
	default:
		folders, _, err = p.box.Calendars(ctx)
	}
	if i := slices.IndexFunc(folders, func(f outlook.Folder) bool { return strings.EqualFold(f.Name(), name) }); i >= 0 {
		return folders[i].ID, nil
	}
	return "", err
}

// asideFolder is made when the first message needs it.
type asideFolder struct {
	mu sync.Mutex
	id string
}

func (p *Plan) asideID(ctx context.Context) (id string, err error) {
	p.aside.mu.Lock()
	defer p.aside.mu.Unlock()
	if p.aside.id == "" {
		p.aside.id, err = p.makeFolder(ctx, record.MailID, outlook.MailRoot, p.Aside, false)
	}
	return p.aside.id, err
}
