package timeline

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// Suspects says of some entries of one backup what Find says of its hits, in the
// same order. alarm is the one that affects the backup, and good is its LastGood,
// or nil if that is gone.
func (t Timeline) Suspects(ctx context.Context, in store.Record, alarm *engine.OpenAlarm, good *store.Record, entries []*tree.Located) ([]*Suspect, error) {
	s := &series{
		repo: t.Engine.Repo(), driver: t.Drivers.Of(in.Source), records: []store.Record{in}, lost: map[int]error{},
		alarms: map[string]*engine.OpenAlarm{in.ID: alarm},
	}
	if good != nil {
		s.records = []store.Record{*good, in}
	}
	suspects := make([]*Suspect, len(entries))
	for i, at := range entries {
		var err error
		suspects[i], err = s.suspect(ctx, len(s.records)-1, at)
		if err != nil {
			return nil, err
		}
	}
	return suspects, nil
}
