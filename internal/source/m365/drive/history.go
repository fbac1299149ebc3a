package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// No feed names versions. So they are listed for a file whose tag has changed, or whose history an
// earlier run has left unfinished. They are stored as late parts of the file.

// MaxVersions is how many earlier versions a file can have in a backup.
const MaxVersions = 2000

// maxCarriedOn is how many unfinished files one run takes up. The engine lets no more wait.
const maxCarriedOn = 50_000

// VersionCap says which earlier versions of a file a backup holds: the newest Count of those that
// were saved within Age. Either may be zero for no limit, and both for no versions.
type VersionCap struct {
	Count int           `json:"count,omitempty"`
	Age   time.Duration `json:"age,omitempty"`
}

// On reports whether earlier versions are fetched at all.
func (c VersionCap) On() bool { return c != VersionCap{} }

func (c VersionCap) count() int { return cmp.Or(c.Count, MaxVersions) }

// covers reports whether c admits every version that other does.
func (c VersionCap) covers(other VersionCap) bool {
	return c.On() && c.count() >= other.count() && (c.Age == 0 || other.Age != 0 && c.Age >= other.Age)
}

// apply takes parts that are oldest first. One without a time is kept.
func (c VersionCap) apply(parts []source.Part) []source.Part {
	parts = slices.DeleteFunc(parts, func(p source.Part) bool { return c.Age > 0 && !p.Modified.IsZero() && time.Since(p.Modified) > c.Age })
	return parts[max(len(parts)-c.count(), 0):]
}

// addUnfinished adds the files whose history earlier runs have not completed. It takes no request.
func (l *library) addUnfinished(ctx context.Context) error {
	if !l.options.Versions.On() || l.full {
		return nil
	}
	unfinished, err := l.unfinished()
	if err != nil {
		return err
	}
	for i, known := range unfinished {
		if id, ours := strings.CutPrefix(known.ID, l.scope); ours && l.nodes.get(id) == nil && known.Error == "" {
			l.nodes.put(nodeFromBase(&unfinished[i].Entry, cmp.Or(ItemID(known.Parent), l.feed.Root)))
		}
	}
	return l.settle(ctx, l.findParents, l.breakCycles)
}

// addVersions has the engine fetch a file's versions if they may have changed.
func (l *library) addVersions(item *source.Item, was backup.Entry) {
	limit := l.options.Versions
	if !limit.On() || item.Kind == backup.Marker {
		return
	}
	sameTag := was.Drive != nil && was.Error == "" && was.Drive.Tag != 0 && item.Drive != nil && was.Drive.Tag == item.Drive.Tag
	if !sameTag || was.Parts.IsUnfinished() || !l.old.Feeds[l.DriveID].Versions.covers(limit) {
		item.ListParts, item.LateParts = history{l.Service, l.DriveID}.list, true
	} else if held := heldVersions(&was); len(limit.apply(held)) < len(was.Parts.All()) {
		item.ListParts = func(_ context.Context, entry *backup.Entry) ([]source.Part, error) {
			return limit.apply(heldVersions(entry)), nil
		}
	}
}

func heldVersions(entry *backup.Entry) (parts []source.Part) {
	for _, part := range entry.Parts.Held(backup.EarlierVersion) {
		parts = append(parts, source.Part{Part: part})
	}
	return parts
}

// history fetches the versions of one drive's files.
type history struct {
	*Service
	driveID string
}

// list returns the versions that the backup holds already, even if the library has trimmed them
// since, and the new ones.
func (h history) list(ctx context.Context, entry *backup.Entry) ([]source.Part, error) {
	// The price includes one download, or listings could use up each run's share with nothing fetched.
	if !h.allowance.take(MinVersionsBudget) {
		return nil, source.ErrLater
	}
	id := ItemID(entry.ID)
	listed, pages, err := h.client.EarlierVersions(ctx, h.driveID, id)
	h.allowance.spend(max(pages-1, 0)*graph.UnitsList - graph.UnitsItem*oneIf(err != nil))
	if errors.Is(err, graph.ErrNotFound) {
		if _, lookErr := h.client.ItemUnlessGone(ctx, h.driveID, id); errors.Is(lookErr, source.ErrGone) {
			// Should it come back from the recycle bin unchanged, its versions are still due.
			return nil, source.ErrLater
		}
	}
	if err != nil {
		return nil, err
	}
	parts := heldVersions(entry)
	for _, version := range listed {
		if part, isNew := newPart(parts, version); isNew {
			part.Open = h.client.VersionDownload(h.driveID, id, entry.Name, version).Open
			parts = append(parts, part)
		}
	}
	slices.SortStableFunc(parts, func(a, b source.Part) int { return graph.CompareVersionIDs(numberOf(a), numberOf(b)) })
	parts = h.options.Versions.apply(parts)
	h.reserve(parts)
	return parts, nil
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// reserve pays for the downloads, newest first, and leaves for later those that it cannot pay for.
func (h history) reserve(parts []source.Part) {
	prepaid := true
	for i, part := range slices.Backward(parts) {
		switch {
		case part.Open == nil:
		case prepaid:
			prepaid = false
		case !h.allowance.take(graph.UnitsItem):
			parts[i].Open = func(context.Context) (io.ReadCloser, error) { return nil, source.ErrLater }
		}
	}
	h.allowance.spend(-graph.UnitsItem * oneIf(prepaid))
}

// reuseMark parts a version's number from a count, in the name of one whose number another
// had before it, as after a draft was discarded.
const reuseMark = "~"

func numberOf(part source.Part) string {
	number, _, _ := strings.Cut(part.Name, reuseMark)
	return number
}

// newPart describes a listed version, and reports whether parts lacks it.
func newPart(parts []source.Part, v graph.FileVersion) (part source.Part, isNew bool) {
	part.Part = backup.Part{Name: v.ID, Role: backup.EarlierVersion, Modified: v.Modified.Time, Author: v.ModifiedBy.Author().String()}
	if v.Size != nil {
		part.Size = *v.Size
	}
	part.Version = fmt.Sprintf("%d-%d", v.Modified.Unix(), part.Size)
	if slices.ContainsFunc(parts, func(held source.Part) bool { return numberOf(held) == v.ID && held.Version == part.Version }) {
		return part, false
	}
	for n := 2; slices.ContainsFunc(parts, func(held source.Part) bool { return held.Name == part.Name }); n++ {
		part.Name = fmt.Sprint(v.ID, reuseMark, n)
	}
	return part, true
}
