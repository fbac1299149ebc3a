package service

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
)

// Narrow prepares a query for a command that shows all that the query selects. A
// path means this host's, if it has one. A name that still fits several resources
// stays, with a warning.
func (s *Service) Narrow(ctx context.Context, q engine.Query) (engine.Query, error) {
	q, open, err := s.resolveHosts(ctx, q, s.namedRecords)
	s.warnOfNamesakes(q, open)
	return q, err
}

func (s *Service) warnOfNamesakes(q engine.Query, open []engine.Ambiguity) {
	for _, a := range open {
		if !meansAll(q, a) {
			s.Events.Warned(s.Events.Explain(a.Describe("and all of them are taken")))
		}
	}
}

// NarrowToChange is Narrow for a command that destroys or overwrites. It refuses a
// name that fits several resources.
func (s *Service) NarrowToChange(ctx context.Context, q engine.Query) (engine.Query, error) {
	q, open, err := s.resolveHosts(ctx, q, s.namedRecords)
	for _, a := range open {
		if !meansAll(q, a) {
			return q, a.Refusal()
		}
	}
	return q, err
}

func meansAll(q engine.Query, a engine.Ambiguity) bool {
	return a.OfHosts() && q.Host == engine.AnyHost
}

// narrowToOne is Narrow for a command that takes one backup. Of several accounts or
// sites, it takes the last to have the name, warns, and returns the ambiguity.
// Nothing speaks for one of several other hosts, so it refuses those.
func (s *Service) narrowToOne(ctx context.Context, q engine.Query, among recordsOf) (engine.Query, *engine.Ambiguity, error) {
	q, open, err := s.resolveHosts(ctx, q, among)
	if err != nil || len(open) == 0 {
		return q, nil, err
	}
	a := open[0]
	if a.OfHosts() {
		return q, nil, a.Refusal()
	}
	i := slices.IndexFunc(a.Namesakes, func(n engine.Namesake) bool { return q.At.IsZero() || !n.First.After(q.At) })
	if i < 0 {
		return q, &a, nil // None has a backup that old, which the caller finds out.
	}
	s.Events.Warned(s.Events.Explain(a.Describe("and it is taken to mean " + a.Namesakes[i].ID)))
	return only(q, a, i), &a, nil
}

// resolveHosts makes each path this host's, unless the query names a host or this
// one has no backup of the path. It returns the names that remain ambiguous.
func (s *Service) resolveHosts(ctx context.Context, q engine.Query, among recordsOf) (_ engine.Query, open []engine.Ambiguity, err error) {
	s.warnOfUnrecordedTenants(ctx, q)
	if q.ID != "" || len(q.Resources) == 0 {
		return q, nil, nil
	}
	anyTime := q
	anyTime.At = time.Time{}
	records, err := among(ctx, anyTime)
	if err != nil {
		return q, nil, err
	}
	here, _ := s.env.Host("") // A machine without a name has no paths of its own.
	for _, a := range q.Ambiguities(records) {
		mine := slices.IndexFunc(a.Namesakes, func(n engine.Namesake) bool { return n.Host != "" && n.Host == here })
		if mine < 0 || q.Host != "" {
			open = append(open, a)
			continue
		}
		s.Events.Warned(s.Events.Explain(a.Describe("and it is taken to mean this one, " + here)))
		q = only(q, a, mine)
	}
	return q, open, nil
}

// warnOfOtherHost is for a path that only another machine has backed up. That is right
// on a new machine, and wrong on one that has a directory of its own there.
func (s *Service) warnOfOtherHost(q engine.Query, chosen engine.Saved) {
	byPath := q.ID == "" && q.Host == "" && len(q.Resources) > 0 && !slices.Contains(q.Resources, chosen.ResourceID)
	if here, _ := s.env.Host(""); byPath && chosen.Host != "" && chosen.Host != here {
		s.Events.Warned(fmt.Sprintf("this host, %s, has no backup of %s, so that of %s is taken", here, chosen.Resource, chosen.Host))
	}
}

// only leaves all namesakes out of a query but one, and those that it names by their IDs.
func only(q engine.Query, a engine.Ambiguity, chosen int) engine.Query {
	q.Except = slices.Clone(q.Except)
	for i, n := range a.Namesakes {
		if i != chosen && !slices.Contains(q.Resources, n.ID) {
			q.Except = append(q.Except, n.ID)
		}
	}
	return q
}

// recordsOf returns the backups that a command chooses from, oldest first.
type recordsOf func(context.Context, engine.Query) ([]store.Record, error)

func (s *Service) namedRecords(ctx context.Context, q engine.Query) ([]store.Record, error) {
	catalog, err := s.engine.Repo().Catalog(ctx)
	if err != nil {
		return nil, err
	}
	return q.Match(catalog), nil
}

// recordsWithDeleted has the remaining backups too, so that a name means the same
// resource when a backup is undeleted as when it was deleted.
func (s *Service) recordsWithDeleted(ctx context.Context, q engine.Query) ([]store.Record, error) {
	records, err := s.namedRecords(ctx, q)
	if err != nil {
		return nil, err
	}
	deleted, err := s.engine.ListDeleted(ctx, q)
	for _, d := range deleted {
		records = append(records, d.Record)
	}
	slices.SortStableFunc(records, func(a, b store.Record) int { return a.Time.Compare(b.Time) })
	return records, err
}
