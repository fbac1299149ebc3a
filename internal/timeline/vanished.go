package timeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Vanished is what earlier backups of a resource have and a later one lacks.
type Vanished struct {
	// Items hang from one tree of folders, whichever backup each comes from. A folder
	// that still exists is where it is now.
	Items []*tree.Located
	// EmptyFolders counts those among Items that are folders.
	EmptyFolders int
	// From has the ID of the backup that each item comes from.
	From map[*tree.Located]string
	// LeftOut counts the items that left their place and are not among Items.
	LeftOut LeftOut
	// Errors names what may have vanished and cannot be brought back.
	Errors, Warnings []backup.Problem
}

// LeftOut counts items by the reason why they do not count as vanished.
type LeftOut struct {
	// Returned items have been restored already, or came back in another way.
	Returned int64 `json:"returned"`
	// Superseded files have given their name to another file.
	Superseded int64 `json:"superseded"`
	// Excluded items were left out of later backups on request.
	Excluded int64 `json:"excluded"`
	// InTrash items are in the trash, and no backup has them anywhere else.
	InTrash int64 `json:"inTrash"`
	// Ransomed files took the place of others in a suspicious backup.
	Ransomed int64 `json:"ransomed"`
}

// Vanished follows a resource from its first backup to last. With since, it keeps to
// the items that a backup from that time on was the first to lack. The filter may
// name an item's path of then or of now.
func (t Timeline) Vanished(ctx context.Context, last engine.Saved, since time.Time, filter engine.Filter) (*Vanished, error) {
	v := &Vanished{From: map[*tree.Located]string{}}
	series, err := t.Engine.List(ctx, engine.Query{Source: last.Source, Resources: []string{last.ResourceID}, At: last.Record.Time})
	if err := v.tolerate(t, err); err != nil {
		return nil, err
	}
	series = slices.DeleteFunc(series, func(b engine.Saved) bool { return b.ResourceID != last.ResourceID || b.ID == last.ID })
	now, err := t.Engine.Open(ctx, last)
	if err != nil {
		return nil, err
	}
	tracker := newTracker(t.Drivers.Of(last.Source))
	tracker.damaged = func(in string, folder *tree.Located, err error) {
		problem := backup.Problem{Path: names.UTF8(folder.Path()), Message: "not searched in full in backup " + in + ": " + t.Engine.Explain(err)}
		if !slices.Contains(v.Errors, problem) {
			v.Errors = append(v.Errors, problem)
		}
	}
	series = append(series, last)
	leading := engine.LeadingToAlarms(series)
	for _, b := range series {
		opened, err := t.Engine.Open(ctx, b)
		if err == nil {
			err = tracker.advance(ctx, &stage{b, opened, leading[b.ID]})
		}
		if err := v.tolerate(t, err); err != nil {
			return nil, err
		}
	}
	return v, v.gather(ctx, t.Engine.Repo(), tracker, now, since, filter)
}

// tolerate notes damage, which costs what that backup alone has, and returns any other error.
func (v *Vanished) tolerate(t Timeline, err error) error {
	if !errors.Is(err, store.ErrDamaged) {
		return err
	}
	v.Errors = append(v.Errors, backup.Problem{Message: "not every backup could be searched: " + t.Engine.Explain(err)})
	return nil
}

