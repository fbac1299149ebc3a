package mail

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// maxSearches is how many messages are searched for one by one. For more, listing the mailbox costs less.
const maxSearches = 200

// discardRoles are the standard folders whose messages Exchange deletes after a while.
var discardRoles = []string{"deleteditems", "junkemail"}

// place is where a folder of the mailbox is now.
type place struct {
	path string
	// discarded says that it is one of the discardRoles or lies below one. outside says that
	// it is deleted, or is no folder of this mailbox.
	discarded, outside bool
}

// whereabouts finds the folders and messages that have moved since the backup.
type whereabouts struct {
	mu     sync.Mutex
	rootID string
	places map[string]place

	searches atomic.Int64
	// visible is the whole mailbox, and recoverable what has been deleted from Deleted Items.
	visible, recoverable inventory
}

func (r *restorer) placeOf(ctx context.Context, id string) (place, error) {
	w := &r.whereabouts
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.places == nil {
		places := map[string]place{w.rootID: {}}
		for _, role := range discardRoles {
			if f, err := r.MailFolder(ctx, role); err == nil {
				places[f.ID] = place{path: "/" + f.Name, discarded: true}
			} else if !outlook.Missing(err) {
				return place{}, err
			}
		}
		w.places = places
	}
	known := func(id string) bool {
		_, ok := w.places[id]
		return ok
	}
	path, err := outlook.Locate(ctx, id, r.MailFolder, known)
	// Exchange takes an id from another mailbox, or from before a migration, for a malformed one.
	if err != nil && !refused(err) {
		return place{}, err
	}
	for _, f := range path {
		at := w.places[f.Parent]
		at.path += "/" + f.Name
		w.places[f.ID] = at
	}
	if !known(id) {
		w.places[id] = place{outside: true}
	}
	return w.places[id], nil
}

// outOfReach reports whether a message cannot be searched for or read, and is better rebuilt. An
// app may be refused Recoverable Items, and Exchange may purge a message at any moment.
func outOfReach(ctx context.Context, err error) bool {
	return !graph.EndsRun(ctx, err) && (outlook.SpoiltPage(err) || immovable(ctx, err))
}

// immovable reports whether a move has failed for certain, so that a rebuild makes no second copy.
func immovable(ctx context.Context, err error) bool {
	return outlook.Missing(err) || refused(err) || errors.Is(err, graph.ErrForbidden) && !graph.EndsRun(ctx, err)
}

// stray is a copy of a message in another folder than the backup has it in.
type stray struct {
	*existing
	place
}

// strays returns those copies of a message, the deleted ones first.
func (f *targetFolder) strays(ctx context.Context, m *incoming) ([]stray, error) {
	w := &f.whereabouts
	listAll := w.searches.Add(1) > maxSearches || m.stored.Mail.MessageID == ""
	find := func(v *inventory, collection string) ([]*existing, error) {
		if listAll {
			return v.find(ctx, f.Mailbox, collection, m)
		}
		return f.search(ctx, collection, m.stored.Mail)
	}
	visible, err := find(&w.visible, "messages")
	if err != nil && !outOfReach(ctx, err) {
		return nil, err
	}
	var discarded, filed []stray
	for _, o := range visible {
		switch at, err := f.placeOf(ctx, o.folderID); {
		case err != nil:
			return nil, err
		case o.folderID == f.id || at.outside:
		case at.discarded:
			discarded = append(discarded, stray{o, at})
		// An earlier restore may have put a copy anywhere. And without the backup to ask, a copy
		// that has always been in its folder cannot be told from a message that was moved there.
		case o.mark.stage == "" && f.Backup != nil:
			filed = append(filed, stray{o, at})
		}
	}
	recoverable, err := find(&w.recoverable, messagesPath("recoverableitemsdeletions"))
	if err != nil && !outOfReach(ctx, err) {
		return nil, err
	}
	for _, o := range recoverable {
		filed = append(filed, stray{o, place{path: "Recoverable Items", discarded: true}})
	}
	return append(discarded, filed...), nil
}

