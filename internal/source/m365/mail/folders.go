package mail

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// topID is the ID and the name of the folder that holds all mail.
const topID = record.MailID

const maxDepth = 500

// folder is a mail folder as this run found it.
type folder struct {
	outlook.MailFolder
	// key is its ID in the backup, and place is where it stands there.
	key       string
	place     source.Place
	path      string
	role      string
	spellings []string
	depth     int
	// hasSubfolders counts only those that are backed up.
	hasSubfolders bool
	// err says that it, or the list of its subfolders, could not be read.
	err error
}

func (f *folder) info() backup.Info {
	if f.role == "" && !f.Hidden {
		return backup.Info{}
	}
	return backup.Info{Mail: &backup.MailInfo{Role: f.role, Hidden: f.Hidden}}
}

// folderWalk finds the folders of a mailbox. Graph's own feed of folders may leave
// out hidden ones, so each run walks them.
type folderWalk struct {
	outlook.Mailbox
	base    source.Base
	was     mailState
	exclude exclusions

	roles    map[string]string
	resolved bool
	// folders lists each parent before its children. byID has nil for an excluded or deleted folder.
	folders []*folder
	byID    map[string]*folder
	// excluded maps the ids of the folders that are left out on request to their paths.
	excluded map[string]string
}

func (t *folderWalk) walk(ctx context.Context) error {
	root, err := t.MailFolder(ctx, outlook.MailRoot)
	if outlook.NoRoot(err) {
		return fmt.Errorf("%w: the user has no mailbox in Exchange Online (%w)", source.ErrAbsent, err)
	}
	if err != nil {
		return err
	}
	top := &folder{MailFolder: root, key: topID, path: topID, spellings: topSpellings,
		place: source.Place{Parent: source.RootID, Name: topID}}
	t.excluded = map[string]string{}
	t.folders, t.byID, t.roles = []*folder{top}, map[string]*folder{root.ID: top}, t.was.Roles
	for next := 0; next < len(t.folders); {
		for ; next < len(t.folders); next++ {
			if err := t.descend(ctx, t.folders[next]); err != nil {
				return err
			}
		}
		if err := t.findUnseen(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *folderWalk) descend(ctx context.Context, f *folder) error {
	// Graph's count of subfolders may leave out hidden ones, so a count of zero is trusted
	// only for a known folder, and never in a full listing.
	if _, known := t.was.Folders[f.ID]; known && f.Children == 0 && f.key != topID && !t.base.Full() {
		return nil
	}
	children, err := t.MailSubfolders(ctx, f.ID)
	switch {
	case err == nil:
	case f.key == topID || graph.EndsRun(ctx, err):
		return err
	case !outlook.Missing(err):
		f.err = fmt.Errorf("list the subfolders: %w", err)
	}
	for _, child := range children {
		if err := t.add(ctx, f, child); err != nil {
			return err
		}
	}
	return nil
}

func (t *folderWalk) add(ctx context.Context, parent *folder, g outlook.MailFolder) error {
	if _, seen := t.byID[g.ID]; seen || g.IsSearch() {
		return nil
	}
	if parent.depth >= maxDepth {
		return fmt.Errorf("folders are nested more than %d deep: leave them out with --exclude-folder", maxDepth)
	}
	_, known := t.was.Folders[g.ID]
	if parent.key == topID && (t.base.Full() || !known && !slices.Contains(t.was.Excluded, g.ID)) {
		if err := t.resolveRoles(ctx); err != nil {
			return err
		}
	}
	f := &folder{MailFolder: g, key: g.ID, path: parent.path + "/" + g.Name, role: t.roles[g.ID],
		place: source.Place{Parent: parent.key, Name: g.Name}, depth: parent.depth + 1}
	if len(t.exclude.patterns) > 0 {
		f.spellings = spellings(parent.spellings, g.Name, f.role)
	}
	if t.exclude.match(f.spellings) {
		t.byID[g.ID], t.excluded[g.ID] = nil, f.path
		return nil
	}
	t.byID[g.ID], t.folders, parent.hasSubfolders = f, append(t.folders, f), true
	return nil
}

// resolveRoles finds the standard folders. Their ids last, so this is needed
// only when there is a new folder at the top.
func (t *folderWalk) resolveRoles(ctx context.Context) error {
	if t.resolved {
		return nil
	}
	t.roles, t.resolved = map[string]string{}, true
	for alias := range standardFolders {
		f, err := t.MailFolder(ctx, alias)
		if outlook.Missing(err) {
			continue
		}
		if err != nil {
			return fmt.Errorf("find the folder %s: %w", alias, err)
		}
		t.roles[f.ID] = alias
	}
	return nil
}

// findUnseen asks for each folder of the base that the walk did not meet. It may
// have moved during the walk, or lie below a folder that could not be listed.
func (t *folderWalk) findUnseen(ctx context.Context) error {
	met := func(id string) bool {
		_, seen := t.byID[id]
		return seen
	}
	for _, id := range slices.Sorted(maps.Keys(t.was.Folders)) {
		if met(id) {
			continue
		}
		path, err := outlook.Locate(ctx, id, t.MailFolder, met)
		if err != nil {
			return fmt.Errorf("confirm that a folder is deleted: %w", err)
		}
		for _, g := range path {
			// There is no parent below a folder that is excluded.
			if parent := t.byID[g.Parent]; parent != nil {
				if err := t.add(ctx, parent, g); err != nil {
					return err
				}
			}
		}
		if !met(id) {
			t.byID[id] = nil
		}
	}
	return nil
}
