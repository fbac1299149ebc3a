package ui

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// alarmNotice is the warning on a page that offers a backup which an alarm affects.
type alarmNotice struct {
	// Raised is the backup that raised the alarm.
	Raised *listedBackup
	// Later says that the page is about a backup after that one, and Earlier about one that led up to it.
	Later, Earlier bool
	// Good is the last good backup, or nil if none is left. GoodURL leads into it.
	Good    *listedBackup
	GoodURL string
}

// ClearCommand is what an admin runs once the alarm is dealt with.
func (n *alarmNotice) ClearCommand() string {
	return "tidemark backup clear-alarm --backup " + n.Raised.ID
}

// ChangesURL leads to all that the alarm is about, which may be spread over several backups.
func (n *alarmNotice) ChangesURL() string {
	if n.Raised.GoodUntil.IsZero() || n.Good == nil {
		return link("changes", "backup", n.Raised.ID)
	}
	return link("changes", "backup", n.Raised.ID, "from", n.Good.ID)
}

// Notice is nil unless an alarm affects the backup.
func (b *listedBackup) Notice() *alarmNotice { return b.noticeAt(entryRef{}) }

// Notice leads to the same folder or item in the last good backup.
func (p *place) Notice() *alarmNotice { return p.noticeAt(p.Asked) }

func (b *listedBackup) noticeAt(entry entryRef) *alarmNotice {
	if b.Open == nil {
		return nil
	}
	n := &alarmNotice{Raised: b.Of.backup(b.Open.Backup), Earlier: b.Open.RaisedLater, Good: b.Of.backup(b.Open.LastGood)}
	n.Later = n.Raised != b && !n.Earlier
	if n.Good != nil {
		n.GoodURL = entry.In(n.Good.ID).Link("browse")
	}
	return n
}

// IsLastGood reports whether an uncleared alarm leads back to this backup.
func (b *listedBackup) IsLastGood() bool {
	for later := b.Newer(); later != nil; later = later.Newer() {
		if later.Suspicious {
			return later.LastGood == b.ID
		}
	}
	return false
}

// Notices has one for each incident that has not been cleared, oldest first. The
// alarms of one incident share their last good backup.
func (r *resource) Notices() (all []*alarmNotice) {
	for _, b := range r.Backups {
		if b.Suspicious && (len(all) == 0 || all[len(all)-1].Raised.LastGood != b.LastGood) {
			all = append(all, b.Notice())
		}
	}
	return all
}

// suspects has nil for each entry that no alarm casts doubt on.
func (s *server) suspects(ctx context.Context, in *listedBackup, entries ...*tree.Located) ([]*timeline.Suspect, error) {
	var good *store.Record
	if n := in.Notice(); n != nil && n.Good != nil {
		good = &n.Good.Record
	}
	return s.Suspects(ctx, in.Record, in.Open, good, entries)
}

// goodRef names the version that a suspect entry leads back to.
func goodRef(v *timeline.GoodVersion) entryRef { return entryRef{v.Backup, v.Path, v.Entry.ID} }
