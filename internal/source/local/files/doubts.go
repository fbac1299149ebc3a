package files

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tidemark-backup/tidemark/internal/source/local/files/ignore"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// maxDoubts is enough to set a list of patterns right, and keeps a thousand folders from each adding one.
const maxDoubts = 5

// doubts collects the signs that the exclusions do not do what was meant.
type doubts struct {
	// cases has an element for each of the admin's own patterns that excludes.
	cases []*caseCheck

	mu    sync.Mutex
	found []string
}

// caseCheck finds a pattern that matches nothing, and would in another letter case.
type caseCheck struct {
	text          string
	exact, folded ignore.Rules
	hit, nearMiss atomic.Bool
}

func newDoubts(patterns []string) *doubts {
	d := new(doubts)
	for _, text := range patterns {
		c := &caseCheck{text: text}
		// The filter has refused a pattern that is not valid.
		if c.exact.Add(text) == nil && c.folded.Add(strings.ToLower(text)) == nil {
			d.cases = append(d.cases, c)
		}
		// The filter also understands this form, which an ignore file cannot have.
		if !strings.HasPrefix(strings.TrimPrefix(text, "!"), "./") {
			d.add(c.exact.Misreadings()...)
		}
	}
	return d
}

func (d *doubts) add(texts ...string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, text := range texts {
		// The first in order are kept, so that the workers' turns do not matter.
		if at, known := slices.BinarySearch(d.found, text); !known && text != "" {
			d.found = slices.Insert(d.found, at, text)
			d.found = d.found[:min(len(d.found), maxDoubts)]
		}
	}
}

// saw is told of each entry that is listed.
func (d *doubts) saw(path []string, isDir bool) {
	var folded []string
	for _, c := range d.cases {
		if c.hit.Load() {
			continue
		}
		if _, matches := c.exact.Match(path, isDir); matches {
			c.hit.Store(true)
			continue
		}
		for _, name := range path[len(folded):] {
			folded = append(folded, strings.ToLower(name))
		}
		if _, matches := c.folded.Match(folded, isDir); matches {
			c.nearMiss.Store(true)
		}
	}
}

// warnings is called once the walk has ended.
func (d *doubts) warnings() (problems []backup.Problem) {
	for _, c := range d.cases {
		if c.nearMiss.Load() && !c.hit.Load() {
			d.add(fmt.Sprintf("the pattern %s matches nothing, but would in another letter case: patterns are case-sensitive", c.text))
		}
	}
	for _, text := range d.found {
		problems = append(problems, backup.Problem{Message: strings.ToValidUTF8(text, "?")})
	}
	return problems
}
