package store_test

import (
	"hash/fnv"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

type fault int

const (
	fails fault = iota
	landsLate
	landsTwice
	losesReply
	wrongBytes
	falseNotFound
	emptyListing
	staleListing
	pausesInListing
	pausesBefore
	pausesAfter
	killed
	faultKinds
)

var faultNames = [faultKinds]string{
	"failure", "late write", "repeated write", "lost reply", "wrong bytes", "false not-found",
	"empty listing", "stale listing", "pause in a listing", "pause before a call", "pause after a call", "kill",
}

// weather is what one process meets. The zero value is calm.
type weather struct {
	// chance is that of each fault in any call.
	chance [faultKinds]float64
	// aimed are met for sure, if the process gets as far as their call.
	aimed []aimedFault
}

type aimedFault struct {
	fault fault
	kind  callKind
	// number counts the calls of that kind from 1.
	number uint64
}

// turningPoints are the calls at which the order of events matters most.
var turningPoints = []callKind{
	{"put", "s"}, {"put", "q"}, {"put", "xz.probe."}, {"put", "xn"}, {"put", "xz.condemned."},
	{"list", "x"}, {"list", ""}, {"delete", "p"}, {"delete", "q"},
}

// faultsOf are those that a call can meet, apart from failing, pausing and a kill.
var faultsOf = map[string][]fault{
	"put": {landsLate, landsTwice, losesReply}, "delete": {landsLate, landsTwice, losesReply},
	"list": {emptyListing, staleListing, staleListing, pausesInListing}, "get": {wrongBytes, falseNotFound},
}

// climate is what one seed draws its weather from. Each seed leaves out some
// faults and repeats others, since those then have the room to meet in deeper ways.
type climate struct {
	faults     []fault
	favourites []aimedFault
	// calm is the share of processes that meet no fault.
	calm float64
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func newClimate(random *rand.Rand) climate {
	c := climate{faults: []fault{pausesBefore}, calm: 0.3 + 0.3*random.Float64()}
	for f := range faultKinds {
		if random.IntN(2) == 0 {
			c.faults = append(c.faults, f)
		}
	}
	for range 5 {
		kind := pick(random, slices.Concat(turningPoints, []callKind{{"put", "s"}, {"put", "xn"}, {"get", "q"}, {"get", "q"}, {"get", "xn"}})...)
		f := pick(random, faultsOf[kind.verb]...)
		if kind.verb != "get" && random.IntN(2) == 0 {
			f = pick(random, pausesBefore, pausesBefore, pausesAfter)
		}
		c.favourites = append(c.favourites, aimedFault{fault: f, kind: kind})
	}
	return c
}

func (c climate) draw(random *rand.Rand) (w weather) {
	switch {
	case random.Float64() < c.calm:
	case random.IntN(4) == 0:
		// It is stopped on the way to its commit, when what it has seen is most out of date.
		w.aimed = []aimedFault{{pausesBefore, pick(random, []callKind{{"put", "s"}, {"put", "s"}, {"put", "q"}, {"put", "xn"}}...), 1}}
		if random.IntN(2) == 0 {
			w.aimed = append(w.aimed, aimedFault{pick(random, staleListing, pausesAfter), callKind{"list", "x"}, 2 + random.Uint64N(2)})
		}
	case random.IntN(3) == 0:
		for range 1 + random.IntN(3) {
			w.chance[pick(random, c.faults...)] = 0.03 + 0.12*random.Float64()
		}
	default:
		for range 1 + random.IntN(2) {
			aimed := pick(random, c.favourites...)
			aimed.number = pick[uint64](random, 1, 1, 1, 2, 2, 3, 4)
			if aimed.kind.verb == "get" {
				aimed.number = 1 + random.Uint64N(16)
			}
			w.aimed = append(w.aimed, aimed)
		}
	}
	return w
}

// callKind groups calls whose order is the same in every run of a seed, although
// a process makes some side by side.
type callKind struct{ verb, file string }

// kindOfFile is the part of a file's name that is not random.
func kindOfFile(id blob.ID) string {
	name := string(id)
	switch {
	case strings.Contains(name, "."):
		return name[:strings.LastIndexByte(name, '.')+1]
	case strings.HasPrefix(name, "x"):
		return name[:min(len(name), 2)]
	}
	return name[:min(len(name), 1)]
}

// call is one request to the storage.
type call struct {
	process *simProcess
	kind    callKind
	number  uint64
	file    blob.ID
	random  rand.Rand
}

// call does a request unless a fault comes first.
func (p *simProcess) call(verb string, file blob.ID, request func(*call) error) error {
	p.calling.Lock()
	defer p.calling.Unlock()
	kind := callKind{verb, kindOfFile(file)}
	p.calls[kind]++
	hash := fnv.New64a()
	hash.Write([]byte(kind.verb + kind.file))
	c := &call{process: p, kind: kind, number: p.calls[kind], file: file, random: *rand.New(rand.NewPCG(p.seed^hash.Sum64(), p.calls[kind]))}

	p.wait(between(&c.random, time.Millisecond, 200*time.Millisecond))
	if !p.dead.Load() && p.world.spring(kind) {
		// Whoever has woken gets the time to finish.
		p.wait(pick(&c.random, time.Second, time.Minute, time.Minute))
	}
	if c.meets(pausesBefore) {
		p.pause(c.delay())
	}
	if c.meets(killed) {
		p.dead.Store(true)
	}
	switch {
	case p.dead.Load():
		return errKilled
	case c.meets(fails):
		return errStorageFailed
	}
	err := request(c)
	if c.meets(pausesAfter) {
		p.pause(c.delay())
	}
	return err
}

func (c *call) meets(f fault) bool {
	chance := c.process.weather.chance[f]
	// A process reads far more often than it does anything else.
	if c.kind.verb == "get" {
		chance /= 8
	}
	if slices.Contains(c.process.weather.aimed, aimedFault{f, c.kind, c.number}) {
		chance = 1
	}
	if c.process.dead.Load() || c.random.Float64() >= chance {
		return false
	}
	c.process.metFault = true
	c.process.world.counts[faultNames[f]]++
	c.process.world.tell("  %s meets %s: %s %q", c.process, faultNames[f], c.kind.verb, c.file)
	return true
}

// spell is a wrong answer that the storage keeps giving for one file or listing.
type spell struct {
	fault fault
	left  int
}

// isUnder is meets for a fault that may be repeated, even to the process's end.
func (c *call) isUnder(f fault) bool {
	spells, name := c.process.spells, string(c.file)
	if s := spells[name]; s != nil && s.left > 0 {
		if s.fault == f {
			s.left--
			c.process.wrongAnswers[c.file]++
		}
		return s.fault == f
	}
	if !c.meets(f) {
		return false
	}
	c.process.wrongAnswers[c.file]++
	spells[name] = &spell{f, pick(&c.random, 0, 0, 1, 3, 1000, 1000)}
	return true
}

// delay is often longer than one of the waits of maintenance, or than all of them.
func (c *call) delay() delay {
	if c.random.IntN(2) == 0 {
		return delay{longest: between(&c.random, 6*day, 14*day), until: pick(&c.random, turningPoints...), skip: c.random.IntN(1 << c.random.IntN(5))}
	}
	limits := []time.Duration{time.Second, time.Hour, day, 2 * day, 4 * day, 6 * day, 9 * day, 14 * day}
	i := c.random.IntN(len(limits) - 1)
	return delay{longest: between(&c.random, limits[i], limits[i+1])}
}

// garble returns a copy with a flipped bit, a run of zeros, or a lost end.
func garble(random *rand.Rand, data []byte, mayShorten bool) []byte {
	data = slices.Clone(data)
	at := random.IntN(len(data))
	switch way := random.IntN(3); {
	case way == 0 && mayShorten:
		return data[:at]
	case way == 1:
		clear(data[at:])
	default:
		data[at] ^= 1 << random.IntN(8)
	}
	return data
}

// damageCache strikes whether or not a process is using the cache.
func (w *world) damageCache(m *simMachine) {
	random := rand.New(rand.NewPCG(w.random.Uint64(), 0))
	w.counts["damaged cache"]++
	w.tell("the cache of %s is damaged", m.name)
	// A change that fails leaves one fault out, which is no failure of the test.
	if random.IntN(5) == 0 {
		_ = os.RemoveAll(m.cacheDir)
		return
	}
	var previous []byte
	_ = filepath.WalkDir(m.cacheDir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || random.IntN(4) > 0 {
			return nil
		}
		data, _ := os.ReadFile(path)
		switch way := random.IntN(4); {
		case way == 0 || len(data) == 0:
			_ = os.Remove(path)
		case way == 1:
			_ = os.WriteFile(path, previous, 0o600)
		default:
			_ = os.WriteFile(path, garble(random, data, true), 0o600)
		}
		previous = data
		return nil
	})
}

// hidePack has every machine find one pack missing for days, as when a disk is
// offline. Several runs then agree on the same wrong answer.
func (w *world) hidePack() {
	packs := w.bucket.list(pick[blob.ID](w.random, "p", "q", "q"))
	if len(packs) == 0 {
		return
	}
	id := pick(w.random, packs...).BlobID
	w.hidden[id] = true
	w.at(w.now+between(w.random, day, 5*day), func() { delete(w.hidden, id) })
	w.counts["hidden pack"]++
	w.tell("the pack %s is hidden", id)
}

// misses reports whether the storage says that the file of a call is not there.
func (c *call) misses() bool {
	if p := c.process; p.world.hidden[c.file] {
		p.metFault = true
		p.wrongAnswers[c.file]++
		return true
	}
	return c.process.world.bucket.files[c.file] == nil || c.isUnder(falseNotFound)
}

// loseIndexFile is true damage, which only a repair puts right.
func (w *world) loseIndexFile() {
	files := slices.DeleteFunc(w.bucket.list("x"), func(file blob.Metadata) bool {
		return !slices.Contains([]string{"xn", "xs", "xr"}, kindOfFile(file.BlobID))
	})
	if len(files) == 0 {
		return
	}
	slices.SortFunc(files, func(a, b blob.Metadata) int { return b.Timestamp.Compare(a.Timestamp) })
	id := files[w.random.IntN(1+w.random.IntN(len(files)))].BlobID
	if w.random.IntN(2) == 0 {
		w.bucket.remove(id, w.now)
	} else {
		w.bucket.put(id, []byte("overwritten"), w.now)
	}
	w.indexHarmed, w.unaudited = true, true
	w.counts["lost index file"]++
	w.tell("the index file %s is lost", id)
}
