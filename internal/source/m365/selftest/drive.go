package selftest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// driveTrial tries a OneDrive, or the default library of a site.
type driveTrial struct {
	trial
	// site is the zero Site for a OneDrive.
	site   graph.Site
	isSite bool

	// Make sets these. ids has the ID of each original, by the path that it had at first.
	client *graph.Client
	writer *graph.DriveWriter
	ids    map[string]string
}

// OneDrive returns the trial of a user's drive.
func OneDrive(tenant Tenant, user string) driver.Trial {
	return &driveTrial{trial: trial{tenant: tenant, name: backup.OneDrive, resource: user}}
}

// Library returns the trial of a site's default library.
func Library(tenant Tenant, site string) driver.Trial {
	return &driveTrial{trial: trial{tenant: tenant, name: backup.SharePoint, resource: site}, isSite: true}
}

func (t *driveTrial) Find(ctx context.Context) error {
	client, err := t.signIn(ctx)
	if err != nil {
		return err
	}
	find := t.findOneDrive
	if t.isSite {
		find = t.findLibrary
	}
	err = find(ctx, client)
	if err == nil {
		_, err = client.Item(ctx, t.driveID, graph.RootItem)
	}
	if errors.Is(err, graph.ErrLocked) {
		return fmt.Errorf("%w: %w", source.ErrUnavailable, err)
	}
	return err
}

func (t *driveTrial) findOneDrive(ctx context.Context, client *graph.Client) error {
	user, err := lookUp(ctx, client.User, t.resource)
	if err != nil {
		return err
	}
	drive, err := client.UserDrive(ctx, user.ID)
	if errors.Is(err, graph.ErrNoDrive) {
		return fmt.Errorf("%w: %w", source.ErrAbsent, err)
	}
	t.resourceID, t.driveID = user.ID, drive.ID
	return err
}

func (t *driveTrial) findLibrary(ctx context.Context, client *graph.Client) (err error) {
	t.site, err = lookUp(ctx, client.Site, t.resource)
	if err != nil {
		return err
	}
	var library struct{ ID string }
	err = client.JSON(ctx, graph.Request{URL: graph.Path("/sites/%s/drive", t.site.ID) + "?$select=id"}, &library)
	t.resourceID, t.driveID = t.site.ID, library.ID
	return err
}

func (t *driveTrial) Make(ctx context.Context) (driver.Driver, error) {
	scratch, client, err := t.scratch()
	if err != nil {
		return nil, err
	}
	t.client, t.writer, t.view = client, client.DriveWriter(t.driveID), scratch
	top, err := t.writer.CreateFolder(ctx, graph.RootItem, t.folderName(), graph.FileTimes{})
	if err != nil {
		return nil, err
	}
	scratch.StandIn(view.DriveTop, top.ID)
	return t.tenant.Driver(client), nil
}

func (t *driveTrial) Examine(at string, entry backup.Entry, content io.ReadSeeker) (*driver.Specimen, error) {
	key, isOriginal := below(at)
	switch {
	case entry.Kind == backup.Folder && isOriginal:
		return &driver.Specimen{Key: key, Label: "a folder"}, nil
	case content == nil:
		return nil, nil
	}
	data, err := io.ReadAll(content)
	specimen := fileSpecimen(key, "a file", data, entry.Modified)
	// A note says that SharePoint serves the file rewritten, which it may do anew each time.
	if entry.Note != "" && !isOriginal {
		delete(specimen.Facets, facetContent)
	}
	return &specimen, err
}

func fileSpecimen(key, label string, data []byte, modified time.Time) driver.Specimen {
	return driver.Specimen{Key: key, Label: label, Facets: facets{facetContent: fingerprint(data), facetTime: stamp(modified)}}
}

func (t *driveTrial) Originals(ctx context.Context) ([]driver.Specimen, error) {
	return t.read(ctx, originals)
}

func (t *driveTrial) Copies(ctx context.Context) ([]driver.Specimen, error) {
	return t.read(ctx, t.Destination(), originals)
}

// descend returns the ID of what some names lead to from the scratch folder.
func (t *driveTrial) descend(ctx context.Context, names ...string) (string, error) {
	id := graph.RootItem
	for _, name := range names {
		item, err := t.writer.Child(ctx, id, name)
		if err != nil {
			return "", err
		}
		id = item.ID
	}
	return id, nil
}

// read downloads all in a folder.
func (t *driveTrial) read(ctx context.Context, names ...string) (all []driver.Specimen, err error) {
	id, err := t.descend(ctx, names...)
	if err != nil {
		return nil, err
	}
	err = t.walk(ctx, t.client, id, "", func(at string, item graph.DriveItem) error {
		if item.IsFolder() {
			all = append(all, driver.Specimen{Key: at})
			return nil
		}
		download := graph.Download{Client: t.client, DriveID: t.driveID, Item: item}
		data, err := readWhole(func() (io.ReadCloser, error) { return download.Open(ctx) })
		all = append(all, fileSpecimen(at, "", data, item.Modified()))
		return err
	})
	return all, err
}

// walk visits all below a folder, each folder after what is in it.
func (t *driveTrial) walk(ctx context.Context, c *graph.Client, id, at string, visit func(string, graph.DriveItem) error) error {
	children, err := graph.List[graph.DriveItem](ctx, c, graph.ChildrenRequest(t.driveID, id))
	if err != nil {
		return err
	}
	for _, child := range children {
		childPath := path.Join(at, child.Name)
		if child.IsFolder() {
			if err := t.walk(ctx, c, child.ID, childPath, visit); err != nil {
				return err
			}
		}
		if err := visit(childPath, child); err != nil {
			return err
		}
	}
	return nil
}

func (t *driveTrial) Remove(ctx context.Context) ([]driver.Leftover, error) {
	return t.remove(ctx, t, "folder")
}

func (t *driveTrial) findScratch(ctx context.Context, c *graph.Client) ([]folder, error) {
	item, err := c.DriveWriter(t.driveID).Child(ctx, graph.RootItem, t.folderName())
	switch {
	case errors.Is(err, graph.ErrNotFound), err == nil && item.Folder == nil:
		return nil, nil
	case err != nil:
		return nil, err
	}
	return []folder{{item.ID, t.folderName()}}, nil
}

func (t *driveTrial) inspect(ctx context.Context, c *graph.Client, id string) error {
	return t.walk(ctx, c, id, "", func(_ string, item graph.DriveItem) error {
		if item.IsFolder() {
			return nil
		}
		return requireMark(item.Name)
	})
}

func (t *driveTrial) deleteFolder(ctx context.Context, c *graph.Client, id string) error {
	writer := c.DriveWriter(t.driveID)
	err := writer.Recycle(ctx, id)
	if err == nil || graph.EndsRun(ctx, err) {
		return err
	}
	// Under a retention policy, SharePoint deletes a folder only once it is empty.
	if t.walk(ctx, c, id, "", func(_ string, item graph.DriveItem) error { return writer.Recycle(ctx, item.ID) }) != nil {
		return err
	}
	return writer.Recycle(ctx, id)
}
