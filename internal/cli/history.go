package cli

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

type versionJSON struct {
	seenJSON
	Current   bool     `json:"current"`
	MovedAway bool     `json:"movedAway,omitempty"`
	Formerly  []string `json:"formerly,omitempty"`
	Editor    string   `json:"editor,omitempty"`
	// Version is the source's number for it. Earlier says that backups hold it only beside a later one.
	Version string `json:"version,omitempty"`
	Earlier bool   `json:"earlier,omitempty"`
}

func (a *app) historyCommand() *cobra.Command {
	var (
		scope scopeFlags
		times periodFlags
	)
	cmd := &cobra.Command{
		Use: "history PATH", Short: "List the versions of a file", Args: cobra.ExactArgs(1),
		Long: `List each version of the file at PATH, oldest first, with the command that restores
it. PATH is from the backup's root, and may be any path that the file has had: it
is followed through renames and moves. A local file may be named by its own path.

For OneDrive and SharePoint it says who saved each version, and includes the earlier
versions that backups with --versions have fetched.

On a terminal, a file with many versions a day gets a row for each hour or day. A pipe,
a file and --json get every version.`,
		Example: `  tidemark history finance/plan.xlsx --user user1@example.test
  tidemark history 'Documents/prices.csv' --site https://example.sharepoint.com/sites/sales
  tidemark history /srv/share/ledger/march.csv --json`,
		RunE: a.withService(func(ctx context.Context, s *service.Service, args []string) error {
			p, err := times.parse()
			if err != nil {
				return err
			}
			q, err := a.narrowedScope(ctx, &scope)
			if err != nil {
				return err
			}
			versions, search, err := a.history(ctx, q, args[0])
			none := fmt.Errorf("no backup has a file at %q\ngive the path from the backup's root, or search with `tidemark find %s`",
				args[0], names.Quote(filepath.Base(strings.ReplaceAll(args[0], `\`, "/"))))
			if len(versions) > 0 {
				none = fmt.Errorf("the file has %s, and none is from that time\nadd --at in place of --since and --until to see the nearest", human.Plural(len(versions), "version"))
			}
			out := a.newSearchOutput()
			return out.end(search, errors.Join(err, a.printVersions(out, versions, p)), "version", none)
		}),
	}
	a.scopeFlags(cmd.Flags(), &scope)
	times.register(cmd.Flags(), "version")
	return cmd
}

// history also takes the path for that of a local file, named from the working directory.
func (a *app) history(ctx context.Context, q engine.Query, path string) ([]timeline.Version, timeline.Search, error) {
	backups := a.service.Timeline()
	versions, search, err := backups.History(ctx, q, path)
	full, absErr := filepath.Abs(path)
	if err != nil || len(versions) > 0 || absErr != nil || full == path {
		return versions, search, err
	}
	for _, source := range a.drivers.Where(func(t driver.Traits) bool { return t.Local() && !t.Image }).Names() {
		if q.Source != "" && q.Source != source {
			continue
		}
		ofSource := q
		ofSource.Source = source
		if found, again, err := backups.History(ctx, ofSource, full); err == nil && len(found) > 0 {
			return found, again, nil
		}
	}
	return nil, search, nil
}

func pointOfVersion(v timeline.Version) point {
	at := point{series: [2]string{v.Source, v.ResourceID}, at: v.FirstSeen.Time, state: fmt.Sprintln(v.Path, v.Editor, v.Suspect != nil)}
	at.alone = v.Deleted || v.MovedAway || len(v.Formerly) > 0
	if v.Earlier {
		at.at = v.Entry.Modified
	}
	return at
}

func (a *app) printVersions(out *searchOutput, versions []timeline.Version, p period) error {
	versions = narrow(p, versions, pointOfVersion)
	list := make([]versionJSON, len(versions))
	for i, v := range versions {
		list[i] = versionJSON{seenJSON: out.note(v.Seen), Current: v.Current, MovedAway: v.MovedAway, Editor: v.Editor, Version: v.Number, Earlier: v.Earlier}
		for _, path := range v.Formerly {
			list[i].Formerly = append(list[i].Formerly, names.UTF8(path))
		}
	}
	if a.json {
		return a.printJSON(list)
	}
	groups, foldedBy := foldFor(a, p, versions, pointOfVersion)
	defer a.sayFolded("history", len(versions), "version", foldedBy)
	for i, group := range groups {
		v := group[len(group)-1]
		if i == 0 || pointOfVersion(v).series != pointOfVersion(groups[i-1][0]).series {
			out.list.join(v.Source, " ", a.label(v.Resource, v.ResourceID))
		}
		state := ""
		if len(v.Formerly) > 0 {
			state = "  [was " + strings.Join(v.Formerly, ", then ") + "]"
		}
		if v.Number != "" {
			state += "  [version " + v.Number + "]"
		}
		if v.Editor != "" {
			state += "  [by " + v.Editor + "]"
		}
		if len(group) > 1 {
			state += "  [" + lastOf(len(group), pointOfVersion(group[0]).at) + "]"
		}
		switch {
		case v.MovedAway:
			state += "  [moved away]"
		case v.Current:
			state += "  [current]"
		case v.Deleted:
			state += "  [then deleted]"
		}
		when := human.Time(v.FirstSeen.Time) + " to " + human.Time(v.LastSeen.Time)
		if v.Earlier {
			when = fmt.Sprintf("%-*s", len(when), "saved "+human.Time(v.Entry.Modified))
		}
		out.list.join(fmt.Sprintf("  %s  %9s", when, human.Bytes(v.Entry.Size)), "  ", v.Path+state)
		out.printCommands("    ", v.Seen)
	}
	return nil
}
