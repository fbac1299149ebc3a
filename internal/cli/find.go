package cli

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// scopeFlags narrow a command that looks at many backups.
type scopeFlags struct {
	resourceFlags
	source string
}

func (a *app) scopeFlags(flags *pflag.FlagSet, s *scopeFlags) {
	s.register(flags)
	flags.StringVar(&s.source, "source", "", "only backups of this `SOURCE`: "+strings.Join(a.drivers.Names(), ", "))
}

func (a *app) scopeQuery(s *scopeFlags) (q engine.Query, err error) {
	source := s.source
	if source != "" {
		source, err = a.sourceArg([]string{source})
	}
	return s.query(source), err
}

// seenJSON is what the elements of `find --json` and `history --json` share.
type seenJSON struct {
	Source    string            `json:"source"`
	Resource  string            `json:"resource"`
	Path      string            `json:"path"`
	ID        string            `json:"id"`
	Kind      backup.Kind       `json:"kind,omitempty"`
	Size      int64             `json:"size"`
	Modified  time.Time         `json:"modified"`
	FirstSeen timeline.Sighting `json:"firstSeen"`
	LastSeen  timeline.Sighting `json:"lastSeen"`
	Deleted   bool              `json:"deleted"`
	Restore   string            `json:"restore"`
}

type hitJSON struct {
	seenJSON
	Subject   string `json:"subject,omitempty"`
	RenamedTo string `json:"renamedTo,omitempty"`
}

type versionJSON struct {
	seenJSON
	Current  bool     `json:"current"`
	Formerly []string `json:"formerly,omitempty"`
}

func (a *app) findCommand() *cobra.Command {
	var (
		scope scopeFlags
		opts  timeline.FindOptions
	)
	cmd := &cobra.Command{
		Use: "find GLOB", Short: "Search all backups for a file name or a mail subject", Args: cobra.ExactArgs(1),
		Long: `Search the names of files, the subjects of messages and events, and the names of
contacts, in any letter case. A plain word matches any part of a name, and a glob
all of it. Each hit is shown once, with when it was first and last seen and the
command that restores it. The exit code is 1 if nothing matches.`,
		Example: `  tidemark find budget --deleted
  tidemark find '*.xlsx' --user user1@example.test
  tidemark find 'finance/*.csv' --source sharepoint --json`,
		RunE: a.withService(func(ctx context.Context, s *service.Service, args []string) error {
			q, err := a.scopeQuery(&scope)
			if err != nil {
				return err
			}
			opts.Pattern = args[0]
			if strings.TrimSpace(opts.Pattern) == "" {
				return usagef("the pattern is empty: give part of a name, or '*' for everything")
			}
			array, hits := jsonArray{out: a.stdout}, 0
			search, err := s.Timeline().Find(ctx, q, opts, func(h timeline.Hit) error {
				hits++
				if !a.json {
					a.printHit(h)
					return nil
				}
				return array.add(hitJSON{seenJSON{
					h.Source, h.Resource, names.UTF8(h.Path), h.Entry.ID, h.Entry.Kind, h.Entry.Size, h.Entry.Modified,
					h.FirstSeen, h.LastSeen, h.Deleted, a.suggested.Command(h.Restore),
				}, h.About.Title, names.UTF8(h.RenamedTo)})
			})
			if a.json {
				err = errors.Join(err, array.end())
			}
			none := fmt.Errorf("nothing matches %q in %s\ntry a shorter part of the name", opts.Pattern, human.Plural(search.Backups, "backup"))
			if opts.Deleted {
				none = fmt.Errorf("nothing deleted matches %q in %s\nsearch without --deleted: it may have been moved or renamed, or deleted since the last backup",
					opts.Pattern, human.Plural(search.Backups, "backup"))
			}
			return a.endSearch(search, err, hits, "hit", none)
		}),
	}
	a.scopeFlags(cmd.Flags(), &scope)
	cmd.Flags().BoolVar(&opts.Deleted, "deleted", false, "only what the newest backup no longer has")
	cmd.Flags().BoolVar(&opts.Folders, "include-folders", false, "match folders as well as items")
	return cmd
}

