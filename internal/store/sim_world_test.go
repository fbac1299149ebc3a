package store_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
)

const day = 24 * time.Hour

var simStart = time.Date(2031, time.March, 3, 0, 0, 0, 0, time.UTC)

// world is one seed's repository, its machines and its clock. Only one process
// runs at a time, and the clock moves only when that one calls the storage.
type world struct {
	keys   store.SimKeys
	random *rand.Rand
	bucket *bucket
	// hidden has the packs that are listed and cannot be read.
	hidden map[blob.ID]bool

	now    time.Duration
	events []event
	// yielded says that the running process has ended, or waits for an event.
	yielded chan struct{}
	// ambushes wait for a process to make a call.
	ambushes []*ambush

	machines  []*simMachine
	processes []*simProcess
	climate   climate

	truth
	story []string
	// counts says how often each thing has happened, to show what a run has covered.
	counts map[string]int
}

type event struct {
	at time.Duration
	do func()
}

type simMachine struct {
	name, cacheDir string
	skew           time.Duration
}

func (w *world) tell(format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf("day %7.4f  ", w.now.Hours()/24)+fmt.Sprintf(format, args...))
}

// at keeps events of one moment in the order in which they were added.
func (w *world) at(when time.Duration, do func()) {
	i, _ := slices.BinarySearchFunc(w.events, when+1, func(e event, t time.Duration) int { return cmp.Compare(e.at, t) })
	w.events = slices.Insert(w.events, i, event{when, do})
}

// delay is a time, which may be cut short when another process makes a call.
type delay struct {
	longest time.Duration
	until   callKind
	// skip is how many such calls pass first.
	skip int
}

// ambush is what happens when a delay ends.
type ambush struct {
	delay
	do func()
}

func (w *world) after(d delay, do func()) {
	a := &ambush{d, sync.OnceFunc(do)}
	w.at(w.now+d.longest, func() {
		w.ambushes = slices.DeleteFunc(w.ambushes, func(other *ambush) bool { return other == a })
		a.do()
	})
	if d.until != (callKind{}) {
		w.ambushes = append(w.ambushes, a)
	}
}

// spring ends the delays that wait for a call, and reports whether there were any.
func (w *world) spring(kind callKind) bool {
	before := len(w.ambushes)
	w.ambushes = slices.DeleteFunc(w.ambushes, func(a *ambush) bool {
		if a.until == kind {
			a.skip--
		}
		if a.skip < 0 {
			w.at(w.now, a.do)
		}
		return a.skip < 0
	})
	return len(w.ambushes) < before
}

// runOut returns when nothing is left to happen. After a violation, it kills
// each process that wakes.
func (w *world) runOut() {
	for len(w.events) > 0 {
		next := w.events[0]
		w.events, w.now = w.events[1:], max(w.now, next.at)
		next.do()
	}
}

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}

var errKilled = errors.New("the process was killed")

// simProcess is one command on one machine.
type simProcess struct {
	store.SimBackend
	world   *world
	machine *simMachine
	pid     int
	// random is for the command's own choices, and seed for its faults.
	random  *rand.Rand
	seed    uint64
	weather weather
	began   time.Duration

	// clock is the world's as of the last call, since the process's other goroutines
	// may read it while another process runs.
	clock atomic.Int64
	dead  atomic.Bool
	// lateWrites counts those that have not landed yet.
	lateWrites atomic.Int64

	// calling lets one of the process's goroutines call the storage at a time.
	calling  sync.Mutex
	calls    map[callKind]uint64
	spells   map[string]*spell
	metFault bool
	// wrongAnswers counts them for each file and listing.
	wrongAnswers map[blob.ID]int
}

// command is what a process does with the open repository. What it returns is
// the process's report, which nobody sees if the process was killed.
type command func(context.Context, *simProcess, *engine.Engine) (report func(), err error)

// start runs a process until it first waits.
func (w *world) start(m *simMachine, name string, weather weather, work command) {
	if w.violation != nil {
		return
	}
	p := &simProcess{
		world: w, machine: m, pid: len(w.processes) + 1, seed: w.random.Uint64(), weather: weather, began: w.now,
		calls: map[callKind]uint64{}, spells: map[string]*spell{}, wrongAnswers: map[blob.ID]int{},
	}
	p.random = rand.New(rand.NewPCG(p.seed, 0))
	p.clock.Store(int64(w.now))
	w.processes = append(w.processes, p)
	w.tell("%s begins %s", p, name)
	go func() {
		report, err := p.run(work)
		p.calling.Lock()
		if killed := p.dead.Swap(true); !killed {
			w.tell("%s ends %s: %v", p, name, cmp.Or(err, errors.New("done")))
			if err == nil {
				w.counts[name]++
			}
			if report != nil {
				report()
			}
		}
		p.calling.Unlock()
		w.yielded <- struct{}{}
	}()
	<-w.yielded
}

func (p *simProcess) String() string { return fmt.Sprintf("%s/%d", p.machine.name, p.pid) }

func (p *simProcess) now() time.Time {
	return simStart.Add(time.Duration(p.clock.Load()) + p.machine.skew)
}

// settled reports whether the process can no longer change anything.
func (p *simProcess) settled() bool { return p.dead.Load() && p.lateWrites.Load() == 0 }

func (p *simProcess) run(work command) (report func(), err error) {
	ctx, w := context.Background(), p.world
	host := store.SimHost{
		Name: p.machine.name, PID: p.pid, EpochFiles: w.epochFiles, Shrinks: w.shrinks,
		Alive: func(pid int) bool { return !w.processes[pid-1].dead.Load() },
		Sleep: func(d time.Duration) {
			p.calling.Lock()
			defer p.calling.Unlock()
			p.wait(d)
		},
	}
	repo, err := w.keys.Open(ctx, p, host, store.Options{CacheDir: p.machine.cacheDir, Now: p.now})
	if err != nil {
		return nil, err
	}
	// Closing only sweeps the cache, which is slow and need not happen often.
	if p.pid%8 == 0 {
		defer repo.Close(ctx)
	}
	e := engine.New(repo, nil)
	e.UndeleteFor = w.undeleteFor
	return work(ctx, p, e)
}

// wait lets everything happen that is due within some time. It needs p.calling.
func (p *simProcess) wait(d time.Duration) { p.pause(delay{longest: d}) }

func (p *simProcess) pause(d delay) {
	if p.dead.Load() {
		return
	}
	w := p.world
	if until := w.now + d.longest; len(w.events) == 0 || w.events[0].at > until {
		w.now = until
	} else {
		woken := make(chan struct{})
		w.after(d, func() {
			close(woken)
			<-w.yielded
		})
		w.yielded <- struct{}{}
		<-woken
	}
	p.clock.Store(int64(w.now))
	if w.violation != nil {
		p.dead.Store(true)
	}
}
