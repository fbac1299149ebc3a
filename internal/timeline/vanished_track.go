package timeline

import (
	"context"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// stage is one backup of the resource that a tracker follows.
type stage struct {
	engine.Saved
	tree *tree.Tree
	// leadsTo, if set, is a later backup whose alarm is also about changes in this one.
	leadsTo *engine.Saved
}

// alarming reports whether an open alarm is about the changes in this backup.
func (s *stage) alarming() bool { return s.Suspicious || s.leadsTo != nil && s.leadsTo.Suspicious }

// itemVersion is an item as one backup has it.
type itemVersion struct {
	at *tree.Located
	in *stage
	// remark says why this is not the item's last version.
	remark string
	// earlier is the version before it, to fall back on if this one is damaged.
	earlier *itemVersion
}

// fate is what became of an item after it left its place.
type fate int

// The fates besides gone are those of LeftOut, and undone, which is for an item
// that was taken out of the trash again.
const (
	gone fate = iota
	undone
	returned
	superseded
	excluded
	alwaysInTrash
	ransomed
)

// loss is an item that left its place, in the version to bring back.
type loss struct {
	itemVersion
	// noticed is the time of the first backup that lacked it.
	noticed time.Time
	fate    fate
	// copied is the time of the first backup that has it back, if that is in another place.
	copied time.Time
}

// trail is what the past says about an item that is still there. Most have none.
type trail struct {
	// good is the version to bring back if the present one is ransomed or unread.
	good itemVersion
	// earlier is the version before the present one.
	earlier *itemVersion
	// loss is set while the item is in the trash.
	loss *loss
	// forged says that the item took the place of another in a suspicious backup.
	forged bool
}

// tracker follows the items of a resource from each backup to the next.
type tracker struct {
	driver driver.Driver
	traits driver.Traits
	// damaged is told of each folder that cannot be read.
	damaged func(backupID string, folder *tree.Located, err error)

	was, is *stage
	// afterAlarm says that is, or a backup before it, has an alarm that is still open.
	afterAlarm bool
	// lastOrdinary is the time of the newest backup that no restore or rollback took.
	lastOrdinary time.Time
	trails       map[string]trail
	// losses is oldest first, and byMark has them under each mark that tells of their return.
	losses []*loss
	byMark map[mark][]*loss
}

func newTracker(d driver.Driver) *tracker {
	return &tracker{driver: d, traits: d.Traits(), trails: map[string]trail{}, byMark: map[mark][]*loss{}}
}

func (t *tracker) inTrash(at *tree.Located) bool { return driver.InTrash(t.driver, at) }

// advance takes in the next backup.
func (t *tracker) advance(ctx context.Context, next *stage) error {
	t.was, t.is, t.afterAlarm = t.is, next, t.afterAlarm || next.Suspicious
	if !next.PrecedesRepair() {
		t.lastOrdinary = next.Record.Time
	}
	if t.was == nil {
		return nil
	}
	step, err := t.compare(ctx)
	if err != nil {
		t.is = t.was
		return err
	}
	// A local file's ID is its path, so one item may take the ID that another gives up.
	followed := map[string]trail{}
	for _, c := range step.kept {
		followed[c.New.ID] = t.follow(c)
	}
	isExcluded, stems := driver.Excludes(t.driver, next.Backup, next.tree.Root.Entry), map[[2]string]bool{}
	for _, at := range step.left {
		t.leave(at, isExcluded(at.Path()))
		stems[[2]string{at.Parent.ID, at.Name}], stems[[2]string{at.Parent.ID, stem(at.Name)}] = true, true
		delete(t.trails, at.ID)
	}
	for _, c := range step.kept {
		delete(t.trails, c.Old.ID)
	}
	for _, at := range step.came {
		switch {
		case t.inTrash(at):
			followed[at.ID] = trail{loss: t.lose(itemVersion{at: at, in: next}, alwaysInTrash)}
		case !t.noteReturn(at) && next.alarming() && !t.traits.Titled:
			followed[at.ID] = trail{forged: stems[[2]string{at.Parent.ID, stem(at.Name)}]}
		}
	}
	t.followEmptyFolders(step, isExcluded)
	for id, past := range followed {
		if past != (trail{}) {
			t.trails[id] = past
		}
	}
	return nil
}

func stem(name string) string { return strings.TrimSuffix(name, path.Ext(name)) }

// follow returns the trail of an item that both backups have.
func (t *tracker) follow(c Change) trail {
	past := t.trails[c.Old.ID]
	switch from, to := t.inTrash(c.Old), t.inTrash(c.New); {
	case to && !from:
		past.loss = t.loseLast(c.Old, past)
	case from && !to && past.loss != nil:
		past.loss.fate, past.loss = undone, nil
	}
	rewritten := c.Old.Likeness(t.driver.Describe(&c.Old.Entry).Traits) != c.New.Likeness(t.driver.Describe(&c.New.Entry).Traits)
	retyped := !strings.EqualFold(path.Ext(c.Old.Name), path.Ext(c.New.Name))
	// The end of an attack may be too small for an alarm of its own.
	harmed := t.is.alarming() && (rewritten || retyped) || (t.afterAlarm || t.is.ClearedAlarm != "" || t.is.leadsTo != nil) && rewritten && retyped
	wasGood := past.good.at == nil && !past.forged
	switch good := past.good.at; {
	case good != nil && c.New.Error == "" && good.Object == c.New.Object && good.Name == c.New.Name:
		past.good = itemVersion{}
	case good != nil && (harmed || c.New.Error != ""):
	case harmed && c.Old.Held():
		past.good = itemVersion{c.Old, t.was, "the version in backup " + t.is.ID + " came with an alarm", past.earlier}
	case c.New.Error != "" && c.Old.Error == "":
		past.good = itemVersion{c.Old, t.was, "backup " + t.is.ID + " could not read a later version", past.earlier}
	case rewritten:
		past.good, past.forged = itemVersion{}, false
	}
	// A ransomed version is nothing to fall back on.
	if rewritten && c.Old.Object != "" && wasGood {
		past.earlier = &itemVersion{at: c.Old, in: t.was, earlier: past.earlier}
	}
	return past
}

// followEmptyFolders notes the loss of the folders that no item would bring back. One
// whose name turns up elsewhere has moved, which gives a local folder another ID.
func (t *tracker) followEmptyFolders(step *itemStep, isExcluded func(path string) bool) {
	if t.traits.Titled {
		return
	}
	turnedUp := map[string]int{}
	for _, at := range step.foldersCame {
		if !t.noteReturn(at) {
			turnedUp[at.Name]++
		}
	}
	for _, at := range step.foldersLeft {
		switch {
		case at.Dir.Entries != "" || at.Error != "" || isExcluded(at.Path()):
		case turnedUp[at.Name] > 0:
			turnedUp[at.Name]--
		default:
			t.lose(itemVersion{at: at, in: t.was}, gone)
		}
	}
}

// leave notes an item that the newer backup does not have anywhere.
func (t *tracker) leave(at *tree.Located, isExcluded bool) {
	switch past := t.trails[at.ID]; {
	case isExcluded && past.loss == nil:
		t.lose(itemVersion{at: at, in: t.was}, excluded)
	case isExcluded:
	case past.loss == nil:
		t.loseLast(at, past)
	case past.loss.fate == gone || past.loss.fate == alwaysInTrash:
		// The trash was emptied, which is the moment that a user remembers.
		past.loss.fate, past.loss.noticed = gone, t.is.Record.Time
	}
}

// loseLast notes the loss of an item that the older backup has at a place.
func (t *tracker) loseLast(at *tree.Located, past trail) *loss {
	switch {
	case past.forged:
		return t.lose(itemVersion{at: at, in: t.was}, ransomed)
	case past.good.at != nil:
		return t.lose(past.good, gone)
	}
	return t.lose(itemVersion{at: at, in: t.was, earlier: past.earlier}, gone)
}

func (t *tracker) lose(version itemVersion, f fate) *loss {
	l := &loss{itemVersion: version, noticed: t.is.Record.Time, fate: f}
	t.losses = append(t.losses, l)
	for _, m := range t.marks(l.at) {
		t.byMark[m] = append(t.byMark[m], l)
	}
	return l
}

// noteReturn settles the loss that a new item makes good, and reports whether there is one.
func (t *tracker) noteReturn(at *tree.Located) bool {
	for _, m := range slices.Concat(t.marks(at), t.marksBelowDestination(at)) {
		// Dropping the settled ones keeps many copies of one item from being passed again and again.
		for len(t.byMark[m]) > 0 && t.byMark[m][0].fate != gone && t.byMark[m][0].fate != excluded {
			t.byMark[m] = t.byMark[m][1:]
		}
		for _, l := range t.byMark[m] {
			switch {
			case l.fate != gone && l.fate != excluded, l.at.IsFolder() != at.IsFolder():
			case m.by == byContent || t.traits.Titled || at.IsFolder() || isCopy(l.at, at):
				l.fate = returned
				if !t.samePlace(at, l.at) {
					l.copied = t.is.Record.Time
				}
				return true
			case m.by != byPath || m.value == foldFor(t.traits, at.Path()):
				l.fate = superseded
				return true
			}
		}
	}
	return false
}

// samePlace goes by the folder alone where people do not know an item by its name, which a
// restore may change: a list's row gets the next free number.
func (t *tracker) samePlace(a, b *tree.Located) bool {
	return a.Parent.ID == b.Parent.ID || a.Path() == b.Path() || t.traits.Titled && a.Parent.Path() == b.Parent.Path()
}

// isCopy reports whether two files have the same content or, since SharePoint alters
// some documents on upload, the same times.
func isCopy(a, b *tree.Located) bool {
	return a.Object == b.Object || !a.Created.IsZero() && a.Created.Unix() == b.Created.Unix() && a.Modified.Unix() == b.Modified.Unix()
}