func (v *Vanished) gather(ctx context.Context, repo *store.Repo, tracker *tracker, now *tree.Tree, since time.Time, filter engine.Filter) error {
	picker := engine.NewPicker(filter)
	place := &placer{now: now, tracker: tracker, byID: map[string]*tree.Located{}, byName: map[[2]string]*tree.Located{}, taken: map[[2]string]bool{}}
	trees := []*tree.Tree{now}
	for _, l := range tracker.losses {
		trees = append(trees, l.in.tree)
	}
	if err := picker.FindFolders(ctx, trees); err != nil {
		return err
	}
	matched, remarks := false, map[string][]string{}
	// The newest come first, so that a folder has the name that it had last.
	for _, l := range slices.Backward(tracker.losses) {
		if l.fate == undone || l.noticed.Before(since) {
			continue
		}
		parent, err := place.folder(ctx, l.at.Parent)
		if err != nil {
			return err
		}
		node := *l.at.Node
		at := &tree.Located{Node: &node, Parent: parent}
		if l.copied.After(tracker.lastOrdinary) {
			// A restore into a folder may be followed at once by one in place.
			l.fate = gone
		}
		if at.IsFolder() {
			// Its own path counts for the filter, and it may be one that an item leads through.
			at, err = place.folder(ctx, l.at)
			if err != nil {
				return err
			}
			if l.fate == gone && v.From[at] == "" && (picker.PicksFolder(l.at) || picker.PicksFolder(at)) {
				v.Items, v.From[at] = append(v.Items, at), l.in.ID
				v.EmptyFolders++
			}
			continue
		}
		if !picker.Picks(l.at) && !picker.Picks(at) {
			continue
		}
		matched = true
		if count := v.LeftOut.counter(l.fate); count != nil {
			*count++
			continue
		}
		path := names.UTF8(at.Path())
		if !at.Held() {
			v.Errors = append(v.Errors, backup.Problem{Path: path, Message: "it has vanished, and no backup could read it: " + at.Error})
			continue
		}
		version, err := l.newestIntact(ctx, repo)
		if err != nil {
			return err
		}
		if version.remark != "" {
			remark := "taken from backup " + version.in.ID + ", since " + version.remark
			remarks[remark] = append(remarks[remark], path)
		}
		node = *version.at.Node
		node.Twin = place.isTwin(at)
		v.Items, v.From[at] = append(v.Items, at), version.in.ID
	}
	for _, remark := range slices.Sorted(maps.Keys(remarks)) {
		warning := backup.Problem{Path: slices.Min(remarks[remark]), Message: remark}
		if n := len(remarks[remark]); n > 1 {
			warning = backup.Problem{Message: fmt.Sprintf("%s, such as %q, are %s", human.Plural(n, "item"), warning.Path, remark)}
		}
		v.Warnings = append(v.Warnings, warning)
	}
	if !matched && (len(filter.Files) > 0 || filter.Match != nil) {
		return ErrNoneVanished
	}
	return nil
}

// newestIntact returns this version or, if its content is damaged, the newest before it
// that is not. If all are, it returns this one, which the restore then names.
func (v *itemVersion) newestIntact(ctx context.Context, repo *store.Repo) (*itemVersion, error) {
	if v.earlier == nil || v.at.Object == "" {
		return v, nil
	}
	for tried := v; tried != nil; tried = tried.earlier {
		content, err := repo.Open(ctx, tried.at.Object)
		if err == nil {
			_, err = io.Copy(io.Discard, content)
			content.Close()
		}
		switch {
		case errors.Is(err, store.ErrDamaged):
		case err != nil || tried == v:
			return v, err
		default:
			return &itemVersion{at: tried.at, in: tried.in, remark: "the version in backup " + v.in.ID + " is damaged"}, nil
		}
	}
	return v, nil
}

// ErrNoneVanished says that a filter for items picks none of those that have vanished.
var ErrNoneVanished = errors.New("nothing that has vanished matches the filters")

func (c *LeftOut) counter(f fate) *int64 {
	switch f {
	case returned:
		return &c.Returned
	case superseded:
		return &c.Superseded
	case excluded:
		return &c.Excluded
	case alwaysInTrash:
		return &c.InTrash
	case ransomed:
		return &c.Ransomed
	}
	return nil
}

// placer joins the folders of several backups into one tree, so that a target meets
// each folder, and each name of a folder, once.
type placer struct {
	now     *tree.Tree
	tracker *tracker
	byID    map[string]*tree.Located
	byName  map[[2]string]*tree.Located
	// taken has the names of the items that were placed.
	taken map[[2]string]bool
}

func (p *placer) key(parent *tree.Located, name string) [2]string {
	return [2]string{parent.ID, foldFor(p.tracker.traits, name)}
}

func foldFor(source driver.Traits, name string) string {
	if source.IgnoreCase {
		return match.Fold(name)
	}
	return name
}

func (p *placer) folder(ctx context.Context, was *tree.Located) (*tree.Located, error) {
	if was.Parent == nil {
		return p.now.Top(), nil
	}
	if placed := p.byID[was.ID]; placed != nil {
		return placed, nil
	}
	is, err := p.now.Folder(ctx, was.ID)
	if err != nil && !errors.Is(err, store.ErrDamaged) {
		return nil, err
	}
	if is == nil || p.tracker.inTrash(is) && !p.tracker.inTrash(was) {
		is = was
	}
	parent, err := p.folder(ctx, is.Parent)
	if err != nil {
		return nil, err
	}
	key := p.key(parent, is.UniqueName())
	if p.byName[key] == nil {
		p.byName[key] = &tree.Located{Node: is.Node, Parent: parent}
	}
	p.byID[was.ID] = p.byName[key]
	return p.byName[key], nil
}

// isTwin reports whether an item that was placed earlier has this one's name.
func (p *placer) isTwin(at *tree.Located) bool {
	key := p.key(at.Parent, at.Name)
	twin := p.taken[key]
	p.taken[key] = true
	return twin
}
