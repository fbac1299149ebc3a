package drive

import (
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

const (
	// MinVersionsBudget is the price of listing one file's versions and fetching one of them.
	MinVersionsBudget = graph.UnitsList + graph.UnitsItem
	// defaultShare is the part of a day's units that versions get: one in five.
	defaultShare = 5
	// leastForARun is what a run gets however soon it follows another.
	leastForARun = 1000
	day          = 24 * time.Hour
)

// allowance is the resource units that one run may spend on earlier versions, in all its drives.
type allowance struct {
	mu           sync.Mutex
	limit, spent int
}

// accrue gives the run the part of a day's units that has come due since a drive was last backed
// up with versions. So hourly runs spend about as much in a day as one nightly run does.
func (a *allowance) accrue(daily int, last time.Time) {
	due := int(float64(daily) * float64(min(time.Since(last), day)) / float64(day))
	a.mu.Lock()
	defer a.mu.Unlock()
	a.limit = max(a.limit, due, min(daily, leastForARun))
}

// grant gives the runs of one span of time their part of a day's units.
func (a *allowance) grant(daily int, span time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.limit = max(MinVersionsBudget, int(float64(daily)*float64(min(span, day))/float64(day)))
}

func (a *allowance) left() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.limit - a.spent
}

// take reports whether that many units were left.
func (a *allowance) take(units int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.spent+units > a.limit {
		return false
	}
	a.spent += units
	return true
}

// spend counts units that have been used already or, if they are negative, were not needed.
func (a *allowance) spend(units int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.spent += units
}
