package engine

import (
	"context"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// excludedPath drops the remark in brackets that may end an entry of Backup.Excluded.
func excludedPath(entry string) string {
	if i := strings.LastIndex(entry, " ("); i > 0 && strings.HasSuffix(entry, ")") {
		return entry[:i]
	}
	return entry
}

// Excludes reports whether a backup left out a path of an earlier one's NewlyExcluded.
func Excludes(b backup.Backup, path string) bool {
	return slices.ContainsFunc(b.Excluded, func(entry string) bool { return entry == path || excludedPath(entry) == path })
}

// newlyExcluded returns what this run left out on request and the one before still
// read. A new item that an old rule excludes is not among that, since the base lacks it.
func (r *run) newlyExcluded(ctx context.Context) (paths []string, err error) {
	before := map[string]bool{}
	for _, entry := range r.previous.Excluded {
		before[entry], before[excludedPath(entry)] = true, true
	}
	for _, entry := range r.result.Excluded {
		if before[entry] || before[excludedPath(entry)] {
			continue
		}
		if entry == backup.ExcludedSharing && r.job.Host == "" {
			paths = append(paths, entry)
			continue
		}
		for _, path := range slices.Compact([]string{entry, excludedPath(entry)}) {
			held, err := Resolve(ctx, r.base, &tree.Located{Node: r.base.Root}, path, false)
			if err != nil {
				return nil, err
			}
			if len(held) > 0 {
				paths = append(paths, path)
				break
			}
		}
	}
	return paths, nil
}
