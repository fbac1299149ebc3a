package timeline

import (
	"strings"

	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Tally counts changes, in the order of TallyKinds.
type Tally [4]int64

// TallyKinds are the kinds of change that a Tally counts.
var TallyKinds = [...]Kind{Added, Changed, Moved, Deleted}

// TallyOf counts nothing for a first backup, which would dwarf every one after it.
func TallyOf(b backup.Backup) Tally {
	if b.Base == "" {
		return Tally{}
	}
	return Tally{b.Stats.Added, b.Stats.Changed, b.Stats.Moved, b.Stats.Deleted}
}

// Add counts another tally in.
func (t *Tally) Add(other Tally) {
	for kind, count := range other {
		t[kind] += count
	}
}

// Total is the sum of all kinds.
func (t Tally) Total() int64 { return t[0] + t[1] + t[2] + t[3] }

func (t Tally) String() string {
	var parts []string
	for i, n := range t {
		if n > 0 {
			parts = append(parts, human.Number(n)+" "+string(TallyKinds[i]))
		}
	}
	if len(parts) == 0 {
		return "no change"
	}
	return strings.Join(parts, ", ")
}
