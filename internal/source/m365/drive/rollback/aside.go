package rollback

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// asideName depends on the goal alone, so that a second run finds the folder of
// the first, from whatever machine.
func asideName(goal time.Time) string { return goal.UTC().Format("Newer than 2006-01-02 15.04.05 UTC") }

var asidePattern = regexp.MustCompile(`^Newer than \d{4}-\d\d-\d\d \d\d\.\d\d\.\d\d UTC`)

func isAside(at *tree.Located) bool { return at.IsFolder() && asidePattern.MatchString(at.Name) }

// chooseAside names the dated folder. It avoids an existing one out of which this
// plan moves a folder, since newer files put into that folder would move out too.
func (p *planner) chooseAside() {
	left := map[string]bool{}
	for _, s := range p.Steps {
		if s.moves {
			for at := s.live; at != nil; at = at.Parent {
				left[drive.Fold(at.Name)] = true
			}
		}
	}
	p.Aside = asideName(p.saved.Started)
	for n := 2; left[drive.Fold(p.Aside)]; n++ {
		p.Aside = fmt.Sprintf("%s (%d)", asideName(p.saved.Started), n)
	}
}

// considerNewer sets aside a live entry that the goal lacks.
func (p *planner) considerNewer(ctx context.Context, live *tree.Located) error {
	// outer is the outermost of the newer folders that stay around it, and inner leads down from there.
	outer, inner, privateInside := live, []string(nil), false
	for p.stays[outer.Parent.ID] && !isAside(outer) {
		outer = outer.Parent
		inner, privateInside = append(inner, outer.Name), privateInside || mayBePrivate(outer)
	}
	home, err := p.goalOf(ctx, outer.Parent)
	switch {
	case err != nil || home == nil: // It goes along with its folder.
		return err
	case isSiteOrLibrary(outer):
		if p.scope.Holds(home) && outer == live {
			p.Warnings = append(p.Warnings, problem(live, "this library or subsite is newer than the backup, and is left as it is"))
		}
		return nil
	case isAside(outer), unread(live), unread(home):
		return nil
	case p.stays[live.ID]:
		if p.scope.Holds(home) {
			p.Warnings = append(p.Warnings, problem(live, "this folder is newer than the backup, but stays, because it holds something that is excluded"))
		}
		return nil
	}

	s := &Step{Action: driver.SetAside, live: live, name: live.Name, parent: live.Parent}
	if !restore.Allowed(s.name) {
		s.name = restore.Likeness(live.Name, live.ID)
	}
	if privateInside {
		p.Steps = append(p.Steps, s)
		return nil
	}
	// The dated folder is at the drive's top, unless more people could read it there.
	s.parent, s.via = outer.Parent, inner
	private := above(outer.Parent, mayBePrivate) || above(home, mayBePrivate)
	for ; !isSiteOrLibrary(home); home = home.Parent {
		if private {
			next, err := p.liveFolder(ctx, home.Parent)
			if err != nil {
				return err
			}
			if mayBePrivate(s.parent) || mayBePrivate(home) || next == nil || next.ID != s.parent.Parent.ID {
				break
			}
			s.parent = next
		}
		s.via = append(s.via, home.Name)
	}
	if !private {
		s.parent = libraryOf(live)
	}
	slices.Reverse(s.via)
	p.Steps = append(p.Steps, s)
	return nil
}

// libraryOf returns the top folder of the drive that an entry is in.
func libraryOf(at *tree.Located) *tree.Located {
	for !isSiteOrLibrary(at) {
		at = at.Parent
	}
	return at
}
