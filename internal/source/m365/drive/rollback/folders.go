package rollback

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// maxNamesakes bounds the search for a free name.
const maxNamesakes = 1000

// errNoFolder goes unreported: the folder's own error covers all below it.
var errNoFolder = errors.New("its folder was not brought back")

// folder is a folder of a live drive, by Graph's ID.
type folder struct {
	*graph.DriveWriter
	id string
}

// folders finds and makes the folders that steps lead to, each once.
type folders struct {
	client    *graph.Client
	asideName string
	// barred has the IDs in the goal of folders that are open to too many people.
	barred sync.Map

	mu      sync.Mutex
	writers map[string]*graph.DriveWriter
	// made has the recreated folders, by their IDs in the goal.
	made  map[string]folder
	found map[child]func() (folder, error)
}

// child is a name in a folder. The zero name is the drive's top.
type child struct {
	of   folder
	name string
}

func newFolders(client *graph.Client, asideName string) *folders {
	return &folders{
		client: client, asideName: asideName,
		writers: map[string]*graph.DriveWriter{}, made: map[string]folder{}, found: map[child]func() (folder, error){},
	}
}

// writer changes the drive that a live entry is in.
func (f *folders) writer(live *tree.Located) *graph.DriveWriter {
	id := libraryOf(live).Drive.Library.DriveID
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.writers[id] == nil {
		f.writers[id] = f.client.DriveWriter(id)
	}
	return f.writers[id]
}

func (f *folders) once(key child, find func() (folder, error)) (folder, error) {
	f.mu.Lock()
	if f.found[key] == nil {
		f.found[key] = sync.OnceValues(find)
	}
	find = f.found[key]
	f.mu.Unlock()
	return find()
}

func (f *folders) live(ctx context.Context, at *tree.Located) (folder, error) {
	w := f.writer(at)
	if !isSiteOrLibrary(at) {
		return folder{w, drive.ItemID(at.ID)}, nil
	}
	return f.once(child{of: folder{w, graph.RootItem}}, func() (folder, error) {
		top, err := w.Item(ctx, graph.RootItem)
		return folder{w, top.ID}, err
	})
}

func (f *folders) remember(goal *tree.Located, made folder) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.made[goal.ID] = made
}

func (f *folders) bar(goal *tree.Located) { f.barred.Store(goal.ID, true) }

func (f *folders) isBarred(goal *tree.Located) bool {
	_, barred := f.barred.Load(goal.ID)
	return barred
}

func (f *folders) recreated(goal *tree.Located) (folder, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if made, ok := f.made[goal.ID]; ok {
		return made, nil
	}
	return folder{}, errNoFolder
}

// aside finds or makes the dated folder in a live one, and a path below that.
func (f *folders) aside(ctx context.Context, in *tree.Located, via []string) (folder, error) {
	at, err := f.live(ctx, in)
	if err == nil {
		at, err = f.ensure(ctx, at, f.asideName)
	}
	for i := 0; i < len(via) && err == nil; i++ {
		name := via[i]
		if !restore.Allowed(name) {
			name = restore.Likeness(name, name)
		}
		at, err = f.ensure(ctx, at, name)
	}
	if err != nil {
		return at, fmt.Errorf("make its place in %q: %w", f.asideName, err)
	}
	return at, nil
}

func (f *folders) ensure(ctx context.Context, in folder, name string) (folder, error) {
	return f.once(child{in, drive.Fold(name)}, func() (folder, error) {
		var item graph.DriveItem
		err := underFreeName(name, func(name string) (err error) {
			item, err = in.CreateFolder(ctx, in.id, name, graph.FileTimes{})
			if errors.Is(err, graph.ErrNameTaken) {
				item, err = in.Child(ctx, in.id, name)
				if err == nil && !item.IsFolder() {
					return graph.ErrNameTaken
				}
			}
			return err
		})
		return folder{in.DriveWriter, item.ID}, err
	})
}

// underFreeName tries a name, and then others like it while they are taken.
func underFreeName(name string, try func(string) error) error {
	err := try(name)
	for n := 1; n <= maxNamesakes && errors.Is(err, graph.ErrNameTaken); n++ {
		err = try(restore.Beside(name, "newer", n))
	}
	return err
}
