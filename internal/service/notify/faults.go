package notify

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Fault is something that stays wrong from one cycle to the next.
type Fault struct {
	// Key is the same for as long as it is the same fault.
	Key string
	// Group, if set, is shared by the faults that one outage would cause together.
	Group string
	// Either Text or Backup says what is wrong.
	Text   string
	Backup *backup.Backup
	// Warning says that nothing has failed, and Fatal that the whole has.
	Warning, Fatal bool
	// Certain says that it will not pass by itself, so it is told at once.
	Certain bool
}

// Faults decides what the channels hear of a process that stays up: each fault once it has
// lasted, one outage as one fault however many resources meet it, and the end of each. It reads
// no clock. The zero value is ready.
type Faults struct {
	open map[string]*openFault
	// incidents are the messages of which some fault is still open.
	incidents []*incident
	outages   map[string]*outage
}

type openFault struct {
	Fault
	since, seen time.Time
	told        bool
	// incident is the message that told of it, or of the outage that it came with.
	incident *incident
}

type incident struct{ first Fault }

// outage is the last message about a group, and the first success in that group since.
type outage struct {
	incident     *incident
	told, worked time.Time
}

// Raise notes that a fault was seen, and reports whether it is a new one.
func (f *Faults) Raise(fault Fault, seen time.Time) (isNew bool) {
	if f.open == nil {
		f.open, f.outages = map[string]*openFault{}, map[string]*outage{}
	}
	o, known := f.open[fault.Key]
	if !known {
		o = &openFault{since: seen}
		f.open[fault.Key] = o
	}
	o.Fault, o.seen = fault, seen
	return !known
}

// Clear ends a fault, if it is open.
func (f *Faults) Clear(key string) { delete(f.open, key) }

// Replace makes some faults the only ones whose keys have a prefix, which it adds to theirs.
// It returns those that are new.
func (f *Faults) Replace(prefix string, faults []Fault, seen time.Time) (added []Fault) {
	kept := map[string]bool{}
	for _, fault := range faults {
		fault.Key = prefix + fault.Key
		kept[fault.Key] = true
		if f.Raise(fault, seen) {
			added = append(added, fault)
		}
	}
	for key := range f.open {
		if strings.HasPrefix(key, prefix) && !kept[key] {
			delete(f.open, key)
		}
	}
	return added
}

// Worked notes a success in a group, of work that began at some time.
func (f *Faults) Worked(group string, began time.Time) {
	if o := f.outages[group]; o != nil && o.worked.IsZero() && began.After(o.told) {
		o.worked = began
	}
}

// News returns the faults to tell of, and the first fault of each earlier message that is over.
// A fault that may pass is told once it was first seen before lasting.
func (f *Faults) News(lasting, now time.Time) (begun, over []Fault) {
	active := map[*incident]bool{}
	for _, o := range f.open {
		active[o.incident] = true
	}
	message := new(incident)
	for _, o := range f.sorted() {
		switch out := f.outages[o.Group]; {
		case o.told:
		// Until something of the group has worked again, this says nothing new.
		case out != nil && active[out.incident] && (out.worked.IsZero() || !o.seen.After(out.worked)):
			o.incident = out.incident
		case o.Certain || o.Warning || o.since.Before(lasting):
			o.told, begun = true, append(begun, o.Fault)
			if !o.Warning {
				o.incident = message
			}
		}
	}
	for _, fault := range begun {
		if fault.Group != "" {
			f.outages[fault.Group] = &outage{incident: message, told: now}
		}
	}
	f.incidents = slices.DeleteFunc(f.incidents, func(in *incident) bool {
		if !active[in] {
			over = append(over, in.first)
		}
		return !active[in]
	})
	if i := slices.IndexFunc(begun, func(fault Fault) bool { return !fault.Warning }); i >= 0 {
		message.first, f.incidents = begun[i], append(f.incidents, message)
	}
	return begun, over
}

// Open returns the faults that have lasted, oldest first, and whether another may be about to.
// It passes over the one with the key except.
func (f *Faults) Open(except string) (lasting []Fault, doubtful bool) {
	for _, o := range f.sorted() {
		if o.Key == except {
			continue
		}
		if o.told || o.incident != nil {
			lasting = append(lasting, o.Fault)
		} else {
			doubtful = true
		}
	}
	return lasting, doubtful
}

func (f *Faults) sorted() (all []*openFault) {
	for _, o := range f.open {
		all = append(all, o)
	}
	slices.SortFunc(all, func(a, b *openFault) int { return cmp.Or(a.since.Compare(b.since), cmp.Compare(a.Key, b.Key)) })
	return all
}

// AddFaults puts faults among the report's errors, warnings and backups.
func (r *Report) AddFaults(faults []Fault) {
	for _, fault := range faults {
		switch {
		case fault.Backup != nil:
			r.Backups = append(r.Backups, *fault.Backup)
			if fault.Backup.Status == backup.Skipped {
				r.Missed = append(r.Missed, *fault.Backup)
			}
		case fault.Warning:
			r.Warnings = append(r.Warnings, fault.Text)
		default:
			r.Errors = append(r.Errors, fault.Text)
		}
	}
}

// AddResolved names faults that are over, each by the cause that its own message had.
func (r *Report) AddResolved(faults []Fault) {
	for _, fault := range faults {
		var alone Report
		alone.AddFaults([]Fault{fault})
		r.Resolved = append(r.Resolved, alone.cause())
	}
}
