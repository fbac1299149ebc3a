package pim

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Contacts returns the source of a mailbox's contacts. Its top folder stands
// for the default contact folder.
func Contacts(client *graph.Client, userID string) source.Source {
	return contactSource{outlook.New(client, userID)}
}

type contactSource struct{ outlook.Mailbox }

type contactState struct {
	// Links holds the delta link of each folder of the backup, by its Graph id.
	// A folder that has none is there with an empty one.
	Links map[string]string `json:"links"`
	// Whole says that the links are from a run that fetched whole contacts. With older
	// ones, the contacts that have not changed would never be fetched.
	Whole bool `json:"whole"`
}

// listedContact is an entry of a folder's feed or listing.
type listedContact struct {
	record.Identified
	entry   backup.Entry
	removed bool
}

func (l *listedContact) UnmarshalJSON(data []byte) error {
	c, err := record.ParseContact(data)
	*l = listedContact{c.Identified, contactEntry(c), c.Removed != nil}
	return err
}

func (s contactSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	top, err := s.ContactFolder(ctx, outlook.ContactRoot)
	if err != nil {
		return source.Summary{}, topError("the contacts", "Contacts.Read", err)
	}
	run := contactRun{contactSource: s, base: base, emit: emit, top: top.ID, links: map[string]string{},
		failed: map[string][]string{}, summary: source.Summary{Full: true}}
	if json.Unmarshal(base.State(), &run.old) != nil {
		run.old = contactState{} // every folder is then listed afresh
	}
	failed, err := base.Failed(ctx)
	if err != nil {
		return source.Summary{}, err
	}
	for _, k := range failed {
		if k.Kind != backup.Folder {
			run.failed[k.Parent] = append(run.failed[k.Parent], GraphID(k.ID))
		}
	}
	if err := run.visit(ctx, top.ID, source.Place{Parent: source.RootID, Name: record.ContactsID}); err != nil {
		return source.Summary{}, err
	}
	if err := run.findUnseen(ctx); err != nil {
		return source.Summary{}, err
	}
	run.summary.State, err = json.Marshal(contactState{run.links, true})
	return run.summary, err
}

// contactRun is one backup's walk through the folders.
type contactRun struct {
	contactSource
	base source.Base
	emit func(source.Collection) error
	old  contactState
	// top is the Graph id of the default folder.
	top   string
	links map[string]string
	// failed has the Graph ids of the contacts that the base could not read, by their
	// folder's ID. No feed names them again.
	failed  map[string][]string
	summary source.Summary
}

// idOf is a folder's ID in the backup.
func (r *contactRun) idOf(graphID string) string {
	if graphID == r.top {
		return record.ContactsID
	}
	return contactID(graphID)
}

func (r *contactRun) met(id string) bool {
	_, met := r.links[id]
	return met
}

func (r *contactRun) visit(ctx context.Context, id string, place source.Place) error {
	if r.met(id) {
		return nil // it moved during the walk
	}
	c := source.Collection{ID: r.idOf(id), Current: &place}
	_, known, err := r.base.Folder(ctx, c.ID)
	if err != nil {
		return err
	}
	var link string
	if known && r.old.Whole {
		link = r.old.Links[id]
	}
	children, listErr := r.ContactSubfolders(ctx, id)
	next, readErr := r.read(ctx, id, link, &c)
	c.Err = cmp.Or(readErr, listErr)
	if graph.EndsRun(ctx, c.Err) {
		return c.Err
	}
	if outlook.Missing(c.Err) && id != r.top {
		if _, err := r.ContactFolder(ctx, id); outlook.Missing(err) {
			return nil
		}
	}
	// The engine ignores Complete in a folder with an error, so the next run needs the old link.
	r.links[id] = next
	if c.Err != nil {
		r.links[id] = link
	}
	if err := r.emit(c); err != nil {
		return err
	}
	for _, child := range children {
		if err := r.visit(ctx, child.ID, source.Place{Parent: c.ID, Name: child.Name()}); err != nil {
			return err
		}
	}
	return nil
}

// findUnseen asks for each folder of the base that the walk did not meet, and reports
// it where it is now, or as deleted.
func (r *contactRun) findUnseen(ctx context.Context) error {
	known := slices.Sorted(maps.Keys(r.old.Links))
	for _, id := range known {
		path, err := outlook.Locate(ctx, id, func(ctx context.Context, asked string) (outlook.Folder, error) {
			f, err := r.ContactFolder(ctx, asked)
			// A deleted folder lies in Deleted Items, which is no contact folder.
			if asked != id && graph.StatusOf(err) == http.StatusBadRequest {
				return outlook.Folder{}, nil
			}
			return f, err
		}, r.met)
		if err != nil {
			return fmt.Errorf("confirm that a contact folder is deleted: %w", err)
		}
		for _, f := range path {
			if !r.met(f.ParentFolderID) {
				break
			}
			if err := r.visit(ctx, f.ID, source.Place{Parent: r.idOf(f.ParentFolderID), Name: f.Name()}); err != nil {
				return err
			}
		}
	}
	for _, id := range slices.DeleteFunc(known, r.met) {
		if err := r.emit(source.Collection{ID: contactID(id)}); err != nil {
			return err
		}
	}
	return nil
}

// read fills c with what changed in a folder since link, or with all of it.
func (r *contactRun) read(ctx context.Context, id, link string, c *source.Collection) (next string, err error) {
	request := r.Request(contactsPath(id) + "/delta")
	complete := link == "" || r.base.Full()
	if !complete {
		request.URL = link
	}
	latest := map[string]listedContact{}
	note := func(page []listedContact) error {
		for _, entry := range page {
			latest[entry.ID] = entry
		}
		return nil
	}
	next, err = graph.Delta(ctx, r.Client, request, note)
	if !complete && outlook.DeadToken(err) {
		r.summary.Warnings = append(r.summary.Warnings, backup.Problem{
			Message: fmt.Sprintf("the change token of the contact folder %q had expired, so it was listed afresh", c.Current.Name)})
		return r.read(ctx, id, "", c)
	}
	var listing outlook.Listing[listedContact]
	if outlook.OverQuota(err) || outlook.SpoiltPage(err) || errors.Is(err, graph.ErrLoop) {
		listing, err = outlook.ListAround[listedContact](ctx, r.Mailbox, contactsPath(id), "")
		clear(latest)
		complete, err = true, cmp.Or(err, note(listing.Entries))
	}
	r.summary.Full = r.summary.Full && complete
	if err != nil {
		return "", err
	}
	c.Complete = complete

	byID := slices.Collect(maps.Keys(listing.Unreadable))
	if !complete {
		byID = r.failed[c.ID]
	}
	for _, key := range byID {
		if _, listed := latest[key]; !listed {
			entry, err := unlistedEntry(ctx, r.base, contactID(key), "(no name)")
			if err != nil {
				return "", err
			}
			latest[key] = listedContact{entry: entry}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(latest)) {
		if listed := latest[key]; listed.removed {
			c.Removed = append(c.Removed, listed.entry.ID)
		} else {
			c.Items = append(c.Items, contactItem(r.Mailbox, id, listed.entry))
		}
	}
	return next, unnamedError(listing.Unnamed)
}
