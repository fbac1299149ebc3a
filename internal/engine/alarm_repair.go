package engine

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/tree"
)

// A rollback is recognised if it went to one of the last lookBack backups, or to
// the one that the last alarm advised. Each is probed with a few of the items.
const (
	lookBack = 60
	probes   = 5
)

// earlierBackups is the backups of a resource, oldest first and as they were stored.
type earlierBackups struct {
	engine  *Engine
	backups []Saved
	cleared map[string]bool
	traits  tree.TraitsOf
}

// withoutRepairs drops the changes that undo harm: items that are back as an
// earlier backup has them, and the deletion of what the last alarm was about.
// Flagging those would advise going back to the damage.
func (p earlierBackups) withoutRepairs(ctx context.Context, changes []itemChange) ([]itemChange, error) {
	last, err := p.lastIncident(ctx)
	if err != nil {
		return nil, err
	}
	goal, err := p.returnedTo(ctx, changes, last.good)
	if err != nil {
		return nil, err
	}
	var rest []itemChange
	for _, c := range changes {
		repair, err := last.undoneBy(ctx, c, goal, p)
		if err != nil {
			return nil, err
		}
		if !repair {
			rest = append(rest, c)
		}
	}
	return rest, nil
}

// incident is a flagged backup and the last good one before it. Both are nil if
// there is none.
type incident struct{ good, flagged *tree.Tree }

func (p earlierBackups) lastIncident(ctx context.Context) (i incident, err error) {
	for at, flagged := range slices.Backward(p.backups) {
		if !flagged.Suspicious || at == 0 {
			continue
		}
		good := slices.IndexFunc(p.backups, func(b Saved) bool { return b.ID == flagged.LastGood })
		if good < 0 {
			good = at - 1
		}
		i.good, err = p.engine.Open(ctx, p.backups[good])
		if err == nil {
			i.flagged, err = p.engine.Open(ctx, flagged)
		}
		break
	}
	return i, err
}

// undoneBy reports whether a change deletes what came with the incident, or puts
// an item back as the goal has it.
func (i incident) undoneBy(ctx context.Context, c itemChange, goal *tree.Tree, earlier earlierBackups) (bool, error) {
	if c.now == nil {
		return i.brought(ctx, c.was)
	}
	if back, err := earlier.returnsTo(ctx, c, goal); !back {
		return false, err
	}
	// A sync client may well put the encrypted files back.
	relapse, err := i.brought(ctx, c.now)
	return !relapse, err
}

// brought reports whether an item's content came with the incident.
func (i incident) brought(ctx context.Context, s *itemState) (bool, error) {
	if i.flagged == nil {
		return false, nil
	}
	after, err := i.flagged.Item(ctx, s.id)
	if after == nil || after.Object != s.object || after.Name != s.name {
		return false, err
	}
	before, err := i.good.Item(ctx, s.id)
	return before == nil || before.Object != s.object || before.Name != s.name, err
}

// returnedTo finds the backup that most of some probes have returned to, if any.
func (p earlierBackups) returnedTo(ctx context.Context, changes []itemChange, advised *tree.Tree) (*tree.Tree, error) {
	kept := slices.DeleteFunc(slices.Clone(changes), func(c itemChange) bool { return c.now == nil })
	if len(kept) == 0 {
		return nil, nil
	}
	var (
		best *tree.Tree
		most int
	)
	try := func(t *tree.Tree) error {
		count := 0
		for i := range probes {
			back, err := p.returnsTo(ctx, kept[i*len(kept)/probes], t)
			if err != nil {
				return err
			}
			count += int(oneIf(back))
		}
		if count > most {
			best, most = t, count
		}
		return nil
	}
	err := try(advised)
	// The newest backup is the base, which nothing that changed can equal.
	for i := len(p.backups) - 2; i >= max(0, len(p.backups)-1-lookBack) && most < probes && err == nil; i-- {
		var t *tree.Tree
		t, err = p.engine.Open(ctx, p.backups[i])
		if err == nil {
			err = try(t)
		}
	}
	return best, err
}

// returnsTo reports whether an item is again as a backup has it. SharePoint edits
// Office files as they are uploaded, so an earlier date counts like earlier content.
func (p earlierBackups) returnsTo(ctx context.Context, c itemChange, t *tree.Tree) (bool, error) {
	if t == nil {
		return false, nil
	}
	then, err := t.Item(ctx, c.now.id)
	if then == nil || then.Name != c.now.name {
		return false, err
	}
	traits := p.traits(&then.Entry)
	if traits.Digest == "" && traits.ReadDigest != nil && then.Held() {
		content, err := p.engine.repo.ReadAll(ctx, then.Object)
		if err != nil {
			return false, err
		}
		traits.Digest = traits.ReadDigest(content)
	}
	if traits.Digest != "" && traits.Digest == c.now.likeness {
		return true, nil
	}
	return then.Object == c.now.object || then.Modified.Equal(c.now.modified) && !then.Modified.Equal(c.was.modified), nil
}
