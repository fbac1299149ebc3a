package selftest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/items"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/preferences"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// facetStream says that a backup has an item in Exchange's own form. Its bytes differ for each export.
const facetStream driver.Facet = "exact form"

// held is its value.
const held = "held"

// examineStored takes an item in either form.
func examineStored(path string, entry backup.Entry, content io.ReadSeeker) (_ *driver.Specimen, err error) {
	if content == nil || entry.Mail == nil {
		return nil, nil
	}
	found := facets{}
	if !items.IsOpaque(&entry) {
		found, err = examineMIME(*entry.Mail, content)
	}
	if err == nil && items.HasStream(&entry) {
		found[facetStream] = held
	}
	return &driver.Specimen{Key: keyOf(path, entry.Mail.Subject), Label: "an item", Facets: found}, err
}

// importTrial is the trial of mail for a driver that restores by import.
type importTrial struct {
	*mailTrial
	open items.Opener
	// Make sets this.
	store items.Store
}

// Exact returns the trial of a user's mail with its copies in Exchange's own form.
func Exact(tenant Tenant, user string) driver.Trial {
	t := &importTrial{mailTrial: newMailTrial(tenant, user), open: items.Primary}
	t.name = "exact"
	return t
}

// archiveTrial makes its originals through the beta mail API, since nothing can be imported
// that was not exported first.
type archiveTrial struct{ importTrial }

// Archive returns the trial of a user's online archive.
func Archive(tenant Tenant, user string) driver.Trial {
	t := &archiveTrial{importTrial{mailTrial: newMailTrial(tenant, user), open: items.Archive}}
	t.name, t.kind, t.beside = "archive", "archive folder", "mailFolders"
	return t
}

func (t *archiveTrial) Find(ctx context.Context) error {
	box, err := t.findMailbox(ctx)
	if err != nil {
		return err
	}
	store, err := t.open(ctx, box)
	t.archiveID = store.ID
	return err
}

func (t *archiveTrial) Sample() (driver.Driver, error) {
	client, err := t.through(view.NewStoreSample().Wrap)
	return t.tenant.Driver(client), err
}

func (t *importTrial) Make(ctx context.Context) (driver.Driver, error) {
	d, err := t.mailTrial.Make(ctx)
	if err != nil {
		return nil, err
	}
	reader, err := t.through(view.ReadOnly)
	if err == nil {
		t.store, err = t.open(ctx, outlook.New(reader, t.resourceID))
	}
	if err != nil {
		return nil, err
	}
	id, err := t.storeFolder(ctx, t.folderName())
	if t.archiveID == "" {
		t.view.StandInStore(id, "")
	} else {
		t.view.StandInStore(id, t.topID)
	}
	return d, err
}

// storeFolder returns the id that the import and export API has for the folder at a path.
func (t *importTrial) storeFolder(ctx context.Context, path ...string) (id string, err error) {
	for _, name := range path {
		children, err := t.store.Subfolders(ctx, id)
		i := slices.IndexFunc(children, func(f items.Folder) bool { return f.Name == name })
		if i < 0 {
			return "", cmp.Or(err, fmt.Errorf("%q was %w", name, graph.ErrNotFound))
		}
		id = children[i].ID
	}
	return id, nil
}

func withStreams(all []driver.Specimen, err error) ([]driver.Specimen, error) {
	for _, s := range all {
		if s.Facets != nil {
			s.Facets[facetStream] = held
		}
	}
	return all, err
}

func (t *importTrial) Examine(path string, entry backup.Entry, content io.ReadSeeker) (*driver.Specimen, error) {
	return examineStored(path, entry, content)
}

func (t *importTrial) Fill(ctx context.Context) ([]driver.Specimen, error) {
	return withStreams(t.mailTrial.Fill(ctx))
}

func (t *importTrial) Change(ctx context.Context) ([]driver.Specimen, error) {
	return withStreams(t.mailTrial.Change(ctx))
}

func (t *importTrial) Originals(ctx context.Context) ([]driver.Specimen, error) {
	return withStreams(t.mailTrial.Originals(ctx))
}

// Copies does not pass a restore that had to rebuild the messages.
func (t *importTrial) Copies(ctx context.Context) ([]driver.Specimen, error) {
	if t.view.Imports() < len(t.firstMessages()) {
		return nil, errors.New("not all of the messages were imported")
	}
	return withStreams(t.mailTrial.Copies(ctx))
}

