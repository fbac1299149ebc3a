package mount

import (
	"cmp"
	"context"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// timeName is in UTC, so that names sort and do not depend on who mounts.
const timeName = "2006-01-02T15-04-05Z"

var localRules = names.Rules{UTF8: runtime.GOOS != "linux"}

// index is a folder above the backups.
type index map[string]entry

func (x index) page(_ context.Context, n int) ([]entry, bool, error) {
	if n > 0 {
		return nil, false, nil
	}
	return slices.SortedFunc(maps.Values(x), func(a, b entry) int { return strings.Compare(a.name, b.name) }), true, nil
}

func (x index) lookup(_ context.Context, name string) (*entry, error) {
	if e, found := x[name]; found {
		return &e, nil
	}
	return nil, nil
}

// newIndex arranges backups, given oldest first.
func newIndex(ctx context.Context, backups timeline.Timeline, records []store.Record) (index, error) {
	alarms, err := backups.Engine.OpenAlarms(ctx, records...)
	if err != nil {
		return nil, err
	}
	series, sources := map[engine.Resource][]store.Record{}, index{}
	var newest []store.Record
	holders := map[[2]string]int{}
	for _, record := range slices.Backward(records) {
		resource := engine.ResourceOf(&record)
		series[resource] = append(series[resource], record)
		if len(series[resource]) == 1 {
			newest = append(newest, record)
			holders[[2]string{record.Source, record.Resource}]++
		}
	}
	for _, record := range newest {
		if sources[record.Source].folder == nil {
			sources[record.Source] = entry{name: record.Source, mode: folderMode, modified: record.Time, folder: index{}}
		}
		resources := sources[record.Source].folder.(index)
		name := flatten(record.Resource)
		if holders[[2]string{record.Source, record.Resource}] > 1 {
			// None gets the bare name, which would pass for the only one.
			name += "@" + flatten(cmp.Or(engine.HostOf(record.ResourceID, record.Resource), record.ResourceID))
		}
		_, taken := resources[name]
		name = localRules.Safe(name, record.ResourceID, taken)
		resources[name] = entry{name: name, mode: folderMode, modified: record.Time, folder: timesOf(backups, series[engine.ResourceOf(&record)], alarms[record.ID])}
	}
	return sources, nil
}

// flatten makes one name of an address, a URL or a path.
func flatten(resource string) string {
	if resource == "/" {
		return "root"
	}
	return strings.NewReplacer("/", "_", `\`, "_").Replace(strings.Trim(strings.TrimPrefix(resource, "https://"), "/"))
}

// timesOf lists a resource's backups, given newest first. alarm affects the newest, or is nil.
func timesOf(backups timeline.Timeline, records []store.Record, alarm *engine.OpenAlarm) index {
	times, converter := index{}, backups.Drivers.Of(records[0].Source)
	var name string
	for _, record := range slices.Backward(records) {
		name = record.Time.UTC().Format(timeName)
		if times[name].folder != nil {
			name += "-" + record.ID
		}
		times[name] = entry{name: name, mode: folderMode, modified: record.Time, folder: &stored{in: &snapshot{repo: backups.Engine.Repo(), converter: converter, root: record.Root}}}
		if alarm != nil && alarm.LastGood == record.ID {
			times["last-good"] = link("last-good", times[name])
		}
	}
	times["latest"] = link("latest", times[name])
	return times
}

func link(name string, to entry) entry {
	return entry{name: name, mode: linkMode, modified: to.modified, content: func(context.Context) (content, error) {
		return content{int64(len(to.name)), func(context.Context) (io.ReadSeekCloser, error) { return linkTarget{strings.NewReader(to.name)}, nil }}, nil
	}}
}

type linkTarget struct{ *strings.Reader }

func (linkTarget) Close() error { return nil }
