package rollback

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pim"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// folder is a folder of the goal, and where it is in the mailbox. It is a step if it has an Action.
type folder struct {
	step
	// live is nil for one that has to be made.
	live   *tree.Located
	parent *folder
	// id is Graph's. It is empty until a missing folder has been made.
	id string
	// name is the one that it ends up with.
	name string
	// parks says that it needs another name for a moment, to be out of the way.
	parks bool
	// failure is the error of that first renaming.
	failure error
}

// slot is a name in a folder of the goal. Exchange lets only one folder have it.
type slot struct{ parent, name string }

func slotIn(parent *folder, name string) slot { return slot{parent.goal.ID, strings.ToLower(name)} }

// folderMatching is what the planner knows about folders so far.
type folderMatching struct {
	byGoal, byLive map[string]*folder
	// leaving has the IDs of the folders that have been moved or renamed, and go back.
	leaving map[string]bool
	taken   map[slot]bool
	// children has the subfolders of live folders.
	children map[string][]*tree.Located
}

func (p *planner) planFolders(ctx context.Context, changes []timeline.Change) error {
	p.folders = folderMatching{map[string]*folder{}, map[string]*folder{}, map[string]bool{}, map[slot]bool{}, map[string][]*tree.Located{}}
	var wanted []*tree.Located
	for _, c := range changes {
		switch goal := c.Old; {
		case goal == nil || p.skipped[kindOf(goal)]:
		case p.covers(goal):
			p.folders.leaving[goal.ID] = c.Moved() && !isFixed(goal) && !readOnly(c.New)
			wanted = append(wanted, goal)
		case p.excluded(goal):
			if !p.excluded(goal.Parent) {
				p.passOver(goal, "it is excluded from the backup")
			}
		case c.Moved() && p.scope.LeadsTo(goal):
			p.warn(goal, "it is now at "+c.New.Path()+", and stays there, because only what is below it was asked for")
		}
	}
	// The order must not depend on where the folders are now, since it settles who gets a name.
	slices.SortFunc(wanted, func(a, b *tree.Located) int { return strings.Compare(a.ID, b.ID) })
	for _, goal := range wanted {
		if _, err := p.folderFor(ctx, goal); err != nil {
			return err
		}
	}
	return nil
}

// isFixed reports whether Exchange keeps a folder in its place. Only its language changes its name.
func isFixed(at *tree.Located) bool { return at.Parent.Parent == nil || roleOf(at) != "" }

// roleOf tells a standard folder from all others, whatever its id and name.
func roleOf(at *tree.Located) string {
	switch {
	case at.Mail != nil:
		return at.Mail.Role
	case at.Event != nil && at.Event.DefaultCalendar:
		return "calendar"
	}
	return ""
}

// graphID returns the id of a folder below a top folder.
func graphID(at *tree.Located) string {
	if kindOf(at) == record.MailID {
		return at.ID
	}
	return pim.GraphID(at.ID)
}

// folderFor finds a folder of the goal in the mailbox, and plans its step if it needs one.
func (p *planner) folderFor(ctx context.Context, goal *tree.Located) (*folder, error) {
	if f := p.folders.byGoal[goal.ID]; f != nil {
		return f, nil
	}
	live, err := p.now.Folder(ctx, goal.ID)
	if err != nil {
		return nil, err
	}
	f := &folder{step: step{driver.Step{Path: goal.Path(), Folder: true}, goal}, live: live, name: goal.Name}
	switch {
	case goal.Parent.Parent == nil:
		f.id, err = p.topID(ctx, goal.ID)
	case live == nil || p.folders.leaving[goal.ID]:
		err = p.place(ctx, f)
	}
	if err != nil {
		return nil, err
	}
	if f.live != nil {
		p.folders.byLive[f.live.ID] = f
		if goal.Parent.Parent != nil {
			f.id = graphID(f.live)
		}
	}
	p.folders.byGoal[goal.ID] = f
	return f, nil
}

