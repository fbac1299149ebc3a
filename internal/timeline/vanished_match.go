package timeline

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// mark is one way to recognise an item in another backup.
type mark struct {
	by    markKind
	value string
}

type markKind int

const (
	byContent markKind = iota
	byID
	byPlace
	byPath
)

// marks are those under which a lost item may come back.
func (t *tracker) marks(at *tree.Located) []mark {
	marks := []mark{{byID, at.ID}}
	if content := t.content(at); content != "" && t.traits.Titled {
		marks = append(marks, mark{byContent, content})
	} else if content != "" {
		marks = append(marks, mark{byContent, content + "\x00" + at.Name})
	}
	if t.traits.Titled {
		return marks
	}
	return append(marks, mark{byPlace, at.Parent.ID + "/" + foldFor(t.traits, at.Name)}, mark{byPath, foldFor(t.traits, at.Path())})
}

// marksBelowDestination has the paths that a file had if a restore put it into a
// folder: its own, less any one run of folders.
func (t *tracker) marksBelowDestination(at *tree.Located) (marks []mark) {
	// A restore's destination is near the top, and is not deep itself.
	const deepest = 4
	if t.traits.Titled || len(t.losses) == 0 {
		return nil
	}
	parts := strings.Split(foldFor(t.traits, at.Path()), "/")
	for from := range min(len(parts)-1, deepest) {
		for to := from + 1; to < min(len(parts), from+deepest+1); to++ {
			marks = append(marks, mark{byPath, strings.Join(slices.Concat(parts[:from], parts[to:]), "/")})
		}
	}
	return marks
}

// content is the same for an item and for what a move or a restore makes of it. It is
// "" where nothing says so.
func (t *tracker) content(at *tree.Located) string {
	switch d := t.driver.Describe(&at.Entry); {
	case at.IsFolder():
		return ""
	case d.Fingerprint != "":
		return d.Fingerprint
	case d.Digest != "":
		return d.Digest
	case d.Form == driver.Event:
		// The stored form of an event holds its ID, so only the name and the time last.
		return at.Name + "\x00" + strconv.FormatInt(d.Time.Unix(), 10)
	case t.traits.Titled:
		return string(d.Form) + "\x00" + at.Name
	case at.Object == "":
		return ""
	default:
		return at.Likeness(d.Traits) + "\x00" + strconv.FormatInt(at.Modified.Unix(), 10)
	}
}

// itemStep is what became of the items from one backup to the next.
type itemStep struct {
	// kept has those that changed or moved, left those that are nowhere now, and came the new ones.
	kept       []Change
	left, came []*tree.Located
	// foldersLeft and foldersCame are the same for folders.
	foldersLeft, foldersCame []*tree.Located
}

func (t *tracker) compare(ctx context.Context) (*itemStep, error) {
	s := new(itemStep)
	var crossed []Change
	comparison := tree.Comparison{Old: t.was.tree, New: t.is.tree, Lost: t.lost, Visit: func(old, now *tree.Located) error {
		switch c := (Change{old, now}); {
		case c.At().IsFolder() && now == nil:
			s.foldersLeft = append(s.foldersLeft, old)
		case c.At().IsFolder() && old == nil:
			s.foldersCame = append(s.foldersCame, now)
		case c.At().IsFolder():
			if t.inTrash(old) != t.inTrash(now) {
				crossed = append(crossed, c)
			}
		case now == nil:
			s.left = append(s.left, old)
		case old == nil:
			s.came = append(s.came, now)
		default:
			s.kept = append(s.kept, c)
		}
		return nil
	}}
	if err := comparison.Run(ctx); err != nil {
		return nil, err
	}
	if err := t.addCarried(ctx, s, crossed); err != nil {
		return nil, err
	}
	t.pairUp(s)
	return s, nil
}

func (t *tracker) lost(in *tree.Tree, folder *tree.Located, err error) {
	if in == t.was.tree {
		t.damaged(t.was.ID, folder, err)
	} else {
		t.damaged(t.is.ID, folder, err)
	}
}

