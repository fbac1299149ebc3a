package restore

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// maxCopies bounds the search for a free name.
const maxCopies = 1000

var errNoFreeName = fmt.Errorf("the name is taken, and so are %d others like it", maxCopies)

// folder is a folder of the destination.
type folder struct {
	*library
	id string
	// fresh says that this run made the folder, so that it need not be listed.
	fresh  bool
	access access
	// outcome holds the notes and the missing parts of the folder itself.
	outcome source.Result

	// prepare, if set, finds or creates the folder on first use.
	prepare func(context.Context) error
	once    sync.Once
	err     error

	mu sync.Mutex
	// present holds what was in the folder, and claimed the names that entries
	// of this run have taken, both by folded name.
	present map[string]*graph.DriveItem
	claimed map[string]bool
	// rootID is the real ID of a drive's top folder, once a move has needed it.
	rootID string
}

// ready lists the folder on first use.
func (f *folder) ready(ctx context.Context) error {
	f.once.Do(func() {
		f.present, f.claimed = map[string]*graph.DriveItem{}, map[string]bool{}
		if f.prepare != nil {
			f.err = f.prepare(ctx)
		}
		if f.err != nil || f.fresh {
			return
		}
		if err := f.Children(ctx, f.id, func(item *graph.DriveItem) { f.present[drive.Fold(item.Name)] = item }); err != nil {
			f.err = fmt.Errorf("list the destination: %w", err)
		}
	})
	return f.err
}

// claim reserves a name for one entry, and returns what has it in the destination.
func (f *folder) claim(name string) (existing *graph.DriveItem, ok bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	key := drive.Fold(name)
	ok, f.claimed[key] = !f.claimed[key], true
	return f.present[key], ok
}

// nameFor claims the name that an entry is to have. If its own name is not allowed, or
// another entry has it too, the entry gets a similar one from Likeness.
func (f *folder) nameFor(stored source.Stored, result *source.Result) (name string, existing *graph.DriveItem) {
	name, likeness := stored.Name, Likeness(stored.Name, stored.ID)
	// The listing was made before any write, so a likeness in it comes from an earlier run.
	usable := stored.UniqueName == name && f.present[drive.Fold(likeness)] == nil && (Allowed(name) || f.present[drive.Fold(name)] != nil)
	if usable {
		existing, usable = f.claim(name)
	}
	if !usable {
		name = likeness
		existing, _ = f.claim(name)
		result.Notes = append(result.Notes, fmt.Sprintf("named %q, because its own name is not allowed or is another item's too", name))
	}
	return name, existing
}

// place calls try with the name, and then with numbered variants of it until one is
// accepted. existing is the item that has the name, or nil.
func (f *folder) place(ctx context.Context, name string, existing *graph.DriveItem, try func(name string, existing *graph.DriveItem) error) error {
	for n, candidate, free := 1, name, true; n <= maxCopies; n++ {
		if free {
			err := try(candidate, existing)
			if existing == nil && errors.Is(err, graph.ErrNameTaken) {
				// An item of that name was created after the folder was listed.
				var late graph.DriveItem
				late, err = f.Child(ctx, f.id, candidate)
				if err == nil {
					err = try(candidate, &late)
				}
			}
			if !errors.Is(err, graph.ErrNameTaken) {
				return err
			}
		}
		candidate = Beside(name, "restored", n)
		existing, free = f.claim(candidate)
	}
	return errNoFreeName
}

// Subfolder merges into a folder that exists, whatever the policy, unless that is another
// folder of the backup.
func (f *folder) Subfolder(ctx context.Context, stored source.Stored) (source.Folder, error) {
	if err := f.ready(ctx); err != nil {
		return nil, err
	}
	sub, itemOrigin := &folder{library: f.library}, made
	wanted, existing := f.nameFor(stored, &sub.outcome)
	if moved, err := f.follow(ctx, stored, existing); err != nil {
		return nil, err
	} else if moved != nil {
		return moved, nil
	}
	holder := "a file"
	err := f.place(ctx, wanted, existing, func(name string, existing *graph.DriveItem) (err error) {
		var isAnother bool
		if existing != nil && existing.IsFolder() && f.inPlace() {
			isAnother, err = f.holdsAnother(ctx, stored, drive.EntryID(f.ID, existing.ID))
		}
		switch {
		case err != nil:
		case isAnother:
			holder, err = "another folder of the backup", graph.ErrNameTaken
		case existing == nil && f.DryRun:
		case existing == nil:
			var item graph.DriveItem
			item, err = f.CreateFolder(ctx, f.id, name, graph.FileTimes{Created: stored.Created, Modified: stored.Modified})
			sub.id = item.ID
		case !existing.IsFolder():
			err = graph.ErrNameTaken
		case f.isOriginal(existing, stored):
			sub.id, itemOrigin = existing.ID, original
		case !stored.Created.IsZero() && graph.FileTimes{Created: stored.Created}.On(existing):
			sub.id, itemOrigin = existing.ID, madeEarlier
		default:
			sub.id, itemOrigin = existing.ID, foreign
		}
		if err == nil && name != wanted {
			sub.outcome.Notes = append(sub.outcome.Notes, fmt.Sprintf("named %q, because %s has its name", name, holder))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	sub.fresh = itemOrigin == made
	if sub.fresh && stored.Drive != nil && stored.Drive.Package != "" {
		sub.outcome.Notes = append(sub.outcome.Notes, "Graph cannot create a notebook, so this is a folder that holds its sections: open them in OneNote")
	}
	sub.access, err = f.share(ctx, sub.id, itemOrigin, stored, f.access, &sub.outcome)
	if err != nil {
		return nil, err
	}
	return sub, nil
}

func (f *folder) Close(context.Context) (source.Result, error) { return f.outcome, nil }