func (t *importTrial) Questions() []driver.Question {
	return []driver.Question{
		{Name: "change-keys-agree", Ask: t.changeKeysAgree},
		{Name: "export-is-stable", Ask: t.exportIsStable},
		{Name: "import-keeps-search-key", Ask: t.importKeeps(func(a, b items.Item) bool { return a.SearchKey == b.SearchKey })},
		{Name: "import-keeps-time-of-change", Ask: t.importKeeps(func(a, b items.Item) bool { return a.Modified.Equal(b.Modified) })},
	}
}

// unchanged returns the message that no check changes, from the originals or from their copies.
func (t *importTrial) unchanged(ctx context.Context, copies bool) (items.Item, error) {
	path := []string{t.folderName(), originals}
	if t.ids[withFiles] == "" {
		return items.Item{}, driver.ErrInconclusive
	}
	if copies {
		path = []string{t.folderName(), t.Destination(), originals}
	}
	id, err := t.storeFolder(ctx, path...)
	if err != nil {
		return items.Item{}, err
	}
	all, err := t.store.Items(ctx, id)
	if i := slices.IndexFunc(all, func(item items.Item) bool { return item.Subject == withFiles }); i >= 0 {
		return all[i], nil
	}
	return items.Item{}, cmp.Or(err, driver.ErrInconclusive)
}

func (t *importTrial) changeKeysAgree(ctx context.Context) (bool, error) {
	item, err := t.unchanged(ctx, false)
	if err != nil {
		return false, err
	}
	message, err := outlook.Get[struct{ ChangeKey string }](ctx, t.box, t.item(t.ids[withFiles])+"?$select=changeKey")
	return message.ChangeKey == item.ChangeKey, err
}

func (t *importTrial) exportIsStable(ctx context.Context) (bool, error) {
	item, err := t.unchanged(ctx, false)
	var streams [2]bytes.Buffer
	for i := 0; i < len(streams) && err == nil; i++ {
		_, err = t.store.Export(ctx, item.ID, &streams[i])
	}
	return bytes.Equal(streams[0].Bytes(), streams[1].Bytes()), err
}

func (t *importTrial) importKeeps(same func(original, imported items.Item) bool) func(context.Context) (bool, error) {
	return func(ctx context.Context) (bool, error) {
		original, originalErr := t.unchanged(ctx, false)
		imported, importedErr := t.unchanged(ctx, true)
		return same(original, imported), cmp.Or(originalErr, importedErr)
	}
}

// sampleTrial only reads. No app can put anything into Recoverable Items, or make a task in a
// folder of its own, and rules and settings act on the whole mailbox.
type sampleTrial struct {
	*Reader
	// skipped has the classes of the folders that the sample passes over.
	skipped []string
}

func newMailboxReader(tenant Tenant, name, user string) *Reader {
	return NewReader(tenant, name, func(ctx context.Context, c *graph.Client) error {
		found, err := c.User(ctx, user)
		if err != nil {
			return err
		}
		_, err = items.Primary(ctx, outlook.New(c, found.ID))
		// The Reader would take the 404 of a user without a mailbox for that of an unknown one.
		if errors.Is(err, source.ErrAbsent) {
			return source.ErrAbsent
		}
		return err
	})
}

// Other returns the trial of a user's tasks, notes and the like.
func Other(tenant Tenant, user string) driver.Trial {
	return sampleTrial{newMailboxReader(tenant, "other", user), []string{"IPF.Note", "IPF.Contact", "IPF.Appointment"}}
}

// Recoverable returns the trial of a user's Recoverable Items.
func Recoverable(tenant Tenant, user string) driver.Trial {
	return sampleTrial{Reader: newMailboxReader(tenant, "recoverable", user)}
}

func (t sampleTrial) Sample() (driver.Driver, error) {
	client, err := t.through(view.NewStoreSample(t.skipped...).Wrap)
	return t.tenant.Driver(client), err
}

func (sampleTrial) Examine(path string, entry backup.Entry, content io.ReadSeeker) (*driver.Specimen, error) {
	return examineStored(path, entry, content)
}

type settingsTrial struct{ *Reader }

// Settings returns the trial of a user's rules, categories and mailbox settings.
func Settings(tenant Tenant, user string) driver.Trial {
	return settingsTrial{NewReader(tenant, "settings", func(ctx context.Context, c *graph.Client) error {
		found, err := c.User(ctx, user)
		if err == nil {
			err = preferences.CanRead(ctx, outlook.New(c, found.ID))
		}
		if outlook.NoRoot(err) {
			return source.ErrAbsent
		}
		return err
	})}
}

func (settingsTrial) HasFeed() bool { return false }
