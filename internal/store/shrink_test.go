package store_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// shrinkingNights is how many runs of maintenance it takes to begin, and then to rewrite and delete twice.
const shrinkingNights = 5

// newChurnedSite returns a site whose index has marks for the packs of deleted backups,
// and the contents that only those backups had.
func newChurnedSite(t *testing.T) (s *site, dead []int) {
	s = newSite(t)
	s.epochFiles = 1
	for night := 1; night <= 6; night++ {
		s.backUp(s.start(nil).engine, filesOfDay(night))
		s.nights(1, day)
	}
	s.deleteBackups(s.kept[:5]...)
	s.nights(3, 2*day)
	// Some packs have too little garbage to be emptied.
	for number := range simContents() {
		if stored, indexed := s.traces([]int{number}); stored < indexed {
			dead = append(dead, number)
		}
	}
	if len(dead) < 3 {
		t.Fatalf("only the contents %v are gone", dead)
	}
	return s, dead
}

func (s *site) wantShrunk(dead []int) {
	s.t.Helper()
	if _, indexed := s.traces(dead); indexed > 0 {
		s.t.Errorf("the index still has %d dead contents", indexed)
	}
	s.wantWhole()
}

func TestAnIndexShrinksOnlyOnceItHasManyDeadMarks(t *testing.T) {
	t.Parallel()
	s, dead := newChurnedSite(t)
	s.nights(shrinkingNights, day)
	if _, indexed := s.traces(dead); indexed != len(dead) {
		t.Fatalf("a small index has forgotten %d contents", len(dead)-indexed)
	}
	s.shrinks = true
	s.nights(shrinkingNights, day)
	s.wantShrunk(dead)
	plan, err := s.start(nil).PlanMaintenance(t.Context(), false)
	if err != nil || plan.ShrinkIndex || len(plan.Index.Rewrite) > 0 {
		t.Errorf("it goes on shrinking: %+v, %v", plan, err)
	}

	// What was forgotten is stored again when a backup needs it.
	s.backUp(s.start(nil).engine, filesOfDay(1))
	s.wantWhole()
}

func TestAWriterThatSleepsThroughAShrinkingCommitsNothingThatIsGone(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	s.epochFiles = 1
	s.backUp(s.start(nil).engine, filesOfDay(1))
	sleeper := s.start(nil)
	catalog, err := sleeper.Catalog(ctx)
	testenv.Check(t, err)
	root, writer := catalog.Records(store.Backup, nil)[0].Root, sleeper.NewWriter()

	s.deleteBackups(s.kept...)
	// The files that the sleeper knows are merged first, or their loss would warn it.
	for range 5 {
		s.backUp(s.start(nil).engine, simFiles{"b": 20})
		s.nights(1, 2*day)
	}
	s.shrinks = true
	s.nights(shrinkingNights, day)
	s.wantShrunk([]int{filesOfDay(1)["a"]})

	// This writer has noted no pack, so only the record of the shrinking can warn it.
	err = sleeper.Commit(ctx, []store.Addition{{Record: store.Record{Kind: store.Backup, Root: root, Data: []byte("{}")}, Writer: writer}}, nil)
	if _, refused := errors.AsType[store.Refused](err); !refused {
		t.Fatalf("the commit gave %v", err)
	}
	s.wantWhole()
}

func TestAShrunkIndexStillKnowsWhatTwoWritersStored(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.epochFiles = 1
	// The first pack stays for its large file, but the index takes the small one from the second.
	first, second := s.start(nil), s.start(nil)
	s.backUp(first.engine, simFiles{"a": 35, "b": 1})
	s.now += time.Minute
	s.backUp(second.engine, simFiles{"b": 1})
	s.backUp(s.start(nil).engine, simFiles{"a": 35})
	s.deleteBackups(s.kept[:2]...)
	for range 5 {
		s.backUp(s.start(nil).engine, simFiles{"a": 35})
		s.nights(1, 2*day)
	}
	s.shrinks = true
	s.nights(shrinkingNights, day)
	if stored, indexed := s.traces([]int{1}); stored != 1 || indexed != 1 {
		t.Fatalf("the content is stored %d times, and indexed %d times", stored, indexed)
	}
	s.wipe()
	if stored, _ := s.traces([]int{1, 35}); stored > 0 {
		t.Errorf("%d contents were not freed", stored)
	}
}

// TestCrashSweepOfAShrinking kills maintenance at each write.
func TestCrashSweepOfAShrinking(t *testing.T) {
	t.Parallel()
	s, dead := newChurnedSite(t)
	s.shrinks = true
	for run := 1; run <= shrinkingNights; run++ {
		s.now += day
		before, whole := s.clone(t), s.start(nil)
		_, err := whole.Maintain(t.Context())
		testenv.Check(t, err)
		for n := 1; n <= len(whole.writes) && !t.Failed(); n += testenv.Sample(10, 1) {
			t.Run(fmt.Sprintf("run=%d,write=%d", run, n), func(t *testing.T) {
				s := before.clone(t)
				dying := s.start(func(write int) breakage { return breakIf(write == n, diesAtWrite) })
				if _, err := dying.Maintain(t.Context()); err != nil && !errors.Is(err, errStorageFailed) {
					t.Fatalf("maintenance gave %v", err)
				}
				s.traces(dead)
				s.wantWhole()
				// A session that the kill has left open holds the shrinking up until it is given up.
				s.nights(1, 5*day)
				s.nights(shrinkingNights, day)
				s.wantShrunk(dead)
			})
		}
	}
	s.wantShrunk(dead)
}
