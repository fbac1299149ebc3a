package drive

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// feedMode is how much a feed is asked to say about sharing.
type feedMode string

const (
	withoutSharing feedMode = "files"
	// withSharing marks the items that have sharing of their own.
	withSharing feedMode = "sharing"
	// withSharingChanges also names those of which only the sharing changed.
	withSharingChanges feedMode = "sharingChanges"
)

var preferences = map[feedMode]string{
	withSharing:        "hierarchicalsharing",
	withSharingChanges: "hierarchicalsharing, deltashowremovedasdeleted, deltatraversepermissiongaps, deltashowsharingchanges",
}

// maxRounds bounds how often a feed is read in one run.
const maxRounds = 3

// listAttempts is how often a full listing starts when its own token dies.
const listAttempts = 3

// read finds out what has changed. It emits nothing, so after an error the
// library can still be reported as unreadable.
func (l *library) read(ctx context.Context) (err error) {
	defer func() {
		if err != nil {
			l.links.release()
		}
	}()
	top, inBase, err := l.base.Folder(ctx, l.entryID(l.feed.Root))
	if err != nil {
		return err
	}
	l.top = top.Entry
	l.columns.definitions = DefinitionsOf(l.top)
	old, mode := l.old.Feeds[l.DriveID], l.bestMode(ctx)
	if old.Mode == withSharingChanges && mode == withSharing {
		old.Mode = mode
	}
	// A change token is of no use if the base lacks the library that it belongs to.
	// Nor does it name what other exclusions had left out.
	if old.Link == "" || !inBase && l.place != nil || old.Exclusions != l.exclusionKey() {
		return l.listAll(ctx, mode)
	}
	if l.base.Full() {
		if err := l.listAll(ctx, mode); err != nil {
			return err
		}
		return l.audit(ctx, old)
	}
	if old.Columns.Unread || l.options.Versions.On() && old.Versions != l.options.Versions {
		return l.listAll(ctx, mode)
	}
	if (old.Mode == withoutSharing) != l.options.NoSharing || old.LackedPermission != l.lacksFullControl(ctx) {
		return l.listAll(ctx, mode)
	}

	err = l.listChanges(ctx, old)
	switch {
	case err == nil || graph.EndsRun(ctx, err):
		return err
	case errors.Is(err, errRelist):
		return l.listAll(ctx, mode)
	case !deadToken(err, old.Mode):
		return err
	}
	// Without Sites.FullControl.All, asking for changes to sharing can kill every token.
	if old.Deaths > 0 && mode == withSharingChanges && !l.client.Holds(ctx, fullControl) {
		mode = withSharing
	}
	if err := l.listAll(ctx, mode); err != nil {
		return err
	}
	l.feed.Deaths = old.Deaths + 1
	l.warn(l.path, "the change token had expired or was refused, so everything was listed afresh")
	return nil
}

func deadToken(err error, mode feedMode) bool {
	return errors.Is(err, graph.ErrResync) || errors.Is(err, graph.ErrLoop) || errors.Is(err, graph.ErrForeignLink) ||
		graph.StatusOf(err) == http.StatusBadRequest || mode == withSharingChanges && errors.Is(err, graph.ErrForbidden)
}

func (l *library) listChanges(ctx context.Context, old feedState) error {
	l.feed, l.full = old, false
	l.feed.Deaths = 0
	if err := l.readFeed(ctx); err != nil {
		return err
	}
	var err error
	if !l.feed.Authors && len(l.namedFiles()) > 0 {
		err = l.renewToken(ctx)
	}
	if err == nil {
		err = l.resolve(ctx)
	}
	if err != nil && !graph.EndsRun(ctx, err) {
		return errRelist
	}
	return err
}

// bestMode asks for nothing that the access token shows the app cannot have. Sites.Selected
// may stand for full control of this one site.
func (l *library) bestMode(ctx context.Context) feedMode {
	switch {
	case l.options.NoSharing:
		return withoutSharing
	case l.client.Lacks(ctx, fullControl) && l.client.Lacks(ctx, "Sites.Selected"):
		return withSharing
	}
	return withSharingChanges
}

func (l *library) listAll(ctx context.Context, mode feedMode) error {
	for attempt := 1; ; attempt++ {
		l.feed, l.full = feedState{Mode: mode, Exclusions: l.exclusionKey(), Authors: true}, true
		switch err := l.readFeed(ctx); {
		case err == nil:
			l.feed.LackedPermission = l.lacksFullControl(ctx)
			return l.resolve(ctx)
		case errors.Is(err, graph.ErrResync) && attempt < listAttempts:
		case mode == withSharingChanges && deadToken(err, mode) && graph.StatusOf(err) != 0:
			// Without Sites.FullControl.All, Graph refuses in any of these ways.
			mode = withSharing
		default:
			return err
		}
	}
}

func (l *library) feedRequest(feed feedState) graph.Request {
	r := graph.Request{URL: feed.Link}
	if feed.Link == "" {
		r.URL = graph.Path("/drives/%s/root/delta", l.DriveID) + "?$top=999&$select=" + graph.ItemFields
		r.Units = graph.UnitsList
	}
	if prefer := preferences[feed.Mode]; prefer != "" {
		r.Header = http.Header{"Prefer": {prefer}}
	}
	return r
}

// readFeed fills l.nodes from l.feed and advances it. The drive can change while several
// pages are read, so the feed is then read again from its new link.
func (l *library) readFeed(ctx context.Context) error {
	var expected int64
	// A site's totals are those of all its libraries.
	if l.full && l.place == nil {
		totals := l.base.Totals()
		expected = totals.Items + totals.Folders
	}
	l.nodes, l.lookups = newNodeTable(expected), 0
	l.links.release()
	for round := 1; ; round++ {
		pagesWithNewItems := 0
		link, err := graph.Delta(ctx, l.client, l.feedRequest(l.feed), func(page []graph.DriveItem) error {
			before, now := l.nodes.len(), time.Now()
			for i := range page {
				if page[i].ID == "" {
					return errors.New("the change feed has an entry without an ID")
				}
				l.put(&page[i]).link = l.links.hold(&page[i], now)
			}
			if l.nodes.len() > before {
				compact(l.nodes.nodes[before:])
				pagesWithNewItems++
			}
			return nil
		})
		if err != nil {
			return err
		}
		l.feed.Link = link
		if pagesWithNewItems <= 1 || round == maxRounds {
			return nil
		}
	}
}

// put records an item's state in place of any earlier one.
func (l *library) put(item *graph.DriveItem) *node {
	n := newNodeAfter(l.nodes.last(), item)
	if old := l.nodes.put(n); old != nil {
		n.set(isUndeleted, old.is(isDeleted|isUndeleted))
		n.set(isReshared, old.is(isReshared))
		n.set(isRowChanged, old.is(isRowChanged))
		n.row = cmp.Or(n.row, old.row)
	}
	if item.Root != nil {
		l.feed.Root = item.ID
	}
	return n
}
