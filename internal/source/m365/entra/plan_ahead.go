package entra

import (
	"context"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// readAhead reads side by side what the plan will ask about the subjects that exist, since it
// goes through them one at a time. Whatever fails here is read again, and reported, in its turn.
func (t *restore) readAhead(ctx context.Context, subjects []*subject) error {
	var mu sync.Mutex
	return parallel.Each(ctx, t.client.Concurrency(), subjects, func(ctx context.Context, s *subject) error {
		k, id := s.kind(), t.current(s.want.ID)
		if k.derived {
			return nil
		}
		live, err := t.readLive(ctx, k, id)
		if live == nil || err != nil {
			return onlyFatal(ctx, err)
		}
		s.live = live
		found := map[relation][]link{manager: live.Links[manager], licences: licencesOf(live)}
		for _, which := range watchedRelations[k] {
			if k == roles || t.followsRule(s, which) {
				continue
			}
			links, err := t.readLinks(ctx, s, liveRelation{id, which})
			if err != nil {
				return onlyFatal(ctx, err)
			}
			found[which] = links
		}
		mu.Lock()
		defer mu.Unlock()
		for which, links := range found {
			t.seen.keys[liveRelation{id, which}] = keysOf(links)
		}
		return nil
	})
}

func onlyFatal(ctx context.Context, err error) error {
	if graph.EndsRun(ctx, err) {
		return err
	}
	return nil
}
