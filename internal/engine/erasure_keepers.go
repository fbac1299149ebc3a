package engine

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// maxKeeperPaths bounds the paths that a Keeper names.
const maxKeeperPaths = 100

// Keeper is a resource whose backups stay, and hold files identical to erased ones. Equal
// content is stored once, so its bytes stay for as long as those backups do.
type Keeper struct {
	Source     string `json:"source"`
	Resource   string `json:"resource"`
	ResourceID string `json:"resourceId"`
	// Items counts the files, of which Paths may have only the first.
	Items int      `json:"items"`
	Paths []string `json:"paths"`
	// Damaged says that some of its backups could not be read, so there may be more.
	Damaged bool `json:"damaged,omitempty"`
}

// keepersAtOnce is how many resources are searched side by side. All others in the
// repository have to be, and each read may wait for the storage.
const keepersAtOnce = 8

func (e *Engine) findKeepers(ctx context.Context, plan *ErasurePlan, all map[Resource]holdings, contents map[store.ObjectID]int64) error {
	if len(contents) == 0 {
		return nil
	}
	staying := maps.Clone(all)
	if plan.rule == nil {
		for _, record := range plan.touched {
			delete(staying, ResourceOf(&record))
		}
	}
	maps.DeleteFunc(staying, func(_ Resource, h holdings) bool { return len(h.series) == 0 })
	progress := plan.request.Progress
	progress.Queued.Add(int64(len(staying)))
	keepers, err := parallel.Map(ctx, keepersAtOnce, slices.Collect(maps.Keys(staying)), func(ctx context.Context, resource Resource) (Keeper, error) {
		defer progress.Done.Add(1)
		return e.keeperIn(ctx, staying[resource].series, cmp.Or(plan.findings[resource], new(finding)).lives, contents)
	})
	if err != nil {
		return err
	}
	plan.KeptBy = slices.DeleteFunc(keepers, func(k Keeper) bool { return k.Items == 0 && !k.Damaged })
	slices.SortFunc(plan.KeptBy, func(a, b Keeper) int {
		return cmp.Or(strings.Compare(a.Resource, b.Resource), strings.Compare(a.Source, b.Source), strings.Compare(a.ResourceID, b.ResourceID))
	})
	return nil
}

// contentsOf returns what a file holds: its content, and its parts. Those that are empty or
// cannot be listed are left out.
func (e *Engine) contentsOf(ctx context.Context, at *tree.Located) (contents []store.Piece, err error) {
	if at.Kind != backup.File || at.Object == "" {
		return nil, nil
	}
	parts, err := tree.ReadParts(ctx, e.repo, at.Node)
	for _, part := range append(parts, tree.Part{Part: backup.Part{Size: at.Size}, Object: at.Object}) {
		if part.Size > 0 {
			contents = append(contents, store.Piece{Object: part.Object, Length: part.Size})
		}
	}
	return contents, err
}

// eachContent visits what each version of each file in a series holds, and passes over what is damaged.
func (e *Engine) eachContent(ctx context.Context, series []Saved, visit func(step int, at *tree.Located, content store.Piece)) (damaged bool, err error) {
	old := tree.Empty(e.repo)
	for step, saved := range series {
		now, err := e.Open(ctx, saved)
		if err == nil {
			comparison := tree.Comparison{Old: old, New: now, Lost: func(*tree.Tree, *tree.Located, error) { damaged = true }}
			comparison.Visit = func(_, is *tree.Located) error {
				if is == nil {
					return nil
				}
				contents, err := e.contentsOf(ctx, is)
				for _, content := range contents {
					visit(step, is, content)
				}
				if errors.Is(err, store.ErrDamaged) {
					damaged, err = true, nil
				}
				return err
			}
			old, err = now, comparison.Run(ctx)
		}
		if errors.Is(err, store.ErrDamaged) {
			old, damaged = tree.Empty(e.repo), true
		} else if err != nil {
			return damaged, err
		}
	}
	return damaged, nil
}

// keeperIn looks for erased contents among the entries of a series that stay.
func (e *Engine) keeperIn(ctx context.Context, series []Saved, erased lives, contents map[store.ObjectID]int64) (Keeper, error) {
	paths := map[string]bool{}
	damaged, err := e.eachContent(ctx, series, func(step int, at *tree.Located, content store.Piece) {
		if contents[content.Object] > 0 && !erased.erasedAt(keyAt(at), step) {
			paths[names.UTF8(at.Path())] = true
		}
	})
	newest, sorted := series[len(series)-1].Record, slices.Sorted(maps.Keys(paths))
	return Keeper{
		Source: newest.Source, Resource: newest.Resource, ResourceID: newest.ResourceID,
		Items: len(sorted), Paths: append([]string{}, sorted[:min(len(sorted), maxKeeperPaths)]...), Damaged: damaged,
	}, err
}
