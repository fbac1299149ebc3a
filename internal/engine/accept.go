package engine

import (
	"context"
	"encoding/json"
	"path"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// acceptedKind is the kind of record that holds an Acceptance. A program that does
// not know it passes over it, and goes on calling those backups partial.
const acceptedKind store.Kind = "tidemark-accepted"

// Acceptance says that an admin knows that some items of a resource cannot be read.
// They are still tried and named, and no longer make a backup partial.
type Acceptance struct {
	Source     string `json:"source"`
	Resource   string `json:"resource"`
	ResourceID string `json:"resourceId"`
	// File is a name or a glob, as in Filter.Files.
	File       string    `json:"file"`
	IgnoreCase bool      `json:"ignoreCase"`
	Since      time.Time `json:"since"`

	record store.Record
}

// Covers reports whether a problem is that of an accepted item.
func (a Acceptance) Covers(p backup.Problem) bool {
	glob := match.NewGlob(a.File, a.IgnoreCase)
	if glob.IsPath() {
		return p.Path != "" && glob.Matches(p.Path)
	}
	return p.Path != "" && glob.Matches(path.Base(p.Path))
}

// acceptancesIn leaves out a record that cannot be read, whose items then count again.
func acceptancesIn(catalog *store.Catalog, keep func(*store.Record) bool) (list []Acceptance) {
	for _, record := range catalog.Records(acceptedKind, keep) {
		a := Acceptance{record: record}
		if json.Unmarshal(record.Data, &a) == nil {
			list = append(list, a)
		}
	}
	return list
}

// Of returns the resource whose items are accepted.
func (a Acceptance) Of() Resource { return Resource{a.Source, a.ResourceID} }

// Acceptances returns those of all resources, oldest first.
func (e *Engine) Acceptances(ctx context.Context) ([]Acceptance, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	return acceptancesIn(catalog, nil), nil
}

// ChangeAcceptances stores new ones, and removes some that Acceptances returned.
func (e *Engine) ChangeAcceptances(ctx context.Context, add, remove []Acceptance) error {
	var (
		additions []store.Addition
		removals  []store.Record
	)
	for _, a := range add {
		data, err := json.Marshal(a)
		if err != nil {
			return err
		}
		additions = append(additions, store.Addition{Record: store.Record{
			Kind: acceptedKind, Source: a.Source, ResourceID: a.ResourceID, Resource: a.Resource, Data: data,
		}})
	}
	for _, a := range remove {
		removals = append(removals, a.record)
	}
	if len(additions)+len(removals) == 0 {
		return nil
	}
	return e.repo.Commit(ctx, additions, removals)
}

// Unread returns all that a backup could not read. Its model has only the first few.
func (e *Engine) Unread(ctx context.Context, saved Saved) ([]backup.Problem, error) {
	t, err := e.Open(ctx, saved)
	if err != nil {
		return nil, err
	}
	return unreadIn(ctx, t)
}

func unreadIn(ctx context.Context, t *tree.Tree) ([]backup.Problem, error) {
	failed, err := t.Failed(ctx)
	if err != nil {
		return nil, err
	}
	var problems []backup.Problem
	for _, at := range failed {
		problems = append(problems, backup.Problem{Path: names.UTF8(at.Path()), Message: Gap(at.Entry)})
	}
	return problems, nil
}

// splitAccepted parts the problems of items into those that count and the accepted.
func splitAccepted(problems []backup.Problem, acceptances []Acceptance) (rest, accepted []backup.Problem) {
	for _, p := range problems {
		if slices.ContainsFunc(acceptances, func(a Acceptance) bool { return a.Covers(p) }) {
			accepted = append(accepted, p)
		} else {
			rest = append(rest, p)
		}
	}
	return rest, accepted
}
