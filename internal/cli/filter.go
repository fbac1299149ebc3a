package cli

import (
	"slices"

	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// filterFlags are the filters that details, restore and export share.
type filterFlags struct {
	folders, files, itemIDs []string
	ofSources               []narrowing
}

// filterFlags adds them to a command that takes the backups of some sources.
func (a *app) filterFlags(flags *pflag.FlagSet, sources ...driver.Driver) *filterFlags {
	f := new(filterFlags)
	if !slices.ContainsFunc(sources, func(d driver.Driver) bool { return !d.Traits().Image }) {
		return f
	}
	flags.StringArrayVar(&f.folders, "folder", nil, "only what is in the folder at this `PATH` (repeatable)")
	flags.StringArrayVar(&f.files, "file", nil, "only files whose name, or path if it has a slash, matches `GLOB` (repeatable)")
	flags.StringArrayVar(&f.itemIDs, "item-id", nil, "only the item with this `ID`, to tell apart items that share a name (repeatable)")
	for _, d := range sources {
		if add := a.setupOf(d).filter; add != nil {
			f.ofSources = append(f.ofSources, add(flags))
		}
	}
	return f
}

// filter is what the flags pick from a backup of this source.
func (f *filterFlags) filter(source driver.Traits) (engine.Filter, error) {
	filter := engine.Filter{Folders: slices.Clone(f.folders), Files: f.files, IgnoreCase: source.IgnoreCase}
	if len(f.itemIDs) > 0 {
		filter.Match = func(at *tree.Located) bool { return slices.Contains(f.itemIDs, at.ID) }
	}
	for _, narrow := range f.ofSources {
		if err := narrow(&filter, source.Name); err != nil {
			return filter, err
		}
	}
	return filter, nil
}
