package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// maxSiteDepth is far more than fits into a SharePoint address.
const maxSiteDepth = 200

type siteSource struct {
	*Service
	site graph.Site
}

// siteWalk lists all subsites and libraries on each run, because Graph has no change feed for them.
type siteWalk struct {
	*run
	// seen holds the IDs of the sites and drives that this run has placed in the backup.
	seen map[string]bool
	// incomplete says that some libraries may not have been found.
	incomplete bool
	// locked is the error of an archived or locked library, and readable says that some
	// library is neither.
	locked   error
	readable bool
}

func (s *siteSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	r, err := s.newRun(ctx, base, emit)
	if err != nil {
		return source.Summary{}, err
	}
	w := &siteWalk{run: r, seen: map[string]bool{s.site.ID: true}}
	if err := w.visit(ctx, s.site, source.Collection{ID: source.RootID}, nil); err != nil {
		return source.Summary{}, err
	}
	// A locked site may still list its libraries.
	if w.locked != nil && !w.readable {
		return source.Summary{}, w.locked
	}
	for id := range r.old.Feeds {
		if w.incomplete && !w.seen[id] {
			w.keepFeed(id)
		}
	}
	return r.finish()
}

func (w *siteWalk) visit(ctx context.Context, site graph.Site, c source.Collection, at []string) error {
	if len(at) > maxSiteDepth {
		return fmt.Errorf("subsites are nested more than %d deep", maxSiteDepth)
	}
	libraries, err := w.client.Libraries(ctx, site.ID)
	if err != nil {
		c.Err = fmt.Errorf("list the libraries: %w", err)
		if len(at) == 0 || graph.EndsRun(ctx, err) {
			return c.Err
		}
	}
	subsites, err := w.client.Subsites(ctx, site.ID)
	if graph.EndsRun(ctx, err) {
		return err
	}
	if err != nil && c.Err == nil {
		c.Err = fmt.Errorf("list the subsites: %w", err)
	}
	if c.Err == nil {
		libraries, subsites, err = w.addUnlisted(ctx, site, c.ID, libraries, subsites)
		if graph.EndsRun(ctx, err) {
			return err
		}
		c.Err = err
	}
	w.incomplete = w.incomplete || c.Err != nil
	c.Complete = true
	c.Info.Drive = &backup.DriveInfo{Site: &backup.Site{ID: site.ID, URL: site.URL, Title: site.Title}}
	if len(at) == 0 {
		c.Info.Drive.Exclude = w.options.Exclude.String()
	}
	if err := w.emit(c); err != nil {
		return err
	}

	for _, drive := range libraries {
		place := &source.Place{Parent: c.ID, Name: cmp.Or(drive.Name, drive.ID)}
		if names := with(at, place.Name); w.claim(drive.ID) && !w.leaveOut(names, w.old.Feeds[drive.ID].Link != "") {
			if err := w.backUp(ctx, w.library(backup.Library{DriveID: drive.ID, URL: drive.URL}, place, names)); err != nil {
				return err
			}
		}
	}
	for _, sub := range subsites {
		folder := source.Collection{ID: SubsiteEntryID(sub.ID), Current: &source.Place{Parent: c.ID, Name: sub.Name()}}
		_, held, err := w.base.Folder(ctx, folder.ID)
		if names := with(at, sub.Name()); err == nil && w.claim(sub.ID) && !w.leaveOut(names, held) {
			err = w.visit(ctx, sub, folder, names)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// leaveOut reports whether a whole library or subsite is excluded. held says that the base has it.
func (w *siteWalk) leaveOut(path []string, held bool) bool {
	excluded := w.options.Exclude.Covers(path, true)
	if excluded {
		w.tally.leftOut = true
		w.noteLeftOut(path, true, held)
	}
	return excluded
}

// addUnlisted adds the libraries and subsites that the base has in a site, and that still answer
// although the site's listings lack them. Only what does not answer either has been deleted.
func (w *siteWalk) addUnlisted(ctx context.Context, site graph.Site, folderID string, libraries []graph.Drive, subsites []graph.Site) ([]graph.Drive, []graph.Site, error) {
	children, err := w.base.Children(ctx, folderID)
	for _, child := range children {
		var lookUpErr error
		switch was := cmp.Or(child.Drive, new(backup.DriveInfo)); {
		case was.Library != nil && !slices.ContainsFunc(libraries, func(d graph.Drive) bool { return d.ID == was.Library.DriveID }):
			_, lookUpErr = w.client.Item(ctx, was.Library.DriveID, graph.RootItem)
			if lookUpErr == nil {
				libraries = append(libraries, graph.Drive{ID: was.Library.DriveID, Name: child.Name, URL: was.Library.URL})
			}
		case was.Site != nil && !slices.ContainsFunc(subsites, func(s graph.Site) bool { return s.ID == was.Site.ID }):
			var sub graph.Site
			sub, lookUpErr = w.client.Site(ctx, was.Site.ID)
			if lookUpErr == nil && strings.EqualFold(path.Dir(sub.URL), path.Clean(site.URL)) {
				subsites = append(subsites, sub)
			}
		}
		if lookUpErr != nil && !errors.Is(lookUpErr, graph.ErrNotFound) {
			err = cmp.Or(err, fmt.Errorf("%q is no longer listed, and is kept until Graph says that it is gone: %w", child.Name, lookUpErr))
		}
	}
	return libraries, subsites, err
}

func (w *siteWalk) claim(id string) bool {
	first := !w.seen[id]
	w.seen[id] = true
	return first
}

func (w *siteWalk) backUp(ctx context.Context, l *library) error {
	err := l.read(ctx)
	w.readable = w.readable || !errors.Is(err, graph.ErrLocked)
	if err == nil {
		return l.report(ctx)
	}
	if graph.EndsRun(ctx, err) {
		return err
	}
	w.keepFeed(l.DriveID)
	c := l.topCollection()
	c.Err = fmt.Errorf("list the library: %w", graph.ExplainRead(err, "Sites.Read.All"))
	if errors.Is(err, graph.ErrLocked) {
		w.locked = c.Err
	}
	return w.emit(c)
}

// keepFeed keeps the change token of a library that was not read, as the backup keeps its
// content. If a full listing was due, it drops the token instead, so that the next run
// lists this library in full without listing all the others again.
func (w *siteWalk) keepFeed(driveID string) {
	if old, ok := w.old.Feeds[driveID]; ok && !w.base.Full() {
		w.state.Feeds[driveID] = old
		w.summary.Full = false
	}
}
