package pim

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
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
}

// rawContact holds a contact's JSON as Graph served it, and the entry that describes it.
type rawContact struct {
	record.Identified
	entry   backup.Entry
	removed bool
	json    []byte
}

func (s *rawContact) UnmarshalJSON(data []byte) error {
	var c record.Contact
	err := json.Unmarshal(data, &c)
	*s = rawContact{c.Identified, backup.Entry{
		ID: contactID(c.ID), Name: storedName(c.DisplayTitle(), "(no name)"), Version: c.ChangeKey, Size: int64(len(data)),
		Created: c.CreatedDateTime, Modified: c.LastModifiedDateTime,
		Info: backup.Info{Contact: &backup.ContactInfo{DisplayName: c.DisplayTitle(), Emails: c.Emails(), Company: c.CompanyName}},
	}, c.Removed != nil, bytes.Clone(data)}
	return err
}

func contactID(graphID string) string { return record.ContactsID + "/" + graphID }

func (s contactSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	top, err := s.ContactFolder(ctx, outlook.ContactRoot)
	if err != nil {
		return source.Summary{}, topError("the contacts", "Contacts.Read", err)
	}
	var old contactState
	if json.Unmarshal(base.State(), &old) != nil {
		old = contactState{} // every folder is then listed afresh
	}
	run := contactRun{contactSource: s, base: base, emit: emit, old: old.Links, links: map[string]string{}, summary: source.Summary{Full: true}}
	if err := run.visit(ctx, top.ID, source.Collection{ID: record.ContactsID, Current: &source.Place{Parent: source.RootID, Name: record.ContactsID}}); err != nil {
		return source.Summary{}, err
	}
	for id, link := range old.Links {
		if _, seen := run.links[id]; seen {
			continue
		}
		if run.incomplete {
			run.links[id] = link
		} else if err := emit(source.Collection{ID: contactID(id)}); err != nil {
			return source.Summary{}, err
		}
	}
	run.summary.State, err = json.Marshal(contactState{run.links})
	return run.summary, err
}

// contactRun is one backup's walk through the folders.
type contactRun struct {
	contactSource
	base       source.Base
	emit       func(source.Collection) error
	old, links map[string]string
	summary    source.Summary
	// incomplete says that some subfolders could not be listed, so that a folder
	// which was not seen may still exist.
	incomplete bool
}

func (r *contactRun) visit(ctx context.Context, id string, c source.Collection) error {
	if _, seen := r.links[id]; seen {
		return nil // it moved during the walk
	}
	_, known, err := r.base.Folder(ctx, c.ID)
	if err != nil {
		return err
	}
	var link string
	if known {
		link = r.old[id]
	}
	children, listErr := r.ContactSubfolders(ctx, id)
	next, readErr := r.read(ctx, id, link, &c)
	c.Err = cmp.Or(readErr, listErr)
	if graph.EndsRun(ctx, c.Err) {
		return c.Err
	}
	if outlook.Missing(c.Err) && c.ID != record.ContactsID {
		if _, err := r.ContactFolder(ctx, id); outlook.Missing(err) {
			return nil
		}
	}
	// The engine ignores Complete in a folder with an error, so the next run needs the old link.
	r.links[id] = next
	if c.Err != nil {
		r.links[id] = link
	}
	r.incomplete = r.incomplete || listErr != nil
	if err := r.emit(c); err != nil {
		return err
	}
	for _, child := range children {
		place := &source.Place{Parent: c.ID, Name: child.Name()}
		if err := r.visit(ctx, child.ID, source.Collection{ID: contactID(child.ID), Current: place}); err != nil {
			return err
		}
	}
	return nil
}

// read fills c with what changed in a folder since link, or with all of it.
func (r *contactRun) read(ctx context.Context, id, link string, c *source.Collection) (next string, err error) {
	request := r.Request(graph.Path("contactFolders/%s/contacts/delta", id))
	complete := link == "" || r.base.Full()
	if !complete {
		request.URL = link
	}
	latest := map[string]rawContact{}
	note := func(page []rawContact) error {
		for _, entry := range page {
			latest[entry.ID] = entry
		}
		return nil
	}
	next, err = graph.Delta(ctx, r.Client, request, note)
	if !complete && (errors.Is(err, graph.ErrResync) || errors.Is(err, graph.ErrForeignLink)) {
		r.summary.Warnings = append(r.summary.Warnings, backup.Problem{
			Message: fmt.Sprintf("the change token of the contact folder %q had expired, so it was listed afresh", c.Current.Name)})
		return r.read(ctx, id, "", c)
	}
	if outlook.OverQuota(err) {
		var all []rawContact
		all, err = outlook.ListAll[rawContact](ctx, r.Mailbox, graph.Path("contactFolders/%s/contacts?$top="+outlook.PageSize, id))
		clear(latest)
		complete, err = true, cmp.Or(err, note(all))
	}
	r.summary.Full = r.summary.Full && complete
	if err != nil {
		return "", err
	}
	c.Complete = complete
	for _, key := range slices.Sorted(maps.Keys(latest)) {
		served := latest[key]
		if served.removed {
			c.Removed = append(c.Removed, served.entry.ID)
			continue
		}
		c.Items = append(c.Items, source.Item{Entry: served.entry, Open: func(context.Context, *backup.Entry) (io.ReadCloser, error) {
			return io.NopCloser(bytes.NewReader(served.json)), nil
		}})
	}
	return next, nil
}
