package service

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// Accepted is an acceptance, with the items that it covers in its resource's newest backup.
type Accepted struct {
	engine.Acceptance
	Items []engine.Unread `json:"items"`
}

func coveredBy(a engine.Acceptance, unread []engine.Unread) Accepted {
	return Accepted{a, slices.DeleteFunc(append([]engine.Unread{}, unread...), func(item engine.Unread) bool { return !a.Covers(item) })}
}

// newestOf returns the newest backup of each resource that q names.
func (s *Service) newestOf(ctx context.Context, q Query) (newest []engine.Saved, err error) {
	q.Query, err = s.NarrowToChange(ctx, q.Query)
	if err != nil {
		return nil, err
	}
	list, err := s.ListNamed(ctx, q)
	seen := map[engine.Resource]bool{}
	for _, b := range slices.Backward(list) {
		if resource := engine.ResourceOf(&b.Record); !seen[resource] {
			seen[resource], newest = true, append(newest, b)
		}
	}
	slices.Reverse(newest)
	return newest, err
}

// Accept has the unreadable items that some globs match stop making the backups of
// q's resources partial. A glob counts only for a resource whose newest backup lacks
// an item that it matches, and nothing is stored unless each glob has one. Items that
// fail later are not covered until the glob is given again.
func (s *Service) Accept(ctx context.Context, q Query, files []string) ([]Accepted, error) {
	files = slices.Compact(slices.Sorted(slices.Values(files)))
	newest, err := s.newestOf(ctx, q)
	if err != nil {
		return nil, err
	}
	known, err := s.engine.Acceptances(ctx)
	if err != nil {
		return nil, err
	}
	var (
		accepted      []Accepted
		add, replaced []engine.Acceptance
		allUnread     []engine.Unread
	)
	for _, b := range slices.DeleteFunc(newest, func(b engine.Saved) bool { return b.Stats.Failed == 0 }) {
		unread, err := s.engine.Unread(ctx, b)
		if err != nil {
			return nil, err
		}
		allUnread = append(allUnread, unread...)
		for _, file := range files {
			a := engine.Acceptance{
				Source: b.Source, Resource: b.Resource, ResourceID: b.ResourceID, File: names.UTF8(file),
				IgnoreCase: s.Drivers.Of(b.Source).Traits().IgnoreCase, Since: s.engine.Repo().Now(),
			}
			i := slices.IndexFunc(known, func(k engine.Acceptance) bool { return k.Of() == a.Of() && k.File == a.File })
			if i >= 0 {
				a = known[i]
			}
			chosen := coveredBy(a.Choose(unread), unread)
			if len(chosen.Items) == 0 {
				continue
			}
			if i >= 0 {
				replaced = append(replaced, known[i])
			}
			add, accepted = append(add, chosen.Acceptance), append(accepted, chosen)
		}
	}
	for _, file := range files {
		if !slices.ContainsFunc(accepted, func(a Accepted) bool { return a.File == names.UTF8(file) }) {
			return nil, noUnreadMatch(file, allUnread)
		}
	}
	return accepted, s.engine.ChangeAcceptances(ctx, add, replaced)
}

func noUnreadMatch(file string, unread []engine.Unread) error {
	const maxNamed = 10
	if len(unread) == 0 {
		return errors.New("nothing was accepted: the newest backup has no item that could not be read")
	}
	text := fmt.Sprintf("nothing was accepted: %q matches no item that the newest backup could not read\nthose are:", file)
	for _, p := range unread[:min(len(unread), maxNamed)] {
		text += "\n" + names.Printable(p.Path)
	}
	if len(unread) > maxNamed {
		text += fmt.Sprintf("\nand %d more", len(unread)-maxNamed)
	}
	return errors.New(text)
}

// ListAccepted returns the acceptances of q's resources or, with files, those that
// were given as one of them.
func (s *Service) ListAccepted(ctx context.Context, q Query, files []string) ([]Accepted, error) {
	newest, err := s.newestOf(ctx, q)
	if err != nil {
		return nil, err
	}
	known, err := s.engine.Acceptances(ctx)
	if err != nil {
		return nil, err
	}
	list := []Accepted{}
	for _, a := range known {
		i := slices.IndexFunc(newest, func(b engine.Saved) bool { return engine.ResourceOf(&b.Record) == a.Of() })
		if i < 0 || len(files) > 0 && !slices.Contains(files, a.File) {
			continue
		}
		unread, err := s.engine.Unread(ctx, newest[i])
		if err != nil {
			return nil, err
		}
		a.Resource = newest[i].Resource
		list = append(list, coveredBy(a, unread))
	}
	return list, nil
}

// Unaccept takes back what ListAccepted returns, so that those items count again.
func (s *Service) Unaccept(ctx context.Context, q Query, files []string) ([]Accepted, error) {
	list, err := s.ListAccepted(ctx, q, files)
	if err != nil {
		return nil, err
	}
	var remove []engine.Acceptance
	for _, a := range list {
		remove = append(remove, a.Acceptance)
	}
	for _, file := range files {
		if !slices.ContainsFunc(remove, func(a engine.Acceptance) bool { return a.File == file }) {
			return nil, outcome.NothingAccepted.Errorf("nothing was taken back: %q is not accepted there", file)
		}
	}
	return list, s.engine.ChangeAcceptances(ctx, nil, remove)
}
