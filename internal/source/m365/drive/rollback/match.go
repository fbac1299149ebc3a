package rollback

import (
	"context"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// matching says which live entry is which entry of the goal. Mostly that is the
// one with the same ID. What a restore or an earlier rollback brought back has
// another, and stands in for the deleted entry.
type matching struct {
	then, now *tree.Tree
	// gone has the IDs that only the goal has, and came those that it lacks.
	gone, came map[string]bool
	// standIns maps a deleted entry's ID to the live one that replaces it, and
	// standsFor is the reverse.
	standIns, standsFor map[string]*tree.Located
}

// slot is a name in a live folder, as a drive compares names.
type slot struct{ folder, name string }

func slotIn(folder *tree.Located, name string) slot { return slot{folder.ID, drive.Fold(name)} }

func match(ctx context.Context, then, now *tree.Tree, changes []timeline.Change) (*matching, error) {
	m := &matching{
		then: then, now: now, gone: map[string]bool{}, came: map[string]bool{},
		standIns: map[string]*tree.Located{}, standsFor: map[string]*tree.Located{},
	}
	newer := map[slot]*tree.Located{}
	for _, c := range changes {
		if c.Old == nil {
			m.came[c.New.ID], newer[slotIn(c.New.Parent, c.New.Name)] = true, c.New
		}
	}
	// A deleted folder is listed before what was in it.
	for _, c := range changes {
		if c.New != nil {
			continue
		}
		m.gone[c.Old.ID] = true
		parent, err := m.liveFolder(ctx, c.Old.Parent)
		if err != nil {
			return nil, err
		} else if parent == nil {
			continue
		}
		name := c.Old.Name
		if !isSiteOrLibrary(c.Old) {
			name, err = m.nameFor(ctx, c.Old)
			if err != nil {
				return nil, err
			}
		}
		if live := newer[slotIn(parent, name)]; live != nil && m.standsFor[live.ID] == nil && canStandIn(live, c.Old) {
			m.standIns[c.Old.ID], m.standsFor[live.ID] = live, c.Old
		}
	}
	return m, nil
}

// canStandIn reports whether a live entry with a deleted entry's name may count as it.
func canStandIn(live, goal *tree.Located) bool {
	restored := !goal.Created.IsZero() && sameSecond(live.Created, goal.Created)
	switch {
	case live.Kind != goal.Kind || isSiteOrLibrary(live) != isSiteOrLibrary(goal):
		return false
	case live.IsFolder():
		// Old files must not turn up in a folder that is open to other people.
		return restored || isSiteOrLibrary(live) || sharingOf(live) == nil && !isPrivate(goal)
	}
	return restored || live.Object == goal.Object && live.Error == "" && goal.Held() && !isPrivate(goal)
}

func sameSecond(a, b time.Time) bool { return a.Unix() == b.Unix() }

// liveFolder returns nil for a folder of the goal that has to be recreated.
func (m *matching) liveFolder(ctx context.Context, goal *tree.Located) (*tree.Located, error) {
	if m.gone[goal.ID] {
		return m.standIns[goal.ID], nil
	}
	return m.now.Folder(ctx, goal.ID)
}

// goalOf returns nil for a live entry that is newer than the goal.
func (m *matching) goalOf(ctx context.Context, live *tree.Located) (*tree.Located, error) {
	switch {
	case m.came[live.ID]:
		return m.standsFor[live.ID], nil
	case live.IsFolder():
		return m.then.Folder(ctx, live.ID)
	}
	return m.then.Item(ctx, live.ID)
}

// nameFor is the name to give an entry of the goal: its own, unless a drive
// would refuse that. Of entries that share a name, it goes to one that still
// has it, or else to the first.
func (m *matching) nameFor(ctx context.Context, goal *tree.Located) (string, error) {
	likeness := func() string { return restore.Likeness(goal.Name, goal.ID) }
	if !restore.Allowed(goal.Name) {
		return likeness(), nil
	}
	twins, err := m.then.Named(ctx, goal.Parent.Dir, goal.Name)
	if err != nil || len(twins) < 2 {
		return goal.Name, err
	}
	holder := twins[0].ID
	for _, twin := range twins {
		find := m.now.Item
		if twin.IsFolder() {
			find = m.now.Folder
		}
		live, err := find(ctx, twin.ID)
		if err != nil {
			return "", err
		}
		if live != nil && live.Parent.ID == goal.Parent.ID && live.Name == twin.Name {
			holder = twin.ID
		}
	}
	if holder != goal.ID {
		return likeness(), nil
	}
	return goal.Name, nil
}