// addCarried adds the items that went into the trash, or out of it, with their folder.
// A comparison passes over them, since they have not changed.
func (t *tracker) addCarried(ctx context.Context, s *itemStep, folders []Change) error {
	if len(folders) == 0 {
		return nil
	}
	met := map[string]bool{}
	for _, c := range s.kept {
		met[c.Old.ID] = true
	}
	for _, at := range s.left {
		met[at.ID] = true
	}
	for ; len(folders) > 0; folders = folders[1:] {
		folder := folders[0]
		for node, err := range t.was.tree.Children(ctx, folder.Old.Dir) {
			var now *tree.Located
			if err == nil && node.IsFolder() {
				now, err = t.is.tree.Folder(ctx, node.ID)
			}
			switch old := (&tree.Located{Node: node, Parent: folder.Old}); {
			case errors.Is(err, store.ErrDamaged):
				t.lost(t.was.tree, folder.Old, err)
			case err != nil:
				return err
			case now != nil:
				folders = append(folders, Change{old, now})
			case !node.IsFolder() && !met[node.ID]:
				met[node.ID], s.kept = true, append(s.kept, Change{old, &tree.Located{Node: node, Parent: folder.New}})
			}
		}
	}
	return nil
}

// pairUp finds the items that left among those that came, by the surest sign first.
func (t *tracker) pairUp(s *itemStep) {
	// A move changes the ID of a local file and of a message.
	movable := func(at *tree.Located) string {
		if t.driver.Describe(&at.Entry).KeepsID {
			return ""
		}
		return t.content(at)
	}
	named := func(key string, at *tree.Located) string {
		if key == "" {
			return ""
		}
		return key + "\x00" + at.Name
	}
	for _, key := range []func(*tree.Located) string{
		func(at *tree.Located) string { return at.ID },
		func(at *tree.Located) string { return named(t.content(at), at) },
		movable,
	} {
		s.pair(key, key)
	}
	if t.traits.Titled {
		return
	}
	// A file that was edited went where its neighbours went. One that ransomware wrote
	// afresh under the same name stayed where it was.
	wentTo, movedOver := map[string]string{}, map[string]bool{}
	for _, c := range s.kept {
		for old, now := c.Old.Parent, c.New.Parent; c.Old.ID != c.New.ID && old != nil && now != nil && old.ID != now.ID; old, now = old.Parent, now.Parent {
			wentTo[old.ID] = now.ID
		}
		if c.Rewritten() {
			movedOver[movable(c.New)] = true
		}
	}
	here := func(at *tree.Located) string { return named(at.Parent.ID, at) }
	s.pair(func(at *tree.Located) string { return named(wentTo[at.Parent.ID], at) }, here)
	if t.is.alarming() {
		s.pair(here, here)
	}
	delete(movedOver, "")
	s.left = slices.DeleteFunc(s.left, func(at *tree.Located) bool { return movedOver[movable(at)] })
}

// pair joins each item that left with one that came and has its key, unless that is "".
func (s *itemStep) pair(leftKey, cameKey func(*tree.Located) string) {
	if len(s.left) == 0 || len(s.came) == 0 {
		return
	}
	waiting, paired := map[string][]*tree.Located{}, map[*tree.Located]bool{}
	for _, at := range s.came {
		key := cameKey(at)
		waiting[key] = append(waiting[key], at)
	}
	s.left = slices.DeleteFunc(s.left, func(at *tree.Located) bool {
		key := leftKey(at)
		if key == "" || len(waiting[key]) == 0 {
			return false
		}
		now := waiting[key][0]
		waiting[key], paired[now], s.kept = waiting[key][1:], true, append(s.kept, Change{at, now})
		return true
	})
	s.came = slices.DeleteFunc(s.came, func(at *tree.Located) bool { return paired[at] })
}
