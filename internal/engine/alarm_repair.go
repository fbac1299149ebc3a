package engine

import (
	"context"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// A rollback is recognised if it went to one of the last lookBack backups, to the last of one of
// as many days, or to the one that an alarm advised or a rollback named. Each is probed with a few of the items.
const (
	lookBack = 60
	probes   = 5
)

// earlierBackups is the backups of a resource, oldest first and as they were stored.
type earlierBackups struct {
	engine     *Engine
	backups    []Saved
	cleared    map[string]bool
	recoveries []storedRecovery
	traits     tree.TraitsOf
}

// withoutRepairs drops the changes that undo harm: items that are back as an
// earlier backup has them, and the deletion of what the last alarm was about.
// Flagging those would advise going back to the damage. The changes were made since the
// backup that started at a time.
func (p earlierBackups) withoutRepairs(ctx context.Context, changes []itemChange, since time.Time) ([]itemChange, error) {
	last, err := p.lastIncident(ctx)
	if err != nil {
		return nil, err
	}
	goal, err := p.returnedTo(ctx, changes, last.good, since)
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
// there is none. peak, if set, is a later backup with the harm that raised no alarm of its own.
type incident struct{ good, flagged, peak *tree.Tree }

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
		if peak := p.peakAfter(at); err == nil && peak > at {
			i.peak, err = p.engine.Open(ctx, p.backups[peak])
		}
		break
	}
	return i, err
}

// peakAfter returns the index of the last backup that a window's alarm stood for: the one
// that a repair took, or else the last before the alarm was cleared.
func (p earlierBackups) peakAfter(flagged int) int {
	peak := flagged
	for i := flagged + 1; i < len(p.backups) && !p.backups[flagged].GoodUntil.IsZero(); i++ {
		if watchOf(p.backups[i]).Alarm != p.backups[flagged].ID {
			break
		}
		peak = i
	}
	return peak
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
	for _, harmed := range []*tree.Tree{i.flagged, i.peak} {
		has, err := holds(ctx, harmed, s)
		if err != nil {
			return false, err
		}
		if has {
			had, err := holds(ctx, i.good, s)
			return !had, err
		}
	}
	return false, nil
}

// holds reports whether a tree, which may be nil, has an item with this name and content.
func holds(ctx context.Context, t *tree.Tree, s *itemState) (bool, error) {
	if t == nil {
		return false, nil
	}
	at, err := t.Item(ctx, s.id)
	return at != nil && at.Object == s.object && at.Name == s.name, err
}

// returnedTo finds the backup that most of some probes have returned to, if any.
func (p earlierBackups) returnedTo(ctx context.Context, changes []itemChange, advised *tree.Tree, since time.Time) (*tree.Tree, error) {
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
	for _, goal := range p.likelyGoals(since) {
		if most == probes || err != nil {
			break
		}
		var t *tree.Tree
		t, err = p.engine.Open(ctx, goal)
		if err == nil {
			err = try(t)
		}
	}
	return best, err
}

// likelyGoals returns backups from before a time, newest first. The later ones are no
// goals: they hold the very changes that are being judged.
func (p earlierBackups) likelyGoals(before time.Time) (goals []Saved) {
	days, lastDay := 0, human.DayNumber(before)
	for _, b := range slices.Backward(p.backups) {
		if !b.Started.Before(before) {
			continue
		}
		newDay := human.DayNumber(b.Started) != lastDay
		if newDay {
			days, lastDay = days+1, human.DayNumber(b.Started)
		}
		named := slices.ContainsFunc(p.recoveries, func(r storedRecovery) bool { return r.Good == b.ID })
		if len(goals) < lookBack || newDay && days <= lookBack || named {
			goals = append(goals, b)
		}
	}
	return goals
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
