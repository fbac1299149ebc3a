package engine

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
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
	// File is the name or the glob that chose the items, as in Filter.Files.
	File       string    `json:"file"`
	IgnoreCase bool      `json:"ignoreCase"`
	Since      time.Time `json:"since"`

	// items has the keys of the Unread that were chosen. The glob is not applied again,
	// because a wide one would hide every later failure.
	items  map[string]bool
	record store.Record
}

// storedAcceptance is the data of a record.
type storedAcceptance struct {
	Acceptance
	Keys []string `json:"keys"`
}

// Unread is an item or a folder that a backup could not read.
type Unread struct {
	backup.Problem
	Folder bool `json:"folder,omitempty"`

	// key stands for the entry and for what the backup holds of it. So an acceptance
	// follows an item that moves, and ends once a new version has been read.
	key string
}

// Covers reports whether an item is accepted.
func (a Acceptance) Covers(item Unread) bool { return a.items[item.key] }

// Choose returns the acceptance for those of some items that it covers already or
// that its glob matches.
func (a Acceptance) Choose(unread []Unread) Acceptance {
	glob, chosen := match.NewGlob(a.File, a.IgnoreCase), map[string]bool{}
	for _, item := range unread {
		name := item.Path
		if !glob.IsPath() {
			name = path.Base(name)
		}
		if a.Covers(item) || item.Path != "" && glob.Matches(name) {
			chosen[item.key] = true
		}
	}
	a.items = chosen
	return a
}

// acceptancesIn leaves out a record that cannot be read, whose items then count again.
func acceptancesIn(catalog *store.Catalog, keep func(*store.Record) bool) (list []Acceptance) {
	for _, record := range catalog.Records(acceptedKind, keep) {
		var stored storedAcceptance
		if json.Unmarshal(record.Data, &stored) != nil {
			continue
		}
		stored.record, stored.items = record, map[string]bool{}
		for _, key := range stored.Keys {
			stored.items[key] = true
		}
		list = append(list, stored.Acceptance)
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
		data, err := json.Marshal(storedAcceptance{a, slices.Sorted(maps.Keys(a.items))})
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
func (e *Engine) Unread(ctx context.Context, saved Saved) ([]Unread, error) {
	t, err := e.Open(ctx, saved)
	if err != nil {
		return nil, err
	}
	return unreadIn(ctx, t)
}

func unreadIn(ctx context.Context, t *tree.Tree) ([]Unread, error) {
	failed, err := t.Failed(ctx)
	if err != nil {
		return nil, err
	}
	var unread []Unread
	for _, at := range failed {
		held := at.Totals()
		sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %d %d", at.ID, at.Version, held.Items, held.Bytes))
		unread = append(unread, Unread{
			Problem: backup.Problem{Path: names.UTF8(at.Path()), Message: Gap(at.Entry)},
			Folder:  at.IsFolder(), key: hex.EncodeToString(sum[:16]),
		})
	}
	return unread, nil
}

// splitAccepted parts the problems of items into those that count and the accepted.
func splitAccepted(unread []Unread, acceptances []Acceptance) (rest, accepted []backup.Problem) {
	for _, item := range unread {
		if slices.ContainsFunc(acceptances, func(a Acceptance) bool { return a.Covers(item) }) {
			accepted = append(accepted, item.Problem)
		} else {
			rest = append(rest, item.Problem)
		}
	}
	return rest, accepted
}
