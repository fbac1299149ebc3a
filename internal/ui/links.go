package ui

import (
	"net/url"
	"strconv"
)

// link is the relative address of a route. pairs are names and values, and
// those without a value are left out.
func link(route string, pairs ...string) string { return relink(route, url.Values{}, pairs...) }

// relink is like link, starting from the parameters in query.
func relink(route string, query url.Values, pairs ...string) string {
	values := url.Values{}
	for name := range query {
		if value := query.Get(name); value != "" {
			values.Set(name, value)
		}
	}
	for i := 0; i+1 < len(pairs); i += 2 {
		values.Del(pairs[i])
		if pairs[i+1] != "" {
			values.Set(pairs[i], pairs[i+1])
		}
	}
	if len(values) == 0 {
		return route
	}
	return route + "?" + values.Encode()
}

// entryRef names an entry of a backup. The path finds it without the index of IDs,
// which may be damaged, and the ID tells apart entries that share a path.
type entryRef struct{ Backup, Path, ID string }

// maxLinkedPath keeps an address within what browsers take. The ID finds the rest.
const maxLinkedPath = 4096

func refIn(query url.Values) entryRef {
	return entryRef{query.Get("backup"), query.Get("path"), query.Get("id")}
}

// Link is the address of a route for the entry.
func (s entryRef) Link(route string, pairs ...string) string {
	if len(s.Path) > maxLinkedPath {
		s.Path = ""
	}
	return link(route, append([]string{"backup", s.Backup, "path", s.Path, "id", s.ID}, pairs...)...)
}

// In is the same entry in another backup.
func (s entryRef) In(backup string) entryRef { return entryRef{backup, s.Path, s.ID} }

// pageSize is how many rows a page has.
const pageSize = 100

// pager is one page's part of a list.
type pager struct {
	// The page has the rows from Start up to End. Total is -1 if it is not known.
	Start, End, Total           int
	First, Previous, Next, Last string
}

// startIn is the row that a request asks to begin with.
func startIn(query url.Values) int {
	start, _ := strconv.ParseInt(query.Get("start"), 10, 32)
	return max(0, int(start))
}

func newPager(route string, query url.Values, start, total int) pager {
	last := max(0, total-1) / pageSize * pageSize
	if start >= total {
		start = last
	}
	from := func(row int) string { return relink(route, query, "start", strconv.Itoa(row), "jump", "", "row", "") }
	p := pager{Start: start, End: min(total, start+pageSize), Total: total}
	if start > 0 {
		p.First, p.Previous = from(0), from(max(0, start-pageSize))
	}
	if p.End < total {
		p.Next, p.Last = from(p.End), from(last)
	}
	return p
}

// From is the number of the page's first row.
func (p pager) From() int { return p.Start + 1 }

// pageOf returns the rows that a request asks for.
func pageOf[T any](route string, query url.Values, rows []T) ([]T, pager) {
	p := newPager(route, query, startIn(query), len(rows))
	return rows[p.Start:p.End], p
}
