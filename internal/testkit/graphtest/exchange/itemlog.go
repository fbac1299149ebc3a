package exchange

// itemLog holds the items of one Exchange folder and the order in which they
// changed. A delta token is a position in it, so a round costs what changed.
type itemLog[T any] struct {
	changes    []string // item ids, oldest change first
	slots      map[string]logSlot[T]
	count      int
	tokenEpoch int // tokens of an earlier epoch have expired
	listing    []T // the live items, kept between offset pages
}

type logSlot[T any] struct {
	item T
	// last is the position of the item's newest change, and lastEdit that of
	// its newest change to more than the read state.
	last, lastEdit int
	removed        bool
}

func (l *itemLog[T]) record(id string, s logSlot[T]) {
	if l.slots == nil {
		l.slots = map[string]logSlot[T]{}
	}
	s.last = len(l.changes)
	l.slots[id] = s
	l.changes = append(l.changes, id)
	l.listing = nil
}

// put adds an item or notes that it changed.
func (l *itemLog[T]) put(id string, item T) {
	if s, ok := l.slots[id]; !ok || s.removed {
		l.count++
	}
	l.record(id, logSlot[T]{item: item, lastEdit: len(l.changes)})
}

// putReadState notes a change to the read state alone.
func (l *itemLog[T]) putReadState(id string) { l.record(id, l.slots[id]) }

func (l *itemLog[T]) remove(id string) {
	l.count--
	l.record(id, logSlot[T]{removed: true})
}

// live lists the items, the least recently changed first. Callers must not
// change the slice.
func (l *itemLog[T]) live() []T {
	if l.listing == nil {
		l.listing = make([]T, 0, l.count)
		for i, id := range l.changes {
			if s := l.slots[id]; s.last == i && !s.removed {
				l.listing = append(l.listing, s.item)
			}
		}
	}
	return l.listing
}

// logCursor is what a delta link carries, as JSON. Repositories hold such
// links, so the JSON names cannot change.
type logCursor struct {
	Folder string
	Epoch  int
	Select string
	// From is the log position where the round began, and At is where it goes on.
	From, At int
	// Removals from before FirstRoundStart are not reported.
	FirstRoundStart int `json:"Born"`
	// If Limited is set, the whole round ends after Remaining more entries.
	Remaining int  `json:"Cap"`
	Limited   bool `json:"Capped"`
	// AfterEmpty says that the previous page was an empty one.
	AfterEmpty bool `json:"Rested"`
	// Repeats makes each link of an endless feed a new one.
	Repeats int `json:",omitempty"`
}

type logEntry[T any] struct {
	id                     string
	item                   T
	removed, readStateOnly bool
}

// read returns up to n changes and advances c. done says that the round is over.
func (l *itemLog[T]) read(c *logCursor, n int) (entries []logEntry[T], done bool) {
	for ; c.At < len(l.changes); c.At++ {
		id := l.changes[c.At]
		s := l.slots[id]
		if s.last != c.At || s.removed && c.At < c.FirstRoundStart {
			continue
		}
		if c.Limited && c.Remaining == 0 {
			c.At = len(l.changes)
			break
		}
		if len(entries) == n {
			return entries, false
		}
		c.Remaining--
		entries = append(entries, logEntry[T]{id, s.item, s.removed, !s.removed && s.lastEdit < c.From})
	}
	return entries, true
}
