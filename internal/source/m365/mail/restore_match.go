package mail

import (
	"context"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// maxCompared bounds how many copies of a message are downloaded for one stored message.
const maxCompared = 8

// matches has the first of a folder's copies of a message that has each likeness.
type matches map[Likeness]comparison

// copiesOf returns the copies of a message that the folder had before this run.
func (f *targetFolder) copiesOf(ctx context.Context, m *incoming) ([]*existing, error) {
	if f.fresh {
		return f.known, nil
	}
	return f.present.find(ctx, f.Mailbox, messagesPath(f.id), m)
}

// match compares the stored message with the folder's copies that stand for no other.
func (f *targetFolder) match(ctx context.Context, m *incoming) (matches, error) {
	copies, err := f.copiesOf(ctx, m)
	if err != nil {
		return nil, err
	}
	found, compared := matches{}, 0
	for _, o := range copies {
		// Only a message that a restore made can be unfinished, and beside one that is whole nothing else matters.
		onlyIfUnfinished := found[Same].existing != nil && found[Same].mark.replaces != shortHash(o.id)
		if f.claims.has(o.id) || onlyIfUnfinished && o.mark.stage == "" || compared == maxCompared {
			continue
		}
		another, err := f.standsForAnother(ctx, m, o)
		if err != nil {
			return nil, err
		}
		if another {
			continue
		}
		compared++
		c := comparison{existing: o}
		if f.Collisions != source.Copy || o.mark.stage != "" {
			c, err = f.compare(ctx, m, o)
		}
		switch {
		case outlook.Missing(err) || outlook.Unreadable(err):
			// Its owner cannot open it either, so the backup's goes beside it.
			continue
		case err != nil:
			return nil, fmt.Errorf("compare it with the message that is there: %w", err)
		case c.likeness == Unfinished && !f.mayAddTo(c):
			c = comparison{existing: c.existing}
		}
		// A rebuild of another message with the same identity is no edit of this one.
		if c.likeness == Different && o.id != m.stored.ID {
			another, err := f.isAnother(ctx, m, o.mark.from)
			if err != nil {
				return nil, err
			}
			if another {
				continue
			}
		}
		if found[c.likeness].existing == nil {
			found[c.likeness] = c
		}
	}
	return found, nil
}

// mayAddTo reports whether a rebuild gets the attachments that it lacks. One that was
// finished has lost them at the hands of its owner, which makes it a message that differs.
func (r *restorer) mayAddTo(c comparison) bool {
	if r.Collisions.Overwrites() {
		return !c.otherText
	}
	return c.unfinished || c.mark.isReleased() || r.alwaysAdds
}

// standsForAnother reports whether a live copy of m is itself another message of the backup.
func (r *restorer) standsForAnother(ctx context.Context, m *incoming, o *existing) (bool, error) {
	if !r.inPlace {
		return false, nil
	}
	return r.isAnother(ctx, m, o.id)
}

// isAnother reports whether an id is that of a message of the backup other than m.
func (r *restorer) isAnother(ctx context.Context, m *incoming, id string) (bool, error) {
	if r.Backup == nil || id == "" || id == m.stored.ID {
		return false, nil
	}
	return r.Backup.Holds(ctx, id)
}
