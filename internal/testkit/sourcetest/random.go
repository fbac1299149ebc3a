package sourcetest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Mutator changes a World at random, and the same way for the same seed. It
// draws from few names, so that swaps and re-creations are common.
type Mutator struct {
	world  World
	random *rand.Rand
	// folder says for each path whether it is a folder.
	folder map[string]bool
	writes int
}

// NewMutator starts with an empty world.
func NewMutator(world World, seed uint64) *Mutator {
	return &Mutator{world: world, random: rand.New(rand.NewPCG(seed, 0)), folder: map[string]bool{}}
}

// Steps makes n changes.
func (m *Mutator) Steps(n int) {
	for range n {
		switch existing, roll := m.existing(), m.random.IntN(100); {
		case existing == "" || roll < 25:
			m.create(m.vacant(""), false)
		case roll < 42:
			m.create(m.vacant(""), true)
		case roll < 55:
			if !m.folder[existing] {
				m.create(existing, false)
			}
		case roll < 76:
			m.move(existing, m.vacant(existing))
		case roll < 84:
			m.swap(existing, m.existing())
		case roll < 92:
			m.delete(existing)
		default:
			m.delete(existing)
			m.create(existing, m.random.IntN(2) == 0)
		}
	}
}

func (m *Mutator) paths() []string { return slices.Sorted(maps.Keys(m.folder)) }

func (m *Mutator) existing() string {
	if paths := m.paths(); len(paths) > 0 {
		return paths[m.random.IntN(len(paths))]
	}
	return ""
}

func inside(p, folder string) bool { return p == folder || strings.HasPrefix(p, folder+"/") }

// vacant returns a free path that is not inside outside.
func (m *Mutator) vacant(outside string) string {
	parents := append(slices.DeleteFunc(m.paths(), func(p string) bool { return !m.folder[p] || inside(p, outside) }), "")
	parent := parents[m.random.IntN(len(parents))]
	for n := m.random.IntN(4); ; n++ {
		p := path.Join(parent, "n"+strconv.Itoa(n))
		if _, taken := m.folder[p]; !taken {
			return p
		}
	}
}

func (m *Mutator) create(p string, folder bool) {
	m.folder[p] = folder
	if folder {
		m.world.Mkdir(p)
		return
	}
	m.writes++
	m.world.Write(p, fmt.Sprintf("write %04d", m.writes))
}

func (m *Mutator) move(from, to string) {
	m.world.Move(from, to)
	for _, p := range m.paths() {
		if inside(p, from) {
			m.folder[to+p[len(from):]] = m.folder[p]
			delete(m.folder, p)
		}
	}
}

func (m *Mutator) swap(a, b string) {
	if !inside(a, b) && !inside(b, a) {
		m.move(a, "spare")
		m.move(b, a)
		m.move("spare", b)
	}
}

func (m *Mutator) delete(target string) {
	m.world.Delete(target)
	maps.DeleteFunc(m.folder, func(p string, _ bool) bool { return inside(p, target) })
}

// Property runs series of random changes and backups, with the seeds from 1 up.
// Each backup has to equal the world, when it is made and at the series' end.
// Seeds says how many of the series are run.
func Property(t *testing.T, series int, traits Traits, fresh func(t *testing.T, seed uint64) World) {
	eachSeed(t, series, func(t *testing.T, s *Series, seed uint64) {
		w := fresh(t, seed)
		m := NewMutator(w, seed)
		var backups []backup.Backup
		var wants []testenv.Contents
		for round := range rounds {
			m.Steps(stepsIn(round, m.random))
			backups, wants = append(backups, s.Backup(w.Source())), append(wants, w.Want())
			traits.check(s, backups[round], wants[round])
		}
		for i, b := range backups[:rounds-1] {
			traits.check(s, b, wants[i])
		}
	})
}

// rounds is how many backups a series has.
const rounds = 4

// stepsIn is how many changes come before a backup. The first gets more, to have something to change.
func stepsIn(round int, random *rand.Rand) int { return 1 + random.IntN(12) + 10*max(0, 1-round) }

func eachSeed(t *testing.T, series int, run func(t *testing.T, s *Series, seed uint64)) {
	series = testenv.Seeds(series)
	// A repository that is never maintained slows down with each commit.
	const perRepository = 50
	for first := 1; first <= series && !t.Failed(); first += perRepository {
		t.Run(fmt.Sprint("from ", first), func(t *testing.T) {
			h := New(t)
			for seed := uint64(first); seed < uint64(min(first+perRepository, series+1)); seed++ {
				t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { run(t, h.Series(t), seed) })
			}
		})
	}
}
