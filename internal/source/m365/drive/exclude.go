package drive

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// The base knows nothing of what is excluded. So a folder that moves out of an excluded path is
// listed like a new one, and what moves into one is removed like a deleted item.

// maxDropped bounds the paths that a backup names as no longer held.
const maxDropped = 100

// exclusionTally is what a run has seen of its exclusions.
type exclusionTally struct {
	// kept and leftOut say that a file was.
	kept, leftOut bool
	// dropped has paths that the base held.
	dropped []string
	// hinted says that a pattern has been pointed out.
	hinted bool
}

// exclusionKey changes when the patterns may match other items of the library than before.
func (l *library) exclusionKey() uint64 {
	if !l.options.Exclude.Any() {
		return 0
	}
	return digest(l.options.Exclude.String() + "\n" + strings.Join(l.names, "/"))
}

// pathOf needs every folder above the node to be in l.nodes.
func (l *library) pathOf(n *node) []string {
	var names []string
	for ; n != nil && n.id() != l.feed.Root; n = l.nodes.get(n.parent.Value()) {
		names = append(names, n.name())
	}
	slices.Reverse(names)
	return slices.Concat(l.names, names)
}

func (l *library) isExcluded(n *node) bool {
	return l.options.Exclude.Any() && l.options.Exclude.Covers(l.pathOf(n), n.is(isFolder))
}

// checkMovedFolders gives errRelist if a folder has moved to where the patterns leave out other
// things below it. The feed does not name those.
func (l *library) checkMovedFolders(ctx context.Context) error {
	if l.full || len(l.options.Exclude.beginnings) == 0 {
		return nil
	}
	for id, n := range l.nodes.all() {
		if !n.is(isFolder) || n.is(isDeleted) || id == l.feed.Root || l.isExcluded(n) {
			continue
		}
		was, err := l.pathInBase(ctx, id)
		if err != nil {
			return err
		}
		if was != nil && !l.options.Exclude.sameBelow(was, l.pathOf(n)) {
			return errRelist
		}
	}
	return nil
}

// pathInBase is nil for a folder that the base lacks.
func (l *library) pathInBase(ctx context.Context, folderID string) ([]string, error) {
	var names []string
	for id := l.entryID(folderID); ItemID(id) != ""; {
		known, found, err := l.base.Folder(ctx, id)
		if !found {
			return nil, err
		}
		names, id = append(names, known.Name), known.Parent
	}
	slices.Reverse(names)
	return slices.Concat(l.names, names), nil
}

// leaveOut reports whether a node is excluded, and then has the backup drop it and all in it.
func (r *reporter) leaveOut(n *node, folder *pendingFolder, was source.Known) bool {
	exclude := r.options.Exclude
	if !exclude.Any() {
		return false
	}
	path := with(folder.names, n.name())
	if !exclude.Covers(path, n.is(isFolder)) {
		r.tally.kept = r.tally.kept || !n.is(isFolder)
		r.hintAtLibraryName(path, n.is(isFolder))
		return false
	}
	r.noteLeftOut(path, n.is(isFolder), was.ID != "")
	r.tally.leftOut = r.tally.leftOut || !n.is(isFolder) || n.size != 0
	if folder.node.id() != r.feed.Root {
		folder.Info, folder.onlyAncestor = holdingExcluded(folder.Info), false
	}
	for pending := []*node{n}; len(pending) > 0; pending = pending[1:] {
		id := pending[0].id()
		// Items of the base may have been moved into it. A full listing drops those by itself.
		if !r.full || pending[0] == n && was.ID != "" {
			folder.Removed = append(folder.Removed, r.entryID(id))
		}
		pending = append(pending, r.children[id]...)
		delete(r.children, id)
	}
	return true
}

func holdingExcluded(info backup.Info) backup.Info {
	info.Drive = new(*cmp.Or(info.Drive, new(backup.DriveInfo)))
	info.Drive.HoldsExcluded = true
	return info
}

// noteLeftOut names a path that the base held, and points out a ! pattern that cannot reach into it.
func (r *run) noteLeftOut(path []string, isFolder, held bool) {
	if held && len(r.tally.dropped) < maxDropped {
		r.tally.dropped = append(r.tally.dropped, strings.Join(path, "/"))
	}
	if isFolder {
		r.hint(r.options.Exclude.rules.OutOfReach(matchablePath(path)))
	}
}

// hintAtLibraryName points out a pattern that was written as if paths began inside the library.
func (l *library) hintAtLibraryName(path []string, isFolder bool) {
	exclude, inner := l.options.Exclude, path[len(l.names):]
	if l.full && len(l.names) > 0 && !l.tally.hinted && !exclude.bringsBack() && exclude.Covers(inner, isFolder) {
		l.hint(fmt.Sprintf("%q is not left out, because in a site a pattern's path begins with the library's name: write %s, or */%s for every library",
			strings.Join(path, "/"), strings.Join(path, "/"), strings.Join(inner, "/")))
	}
}

// hint gives one warning in a run, since a pattern that is wrong tends to be so in every folder.
func (r *run) hint(message string) {
	if message != "" && !r.tally.hinted {
		r.warn("", message)
		r.tally.hinted = true
	}
}

// summarizeExclusions lists the patterns, and what they have dropped from the backup in this run.
func (r *run) summarizeExclusions() {
	exclude, summary := r.options.Exclude, &r.summary
	if !exclude.Any() {
		return
	}
	for _, pattern := range exclude.patterns {
		summary.Excluded = append(summary.Excluded, "pattern "+pattern)
	}
	slices.Sort(r.tally.dropped)
	summary.Excluded = append(summary.Excluded, r.tally.dropped...)
	summary.LeavesOut = func(path []string) bool { return exclude.Covers(path, false) }
	for _, misreading := range exclude.rules.Misreadings() {
		r.warn("", misreading)
	}
	empty := !r.tally.kept && (summary.Full || r.base.Totals().Items == 0)
	r.state.AllExcluded = empty && (r.tally.leftOut || r.old.AllExcluded && !summary.Full)
	if r.state.AllExcluded {
		summary.Excluded = append(summary.Excluded, backup.ExcludedAll)
		r.warn("", "the exclusions leave out every file, so the backup is empty: correct the patterns "+strings.Join(exclude.patterns, ", "))
	}
}
