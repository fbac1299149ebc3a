package export

import (
	"fmt"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// foldedNames keeps the names of one folder distinct where neither letter case nor
// the composition of accents counts, as on Windows and macOS.
type foldedNames struct{ taken sync.Map }

// claim returns name or, if another entry has its like, a suffixed one and a note.
// Entries arrive in any order, so Lookalike decides where it can: then each run gives
// the same names. It cannot for names that a conversion has made alike.
func (f *foldedNames) claim(name string, s source.Stored) (string, []string) {
	if !s.Lookalike || name != s.Name {
		if _, clash := f.taken.LoadOrStore(match.Fold(name), true); !clash {
			return name, nil
		}
	}
	name = names.Suffixed(name, s.ID)
	return name, []string{fmt.Sprintf("exported as %q, since another name differs from it only in letter case or in how accents are encoded", name)}
}
