package drive

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// run is one backup of a OneDrive or a site, and gathers its Summary.
type run struct {
	*Service
	base       source.Base
	emit       func(source.Collection) error
	old, state state
	failed     []source.Known
	// unfinished lists the files whose earlier versions are to be carried on.
	unfinished func() ([]source.Known, error)

	summary source.Summary
	// reported holds, by scope, what the feed of each audited drive named.
	reported map[string]idSet
	tally    exclusionTally
}

func (s *Service) newRun(ctx context.Context, base source.Base, emit func(source.Collection) error) (*run, error) {
	r := &run{
		Service: s, base: base, emit: emit,
		state:    state{Feeds: map[string]feedState{}},
		summary:  source.Summary{Full: true},
		reported: map[string]idSet{},
	}
	if json.Unmarshal(base.State(), &r.old) != nil {
		r.old = state{} // Without a readable state, everything is listed afresh.
	}
	if s.options.NoSharing {
		r.summary.Excluded = []string{"sharing"}
	}
	if s.options.Versions.On() {
		daily := cmp.Or(s.options.VersionsBudget, s.client.DailyUnits()/defaultShare)
		if s.options.Span > 0 {
			s.allowance.grant(daily, s.options.Span)
		} else {
			s.allowance.accrue(daily, r.old.VersionsAt)
		}
		r.state.VersionsAt = time.Now().UTC().Truncate(time.Second)
	}
	r.unfinished = sync.OnceValues(func() ([]source.Known, error) {
		affordable := min(s.allowance.left()/graph.UnitsList, maxCarriedOn)
		if affordable <= 0 {
			return nil, nil
		}
		return source.UnfinishedIn(ctx, base, affordable)
	})
	var err error
	r.failed, err = base.Failed(ctx)
	return r, err
}

func (r *run) warn(path, message string) {
	if p := (backup.Problem{Path: path, Message: message}); !slices.Contains(r.summary.Warnings, p) {
		r.summary.Warnings = append(r.summary.Warnings, p)
	}
}

func (r *run) finish() (source.Summary, error) {
	r.summarizeExclusions()
	if reported := r.reported; len(reported) > 0 {
		r.summary.Reported = func(id string) bool {
			item := ItemID(id)
			named, audited := reported[strings.TrimSuffix(id, item)]
			return !audited || item == "" || named.has(item)
		}
	}
	var err error
	r.summary.State, err = json.Marshal(r.state)
	return r.summary, err
}
