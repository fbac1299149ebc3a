package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// ErrNoBackup says that no backup matches what was asked for.
var ErrNoBackup = errors.New("no backup found")

// ErrWhichSource says that a name has backups of several sources.
var ErrWhichSource = errors.New("name the source")

// Saved is a backup in the repository.
type Saved struct {
	backup.Backup
	Record store.Record `json:"-"`
	// ChosenDespite is set if the name that the backup was asked for by fits another resource too.
	ChosenDespite *Ambiguity `json:"-"`
	// Holds has the names of the holds that keep it.
	Holds []string `json:"holds,omitempty"`
}

// Resource identifies what a series of backups is of.
type Resource struct{ Source, ID string }

// ResourceOf returns the resource that a record is about.
func ResourceOf(r *store.Record) Resource { return Resource{r.Source, r.ResourceID} }

// Decode reads the Backup model in a record as it was stored. Only List and Pick
// know whether its alarm has been cleared since, and which holds keep it.
func Decode(record store.Record) (Saved, error) {
	saved := Saved{Record: record}
	if err := quickjson.Unmarshal(record.Data, &saved.Backup); err != nil {
		return Saved{}, fmt.Errorf("%w: backup %s: %w", store.ErrDamaged, record.ID, err)
	}
	// The first release recorded the host only as part of the ID.
	saved.Host = cmp.Or(saved.Host, HostOf(record.ResourceID, record.Resource))
	return saved, nil
}

// List returns the backups that q selects, oldest first. If some records cannot
// be read, it returns the rest along with an error that wraps store.ErrDamaged.
func (e *Engine) List(ctx context.Context, q Query) ([]Saved, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	records, damage := q.Match(catalog), catalog.Damaged
	list := make([]Saved, 0, len(records))
	for _, record := range records {
		if saved, err := Decode(record); err != nil {
			damage = append(damage, err)
		} else {
			list = append(list, saved)
		}
	}
	settle(catalog, list)
	noteHolds(catalog, list)
	if len(damage) > 0 {
		return list, outcome.RecordsUnreadable.Errorf("some backups may be missing from the list: %w", damage[0])
	}
	return list, nil
}

// Pick returns the one backup that q's ID names or, without an ID, the newest
// that q selects. It refuses to choose between the sources of a name.
func (e *Engine) Pick(ctx context.Context, q Query) (Saved, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return Saved{}, err
	}
	if len(catalog.Damaged) > 0 && q.ID == "" {
		return Saved{}, outcome.NewestUnknown.Errorf("cannot tell which backup is the newest: %w", catalog.Damaged[0])
	}
	records := q.Match(catalog)
	if len(records) == 0 {
		return Saved{}, q.explainNone(catalog)
	}
	if err := q.checkOne(records); err != nil {
		return Saved{}, err
	}
	saved, err := Decode(records[len(records)-1])
	picked := []Saved{saved}
	settle(catalog, picked)
	noteHolds(catalog, picked)
	return picked[0], err
}

// Open returns a backup's tree.
func (e *Engine) Open(ctx context.Context, saved Saved) (*tree.Tree, error) {
	t, err := tree.Open(ctx, e.repo, saved.Record.Root)
	if err != nil {
		return nil, fmt.Errorf("open backup %s: %w", saved.ID, err)
	}
	return t, nil
}