func (a *app) printHit(h timeline.Hit) {
	path, size, state := h.Path, human.Bytes(h.Entry.Size), ""
	if h.Entry.Kind == backup.Folder {
		path, size = path+"/", "folder"
	}
	if h.Deleted {
		state = "  [deleted]"
	} else if h.RenamedTo != "" {
		state = "  [now " + h.RenamedTo + "]"
	}
	a.printf("%s %s: %s%s\n", h.Source, h.Resource, path, state)
	if h.About.Form == driver.Message && h.Entry.Kind != backup.Folder {
		a.printf("  from %s: %s\n", h.About.Author, h.About.Title)
	}
	a.printf("  %s, first seen %s, last seen %s\n  %s\n", size, human.Time(h.FirstSeen.Time), human.Time(h.LastSeen.Time), h.Restore)
}

// endSearch reports what could not be searched, and chooses the exit code.
func (a *app) endSearch(search timeline.Search, err error, found int, noun string, none error) error {
	for _, lost := range search.Unreadable {
		a.fail(lost)
	}
	switch {
	case err != nil:
		return err
	case len(search.Unreadable) > 0:
		return outcome.Partial.Mark(fmt.Errorf("found %s, but there may be more\nrun `tidemark repo verify`", human.Plural(found, noun)))
	case found == 0:
		return none
	}
	a.say("Found %s in %s. Times are in %s.", human.Plural(found, noun), human.Plural(search.Backups, "backup"), human.Zone(time.Now()))
	return nil
}

func (a *app) historyCommand() *cobra.Command {
	var scope scopeFlags
	cmd := &cobra.Command{
		Use: "history PATH", Short: "List the versions of a file", Args: cobra.ExactArgs(1),
		Long: `List each version of the file at PATH, oldest first, with the command that restores
it. PATH is from the backup's root, and may be any path that the file has had: it
is followed through renames and moves. A local file may be named by its own path.`,
		Example: `  tidemark history finance/plan.xlsx --user user1@example.test
  tidemark history 'Documents/prices.csv' --site https://example.sharepoint.com/sites/sales
  tidemark history /srv/share/ledger/march.csv --json`,
		RunE: a.withService(func(ctx context.Context, s *service.Service, args []string) error {
			q, err := a.scopeQuery(&scope)
			if err != nil {
				return err
			}
			versions, search, err := a.history(ctx, q, args[0])
			none := fmt.Errorf("no backup has a file at %q\ngive the path from the backup's root, or search with `tidemark find %s`",
				args[0], names.Quote(filepath.Base(strings.ReplaceAll(args[0], `\`, "/"))))
			return a.endSearch(search, errors.Join(err, a.printVersions(versions)), len(versions), "version", none)
		}),
	}
	a.scopeFlags(cmd.Flags(), &scope)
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
		if found, again, err := backups.History(ctx, engine.Query{Source: source, Resources: q.Resources}, full); err == nil && len(found) > 0 {
			return found, again, nil
		}
	}
	return nil, search, nil
}

func (a *app) printVersions(versions []timeline.Version) error {
	if a.json {
		list := make([]versionJSON, len(versions))
		for i, v := range versions {
			list[i] = versionJSON{seenJSON: seenJSON{
				v.Source, v.Resource, names.UTF8(v.Path), v.Entry.ID, v.Entry.Kind, v.Entry.Size, v.Entry.Modified,
				v.FirstSeen, v.LastSeen, v.Deleted, v.Restore,
			}, Current: v.Current}
			for _, path := range v.Formerly {
				list[i].Formerly = append(list[i].Formerly, names.UTF8(path))
			}
		}
		return a.printJSON(list)
	}
	for i, v := range versions {
		if i == 0 || v.ResourceID != versions[i-1].ResourceID || v.Source != versions[i-1].Source {
			a.printf("%s %s\n", v.Source, v.Resource)
		}
		state := ""
		if len(v.Formerly) > 0 {
			state = "  [was " + strings.Join(v.Formerly, ", then ") + "]"
		}
		if v.Current {
			state += "  [current]"
		} else if v.Deleted {
			state += "  [then deleted]"
		}
		a.printf("  %s to %s  %9s  %s%s\n    %s\n", human.Time(v.FirstSeen.Time), human.Time(v.LastSeen.Time), human.Bytes(v.Entry.Size), v.Path, state, v.Restore)
	}
	return nil
}
