package timeline

import (
	"context"
	"path"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Suspect says that an item comes from a backup which an open alarm affects, and
// is not as the last good backup has it.
type Suspect struct {
	Alarm engine.OpenAlarm
	// Good is nil if the last good backup lacks the item, or is gone.
	Good *GoodVersion
}

// GoodVersion is an item as it was in the last backup before an alarm.
type GoodVersion struct {
	Sighting
	Path  string
	Entry backup.Entry
	// Restore is the command that restores it.
	Restore string
}

// suspect returns nil for an item that no alarm casts doubt on.
func (s *series) suspect(ctx context.Context, index int, at *tree.Located) (*Suspect, error) {
	alarm := s.alarms[s.records[index].ID]
	if alarm == nil {
		return nil, nil
	}
	suspect := &Suspect{Alarm: *alarm}
	good, err := s.lastGood(ctx, alarm)
	if good.Tree == nil || err != nil {
		return suspect, err
	}
	before, err := s.earlierSelf(ctx, good.Tree, at)
	if before == nil || err != nil || !before.Held() {
		return suspect, s.tolerate(good.index, err)
	}
	if before.Object == at.Object && before.Path() == at.Path() {
		return nil, nil
	}
	suspect.Good = &GoodVersion{s.sighting(good.index), before.Path(), before.Entry, s.restoreCommand(ctx, good.index, good.Tree, before)}
	return suspect, nil
}

// lastGood has no tree if the backup is gone or damaged.
func (s *series) lastGood(ctx context.Context, alarm *engine.OpenAlarm) (opened, error) {
	i := slices.IndexFunc(s.records, func(r store.Record) bool { return r.ID == alarm.LastGood })
	if i < 0 {
		return opened{}, nil
	}
	if s.good.Tree != nil && s.good.index == i {
		return s.good, nil
	}
	t, err := s.open(ctx, i)
	s.good = opened{t, i}
	return s.good, err
}

// earlierSelf finds an item in an earlier tree: by its ID, by its path, or by its
// path without the extension that ransomware adds to the copy it leaves.
func (s *series) earlierSelf(ctx context.Context, in *tree.Tree, at *tree.Located) (*tree.Located, error) {
	byID := in.Item
	if at.IsFolder() {
		byID = in.Folder
	}
	if same, err := byID(ctx, at.ID); same != nil || err != nil {
		return same, err
	}
	for _, place := range []string{at.Path(), strings.TrimSuffix(at.Path(), path.Ext(at.Name))} {
		found, err := engine.Resolve(ctx, in, in.Top(), place, s.driver.Traits().IgnoreCase)
		if err != nil {
			return nil, err
		}
		if len(found) == 1 && found[0].IsFolder() == at.IsFolder() {
			return found[0], nil
		}
	}
	return nil, nil
}
