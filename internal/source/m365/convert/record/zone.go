package record

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // Windows machines and bare containers have no zone files
)

// Zone is a time zone and the name by which Graph knows it.
type Zone struct {
	*time.Location
	Name string
}

// UTC stands in for a zone that is not known.
var UTC = Zone{time.UTC, "UTC"}

// loadedZones maps a name to its Zone.
var loadedZones sync.Map

// FindZone takes a Windows or an IANA name. For any other it returns UTC.
func FindZone(name string) (z Zone, known bool) {
	if loaded, ok := loadedZones.Load(name); ok {
		return loaded.(Zone), true
	}
	iana, windows := windowsZones[name]
	switch {
	case name == "UTC" || strings.EqualFold(name, "tzone://Microsoft/Utc"):
		return UTC, true
	case !windows && !strings.Contains(name, "/"):
		return UTC, false
	case !windows:
		iana = name
	}
	location, err := time.LoadLocation(iana)
	if err != nil {
		return UTC, false
	}
	z = Zone{location, name}
	loadedZones.Store(name, z)
	return z, true
}

// FirstRuleYear is the year from which on all programs are taken to know a zone's rules alike.
const FirstRuleYear = 2000

// Unambiguous reports whether t's local time can mean only t. That is not so near a
// change of the clocks, nor in years whose rules are in doubt.
func (z Zone) Unambiguous(t time.Time) bool {
	if t.Year() <= FirstRuleYear || IsNever(t) {
		return false
	}
	_, before := t.Add(-2 * time.Hour).In(z.Location).Zone()
	_, after := t.Add(2 * time.Hour).In(z.Location).Zone()
	return before == after
}

// statedZones lists the known ones among the zones that an event names.
func (e *Event) statedZones() (zones []Zone) {
	names := []string{e.OriginalStartTimeZone}
	if e.Recurrence != nil {
		names = append(names, e.Recurrence.Range.RecurrenceTimeZone)
	}
	for _, name := range slices.Compact(names) {
		if z, known := FindZone(name); known {
			zones = append(zones, z)
		}
	}
	return zones
}

// Zone returns the zone in which the stored event is written and repeats.
func (d *Document) Zone() (z Zone, known bool) { return d.Event.ZoneOf(d.inferredZone) }

// ZoneOf returns the zone that was inferred for the event, or else the first that it names.
func (e *Event) ZoneOf(inferred string) (z Zone, known bool) {
	if z, known := FindZone(inferred); known {
		return z, true
	}
	if stated := e.statedZones(); len(stated) > 0 {
		return stated[0], true
	}
	return UTC, false
}

// WindowsZones returns the names of all Windows time zones, sorted.
func WindowsZones() []string { return slices.Sorted(maps.Keys(windowsZones)) }

// commonZones are tried first when a zone is inferred.
var commonZones = []string{
	"UTC", "W. Europe Standard Time", "GMT Standard Time", "Eastern Standard Time", "Central Standard Time",
	"Pacific Standard Time", "AUS Eastern Standard Time", "New Zealand Standard Time", "Tokyo Standard Time",
}

// NeedsZone reports whether the event is a series whose zone has to be inferred.
// That is so when it names no zone that we know, as is usual for invitations
// from other systems, or names two.
func (e *Event) NeedsZone() bool {
	return e.Recurrence != nil && !e.IsAllDay && len(e.statedZones()) != 1
}

// InferZone returns the name of the first zone in which the occurrences of a
// series keep the time of day of its start, and fall on the days of its pattern.
// The name is empty if there is no such zone.
func (e *Event) InferZone(start time.Time, occurrences []Event) string {
	starts := []time.Time{start}
	for _, o := range occurrences {
		if t, _, err := o.Span(); err == nil && o.Type == "occurrence" {
			starts = append(starts, t)
		}
	}
	var names []string
	for _, z := range e.statedZones() {
		names = append(names, z.Name)
	}
	names = slices.Concat(names, commonZones, WindowsZones())
	var fallback string
	for _, name := range names {
		z, _ := FindZone(name)
		if !e.repeatsIn(z, starts) {
			continue
		}
		if start.In(z.Location).Format(time.DateOnly) == e.Recurrence.Range.StartDate {
			return name
		}
		fallback = cmp.Or(fallback, name)
	}
	return fallback
}

func (e *Event) repeatsIn(z Zone, starts []time.Time) bool {
	p, clock := e.Recurrence.Pattern, starts[0].In(z.Location).Format(time.TimeOnly)
	return !slices.ContainsFunc(starts, func(t time.Time) bool {
		t = t.In(z.Location)
		switch {
		case t.Format(time.TimeOnly) != clock:
			return true
		case strings.HasPrefix(p.Type, "absolute"):
			return t.Day() != min(int(p.DayOfMonth), DaysIn(t))
		}
		return p.Type != "daily" && !slices.Contains(p.DaysOfWeek, dayName(t))
	})
}

// DaysIn returns the length of t's month.
func DaysIn(t time.Time) int { return time.Date(t.Year(), t.Month()+1, 0, 0, 0, 0, 0, time.UTC).Day() }
