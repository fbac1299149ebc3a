package pim

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
)

// ListOccurrences lists those of a series between two times.
func ListOccurrences(ctx context.Context, m outlook.Mailbox, id string, from, to time.Time) ([]record.Event, error) {
	window := url.Values{"startDateTime": {from.UTC().Format(time.RFC3339)}, "endDateTime": {to.UTC().Format(time.RFC3339)}}
	return graph.List[record.Event](ctx, m.Client, m.Request(eventPath(id)+"/instances?"+window.Encode()+
		"&$select=id,type,start,end,isAllDay,originalStartTimeZone&$top="+outlook.PageSize))
}

// dateIn returns the date on which an occurrence starts in the zone z.
func dateIn(z record.Zone, occurrence *record.Event) string {
	start, _, _ := occurrence.Span()
	if !occurrence.IsAllDay {
		start = start.In(z.Location)
	}
	return start.Format(time.DateOnly)
}

// occurrenceOn returns the id of a series' occurrence on a date in the zone z, or "".
func occurrenceOn(ctx context.Context, m outlook.Mailbox, id string, date time.Time, z record.Zone) (string, error) {
	found, err := ListOccurrences(ctx, m, id, date.AddDate(0, 0, -1), date.AddDate(0, 0, 2))
	for i := range found {
		if dateIn(z, &found[i]) == date.Format(time.DateOnly) {
			return found[i].ID, nil
		}
	}
	return "", err
}

const (
	// A series may have no end, so its occurrences are listed for yearsAhead from now.
	yearsAhead = 5
	// windowYears stays below the five years that Graph lists at once.
	windowYears = 4
	// firstListedYear spares the requests for the centuries of a birthday without a year.
	firstListedYear = 1970
)

// withOccurrences is for the clouds that do not give a series' changed and cancelled
// occurrences with it. It works them out from the list of all occurrences, and adds them
// to raw, the series' JSON, as other clouds would.
func withOccurrences(ctx context.Context, m outlook.Mailbox, series *record.Event, raw json.RawMessage) (json.RawMessage, error) {
	start, _, err := series.Span()
	if err != nil || series.Recurrence == nil {
		return nil, errors.New("the series has no readable start or pattern")
	}
	horizon := time.Now().AddDate(yearsAhead, 0, 0)
	due, err := series.Recurrence.DueDates(horizon)
	if err != nil {
		return nil, err
	}
	listed, err := listSeries(ctx, m, series.ID, due)
	if err != nil {
		return nil, err
	}
	zone, _ := series.ZoneOf(series.InferZone(start, listed))

	exceptions, present := []json.RawMessage{}, map[string]bool{}
	for i := range listed {
		if listed[i].Type != "exception" {
			present[dateIn(zone, &listed[i])] = true
			continue
		}
		exception, rawException, err := fetchFields(ctx, m, listed[i].ID, occurrenceFields)
		if err != nil {
			return nil, err
		}
		date, err := series.DueDate(exception, zone)
		if err != nil {
			return nil, err
		}
		series.Lacks = append(series.Lacks, exception.Lacks...)
		exceptions, present[date.Format(time.DateOnly)] = append(exceptions, rawException), true
	}
	cancelled := []string{}
	for _, day := range due {
		date := day.Format(time.DateOnly)
		if !present[date] && day.Year() >= firstListedYear {
			cancelled = append(cancelled, "OID."+series.ID+"."+date)
		}
		delete(present, date)
	}
	// If Exchange reads the pattern otherwise, the dates that it leaves out prove nothing.
	for _, date := range slices.Sorted(maps.Keys(present)) {
		if date < horizon.UTC().Format(time.DateOnly) {
			return nil, fmt.Errorf("the occurrence of %s does not fit the series' pattern", date)
		}
	}

	var fields map[string]json.RawMessage
	if err := json.Unmarshal(raw, &fields); err != nil {
		return nil, err
	}
	var exceptionsErr, cancelledErr error
	fields["exceptionOccurrences"], exceptionsErr = json.Marshal(exceptions)
	fields["cancelledOccurrences"], cancelledErr = json.Marshal(cancelled)
	raw, err = json.Marshal(fields)
	return raw, errors.Join(exceptionsErr, cancelledErr, err)
}

// listSeries lists a series' occurrences on the dates, and up to a year before and after
// them, since the first and the last may have been moved.
func listSeries(ctx context.Context, m outlook.Mailbox, id string, dates []time.Time) (all []record.Event, err error) {
	if len(dates) == 0 {
		return nil, nil
	}
	from, to := dates[0].AddDate(-1, 0, 0), dates[len(dates)-1].AddDate(1, 0, 0)
	from = from.AddDate(max(0, firstListedYear-2-from.Year()), 0, 0)
	met := map[string]bool{}
	for ; from.Before(to); from = from.AddDate(windowYears, 0, 0) {
		found, err := ListOccurrences(ctx, m, id, from, from.AddDate(windowYears, 0, 0))
		if err != nil {
			return nil, err
		}
		for _, o := range found {
			if !met[o.ID] {
				met[o.ID], all = true, append(all, o)
			}
		}
	}
	return all, nil
}