// topID returns Graph's id of a top folder. Calendars are in no folder.
func (p *Plan) topID(ctx context.Context, kind string) (string, error) {
	switch kind {
	case record.MailID:
		top, err := p.box.MailFolder(ctx, outlook.MailRoot)
		return top.ID, err
	case record.ContactsID:
		top, err := p.box.ContactFolder(ctx, outlook.ContactRoot)
		return top.ID, err
	}
	return kind, nil
}

// otherNameMark is in the name of a folder whose own name another one has.
const otherNameMark = " (rolled back"

// place decides about a folder that is missing, or is not where it was.
func (p *planner) place(ctx context.Context, f *folder) (err error) {
	f.parent, err = p.folderFor(ctx, f.goal.Parent)
	if err != nil {
		return err
	}
	siblings, err := p.subfolders(ctx, f.parent.live)
	if err != nil {
		return err
	}
	if f.live == nil {
		f.live = p.standInFor(f.goal, siblings)
		if f.live != nil {
			return nil
		}
	}
	has := func(name string) func(*tree.Located) bool {
		return func(at *tree.Located) bool { return strings.EqualFold(at.Name, name) }
	}
	staying := slices.DeleteFunc(slices.Clone(siblings), func(at *tree.Located) bool { return p.folders.leaving[at.ID] })
	for n := 1; p.folders.taken[slotIn(f.parent, f.name)] || slices.ContainsFunc(staying, has(f.name)); n++ {
		f.name = f.goal.Name + otherNameMark + ")"
		if n > 1 {
			f.name = fmt.Sprintf("%s%s %d)", f.goal.Name, otherNameMark, n)
		}
	}
	p.folders.taken[slotIn(f.parent, f.name)] = true
	switch {
	case f.live == nil:
		f.Action = driver.Recreate
	case f.changesParent() || f.live.Name != f.name:
		f.Action, f.From = driver.Move, f.live.Path()
	default:
		return nil
	}
	if f.name != f.goal.Name {
		p.warn(f.goal, fmt.Sprintf("named %q, because another folder has its name", f.name))
	}
	p.folderSteps = append(p.folderSteps, f)
	return nil
}

func (f *folder) changesParent() bool {
	return f.parent.live == nil || f.live.Parent.ID != f.parent.live.ID
}

// standInFor returns the newer folder that has taken the place of a deleted one, or nil.
// An earlier run may have made it.
func (p *planner) standInFor(goal *tree.Located, siblings []*tree.Located) *tree.Located {
	for _, fits := range []func(*tree.Located) bool{
		func(at *tree.Located) bool { return roleOf(goal) != "" && roleOf(at) == roleOf(goal) },
		func(at *tree.Located) bool { return strings.EqualFold(at.Name, goal.Name) },
		func(at *tree.Located) bool { return strings.HasPrefix(at.Name, goal.Name+otherNameMark) },
	} {
		for _, at := range siblings {
			if p.arrived[at.ID] && p.folders.byLive[at.ID] == nil && fits(at) {
				return at
			}
		}
	}
	return nil
}

// subfolders lists those of a live folder, which may be nil.
func (p *planner) subfolders(ctx context.Context, live *tree.Located) ([]*tree.Located, error) {
	if live == nil {
		return nil, nil
	}
	list, listed := p.folders.children[live.ID]
	if listed {
		return list, nil
	}
	for node, err := range p.now.Children(ctx, live.Dir) {
		if err != nil {
			return nil, err
		}
		if node.IsFolder() {
			list = append(list, &tree.Located{Node: node, Parent: live})
		}
	}
	p.folders.children[live.ID] = list
	return list, nil
}

// chooseParking marks the folders that would otherwise meet another of their name on the way.
func (p *planner) chooseParking() {
	for _, f := range p.folderSteps {
		if f.Action != driver.Move {
			continue
		}
		parent := p.folders.byLive[f.live.Parent.ID]
		wantedByAnother := parent != nil && p.folders.taken[slotIn(parent, f.live.Name)] && slotIn(parent, f.live.Name) != slotIn(f.parent, f.name)
		f.parks = wantedByAnother || f.changesParent() && f.live.Name != f.name
	}
}
