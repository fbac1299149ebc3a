package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// seenJSON is what the elements of `find --json` and `history --json` share.
type seenJSON struct {
	Source     string            `json:"source"`
	Resource   string            `json:"resource"`
	ResourceID string            `json:"resourceId"`
	Tenant     string            `json:"tenant,omitempty"`
	Host       string            `json:"host,omitempty"`
	Path       string            `json:"path"`
	ID         string            `json:"id"`
	Kind       backup.Kind       `json:"kind,omitempty"`
	Size       int64             `json:"size"`
	Modified   time.Time         `json:"modified"`
	FirstSeen  timeline.Sighting `json:"firstSeen"`
	LastSeen   timeline.Sighting `json:"lastSeen"`
	Deleted    bool              `json:"deleted"`
	Restore    string            `json:"restore"`
	suspectJSON
}

// searchOutput is what `find` and `history` share in showing their results.
type searchOutput struct {
	app   *app
	list  listing
	found int
	// suspects has the first result that each alarm casts doubt on.
	suspects []timeline.Seen
}

func (a *app) newSearchOutput() *searchOutput { return &searchOutput{app: a, list: a.listing()} }

// note counts a result, and returns it as JSON has it.
func (o *searchOutput) note(s timeline.Seen) seenJSON {
	o.found++
	if s.Suspect != nil && !slices.ContainsFunc(o.suspects, func(known timeline.Seen) bool { return known.Suspect.Alarm.Backup == s.Suspect.Alarm.Backup }) {
		o.suspects = append(o.suspects, s)
	}
	return seenJSON{
		Source: s.Source, Resource: s.Resource, ResourceID: s.ResourceID, Tenant: s.Tenant, Host: s.Host,
		Path: names.UTF8(s.Path), ID: s.Entry.ID, Kind: s.Entry.Kind, Size: s.Entry.Size, Modified: s.Entry.Modified,
		FirstSeen: s.FirstSeen, LastSeen: s.LastSeen, Deleted: s.Deleted,
		Restore: o.app.suggested.Command(s.Restore), suspectJSON: o.app.suspectJSON(s.Suspect),
	}
}

// printCommands offers the last good version of a suspect item before the item itself.
func (o *searchOutput) printCommands(indent string, s timeline.Seen) {
	command := func(line string) { o.app.printNames("%s%s\n", indent, o.app.suggested.Command(line)) }
	switch {
	case s.Suspect == nil:
	case s.Suspect.Good == nil:
		o.list.text(indent, "SUSPICIOUS: an alarm is open, and no good backup has this. To restore it anyway:")
	default:
		good := s.Suspect.Good
		o.list.text(indent, fmt.Sprintf("SUSPICIOUS: an alarm is open. The last good version is %s, %s, of %s:", good.Path, human.Bytes(good.Entry.Size), human.Time(good.Time)))
		command(good.Restore)
		o.list.text(indent, "To restore the suspicious version instead:")
	}
	command(s.Restore)
}

// end reports the alarms and what could not be searched, and chooses the exit code.
func (o *searchOutput) end(search timeline.Search, err error, noun string, none error) error {
	a := o.app
	for _, s := range o.suspects {
		alarm := s.Suspect.Alarm
		a.warn("%s %s: backup %s %s\n    to go back: %s", s.Source, a.label(s.Resource, s.ResourceID), alarm.Backup, describeAlarm(alarm.Backup, alarm),
			a.commandToUndo(backup.Backup{Source: s.Source, Resource: s.Resource, ResourceID: s.ResourceID}, alarm))
	}
	for _, lost := range search.Unreadable {
		a.fail(lost)
	}
	switch {
	case err != nil:
		return err
	case len(search.Unreadable) > 0:
		return outcome.Partial.Mark(fmt.Errorf("found %s, but there may be more\nrun `tidemark repo verify`", human.Plural(o.found, noun)))
	case o.found == 0:
		if partial := search.Partial; len(partial) > 0 {
			which := partial[0]
			if len(partial) > 1 {
				which += " and of " + human.Plural(len(partial)-1, "other")
			}
			a.warn("the newest backup of %s could not read everything, so what you look for may be missing from it", which)
		}
		return none
	}
	a.say("Found %s in %s. Times are in %s.", human.Plural(o.found, noun), human.Plural(search.Backups, "backup"), human.Zone(time.Now()))
	return nil
}
