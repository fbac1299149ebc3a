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

// weather is the chance of each fault in each call of one process. The zero value is calm.
type weather [faultKinds]float64

// climate is what one seed draws its weather from. Each seed leaves out some
// faults, since the rest then have the room to meet in deeper ways.
type climate struct {
	faults []fault
	// calm is the share of processes that meet no fault.
	calm float64
}

func newClimate(random *rand.Rand) climate {
	c := climate{faults: []fault{pausesBefore}, calm: 0.25 + 0.35*random.Float64()}
	for f := range faultKinds {
		if random.IntN(2) == 0 {
			c.faults = append(c.faults, f)
		}
	}
	return c
}

func (c climate) draw(random *rand.Rand) (w weather) {
	if random.Float64() < c.calm {
		return w
	}
	for range 1 + random.IntN(3) {
		f := c.faults[random.IntN(len(c.faults))]
		w[f] = 0.04 + 0.12*random.Float64()
		if f == emptyListing || f == staleListing || f == pausesInListing {
			w[f] *= 2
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
		return strings.TrimRight(name, "0123456789abcdef")
	case strings.HasPrefix(name, "x"):
		return name[:min(len(name), 2)]
	}
	return name[:min(len(name), 1)]
}

// call is one request to the storage.
type call struct {
	process *simProcess
	verb    string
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
	c := &call{process: p, verb: verb, file: file, random: *rand.New(rand.NewPCG(p.seed^hash.Sum64(), p.calls[kind]))}

	p.wait(between(&c.random, time.Millisecond, 200*time.Millisecond))
	if c.meets(pausesBefore) {
		p.wait(c.delay())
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
		p.wait(c.delay())
	}
	return err
}

func (c *call) meets(f fault) bool {
	chance := c.process.weather[f]
	// A process reads far more often than it does anything else.
	if c.verb == "get" {
		chance /= 8
	}
	if c.process.dead.Load() || c.random.Float64() >= chance {
		return false
	}
	c.process.world.counts[faultNames[f]]++
	c.process.world.tell("  %s meets %s: %s %q", c.process, faultNames[f], c.verb, c.file)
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
		}
		return s.fault == f
	}
	if !c.meets(f) {
		return false
	}
	spells[name] = &spell{f, []int{0, 0, 1, 2, 5, 1000}[c.random.IntN(6)]}
	return true
}

// delay is often longer than one of the waits of maintenance, or than all of them.
func (c *call) delay() time.Duration {
	limits := []time.Duration{time.Second, time.Minute, 2 * time.Hour, 20 * time.Hour, 2 * day, 4 * day, 6 * day, 9 * day}
	i := c.random.IntN(len(limits) - 1)
	return between(&c.random, limits[i], limits[i+1])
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

// loseIndexFile is true damage, which only a repair puts right.
func (w *world) loseIndexFile() {
	files := slices.DeleteFunc(w.bucket.list("x"), func(file blob.Metadata) bool { return !strings.Contains(string(file.BlobID), "_") })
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