// bringBack looks through the mailbox for a message that its folder lacks, and reports
// whether it has found it unchanged. One that was deleted is moved back. One that was
// filed in another folder is moved back only if the restore may overwrite.
func (f *targetFolder) bringBack(ctx context.Context, m *incoming) (_ source.Result, found bool, err error) {
	if !f.followsMoves() || f.Collisions == source.Copy {
		return source.Result{}, false, nil
	}
	strays, err := f.strays(ctx, m)
	if err != nil && !outOfReach(ctx, err) {
		return source.Result{}, false, fmt.Errorf("look for the message in other folders: %w", err)
	}
	strays = slices.DeleteFunc(strays, func(s stray) bool { return f.claims.has(s.id) })
	for _, s := range strays[:min(len(strays), maxCompared)] {
		another, err := f.standsForAnother(ctx, m, s.existing)
		if err != nil {
			return source.Result{}, false, err
		}
		if another {
			continue
		}
		c, err := f.compare(ctx, m, s.existing)
		if err != nil && !outlook.Missing(err) && !outlook.Unreadable(err) {
			return source.Result{}, false, fmt.Errorf("compare it with the message in %s: %w", s.path, err)
		}
		if c.likeness != Same || !f.claims.take(s.id) {
			continue
		}
		// A message that its owner has saved from deletion is not thrown away again.
		if !s.discarded && (f.discarded || !f.Collisions.Overwrites()) {
			return source.Result{Action: source.Kept, Differs: !f.discarded, Notes: []string{"it has been moved to " + s.path + ", and stays there"}}, true, nil
		}
		if f.DryRun {
			return source.Result{Action: source.Moved}, true, nil
		}
		id, err := f.move(ctx, s.existing, f.id)
		if immovable(ctx, err) {
			continue
		}
		if err == nil && f.Collisions.Overwrites() && !f.hasMarks(s.existing, m) {
			err = f.setMarks(ctx, id, &m.info)
		}
		return source.Result{Action: source.Moved}, true, err
	}
	return source.Result{}, false, nil
}

// move puts a message into a folder, and returns the new id that this gives it.
func (r *restorer) move(ctx context.Context, o *existing, folderID string) (id string, err error) {
	body, err := graph.MoveBody(folderID)
	if err != nil {
		return "", err
	}
	err = graph.Write{
		Attempts: graph.WriteAttempts,
		Send: func() error {
			moved, err := outlook.Post[message](ctx, r.Mailbox, messagePath(o.id)+"/move", body)
			id = moved.ID
			return err
		},
		Look: func(cause error) (bool, error) {
			if _, err := r.fetchExisting(ctx, o.id); !outlook.Missing(err) {
				return false, err
			}
			arrived, err := r.search(ctx, messagesPath(folderID), o.info)
			if o.info.MessageID == "" {
				arrived, err = new(inventory).find(ctx, r.Mailbox, messagesPath(folderID), &incoming{keys: Identities(o.info)})
			}
			i := slices.IndexFunc(arrived, func(a *existing) bool { return !r.claims.has(a.id) })
			if i < 0 {
				return false, errors.Join(cause, err)
			}
			id = arrived[i].id
			return true, nil
		},
	}.Do()
	if err != nil {
		return "", err
	}
	r.claims.take(id)
	return id, nil
}

// hasMarks reports whether a live message has the marks of a stored one, as far as this cloud has them.
func (r *restorer) hasMarks(o *existing, m *incoming) bool {
	want := m.info
	if r.LacksFlags() {
		want.Flag = nil
	}
	return SameMarks(o.info, &want)
}

// setMarks puts back the read state, flag, categories and importance.
func (r *restorer) setMarks(ctx context.Context, id string, info *backup.MailInfo) error {
	if r.DryRun {
		return nil
	}
	body, err := graph.MarksBody(*info, !r.LacksFlags())
	if err != nil {
		return err
	}
	return r.Patch(ctx, messagePath(id), body)
}
