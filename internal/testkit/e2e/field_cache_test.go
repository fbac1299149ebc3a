package e2e

import (
	"bytes"
	"errors"
	"maps"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// cachedMachine has made a backup of docs through a gate, and read it back.
type cachedMachine struct {
	*testenv.Machine
	*field
	gate *testenv.Gate
	made truths
	last string
	// rewritten counts the files that rewrite has changed.
	rewritten int
}

func (f *field) cachedMachine(t *testing.T, made truths) *cachedMachine {
	t.Parallel()
	c := &cachedMachine{field: f.copyFor(t), gate: f.server.Gate(t), made: maps.Clone(made)}
	c.Machine = machineAt(t, c.gate.Before(c.at))
	c.backUp("first")
	c.export()
	return c
}

func (c *cachedMachine) backUp(name string) {
	c.Write("docs/folder/"+name, name)
	c.last = createLocal(c.Machine, "files", "docs").ID
	c.made[c.last] = testenv.ReadDir(c.t, c.Path("docs"))
}

func (c *cachedMachine) export() {
	out := filepath.Join(c.t.TempDir(), "out")
	c.OK("export", out, "--backup", c.last)
	testenv.ReadDir(c.t, out).Want(c.t, c.made[c.last])
}

// carryOn runs what reads the cache and then destroys, and requires that no backup suffers.
func (c *cachedMachine) carryOn(beforeEach func()) {
	for _, step := range []func(){c.export, func() { c.backUp("second") }, func() { c.OK("repo", "maintenance", "--now", "--yes") }, c.export} {
		beforeEach()
		step()
	}
	newAuditor(c.t, c.at).wantExactly(c.made)
}

// rewrite changes the files in one folder of the cache.
func (c *cachedMachine) rewrite(folder string, change func([]byte) []byte) {
	// Each pack of metadata has a folder of its own.
	paths, _ := filepath.Glob(c.Path("cache/*/" + strings.Replace(folder, "metadata", "metadata/*", 1) + "/*"))
	for _, path := range paths {
		data, err := os.ReadFile(path)
		testenv.Check(c.t, err)
		after := change(bytes.Clone(data))
		testenv.Check(c.t, os.WriteFile(path, after, 0o600))
		if !bytes.Equal(data, after) {
			c.rewritten++
		}
	}
}

func TestADamagedCacheCausesNoDeletionAndIsRebuilt(t *testing.T) {
	f := newField(t, 2)
	made := f.threeBackups()
	packName := regexp.MustCompile(`p[0-9a-f]{32}-s`)
	for name, harm := range map[string]func(*cachedMachine){
		"a bit of a pack's name in the index": func(c *cachedMachine) {
			c.rewrite("indexes", func(index []byte) []byte {
				for _, at := range packName.FindAllIndex(index, -1) {
					index[at[0]+5] ^= 1
				}
				return index
			})
		},
		"zeroed blocks in packs of metadata": func(c *cachedMachine) {
			c.rewrite("metadata", func(pack []byte) []byte {
				clear(pack[:min(len(pack), 4096)])
				return pack
			})
		},
		"empty files, .shards among them": func(c *cachedMachine) {
			folders, _ := filepath.Glob(c.Path("cache/*/*"))
			for _, folder := range folders {
				testenv.Check(c.t, os.WriteFile(filepath.Join(folder, ".shards"), nil, 0o600))
			}
			for _, folder := range []string{"indexes", "metadata"} {
				c.rewrite(folder, func([]byte) []byte { return nil })
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := f.cachedMachine(t, made)
			harm(c)
			if c.rewritten == 0 {
				t.Fatal("the cache had nothing to damage")
			}
			// Each export adds a pack with its entry in the log, which the next one fetches.
			earlier := map[string]bool{}
			for key := range c.server.Objects(t, c.at) {
				earlier[path.Base(key)] = true
			}
			// One command drops what is damaged, and the next fetches it again.
			c.export()
			c.export()
			c.gate.OnRequest(func(p *testenv.Passage) {
				if p.Method == http.MethodGet && !isListing(p) && earlier[p.Blob()] && (p.Blob()[0] == 'q' || strings.HasPrefix(p.Blob(), "xn")) {
					t.Errorf("%s is not in the cache again", p.Blob())
				}
			})
			c.export()
			c.gate.OnRequest(nil)
			c.carryOn(func() { harm(c) })
		})
	}
}

func TestACacheThatIsEmptiedDuringCommandsCostsOnlyTime(t *testing.T) {
	f := newField(t, 2)
	made := f.threeBackups()
	t.Run("at every request", func(t *testing.T) {
		c := f.cachedMachine(t, made)
		var emptied atomic.Int64
		c.gate.OnRequest(func(*testenv.Passage) {
			// The command may be writing to it, and then a part of it stays.
			if _, err := os.Stat(c.Path("cache")); err == nil && os.RemoveAll(c.Path("cache")) == nil {
				emptied.Add(1)
			}
		})
		c.carryOn(func() {})
		if emptied.Load() < 4 {
			t.Errorf("the cache was emptied only %d times", emptied.Load())
		}
	})
	t.Run("its folders cannot be opened", func(t *testing.T) {
		c := f.cachedMachine(t, made)
		folders, _ := filepath.Glob(c.Path("cache/*/*"))
		if len(folders) < 3 {
			t.Fatalf("the cache has the folders %q", folders)
		}
		// Unlike a mode of 0, a link to itself also keeps root out.
		for _, folder := range folders {
			testenv.Check(t, errors.Join(os.RemoveAll(folder), os.Symlink(folder, folder)))
		}
		c.Run("backup", "list").Want(0, "cannot write to the cache")
		c.carryOn(func() {})
	})
}
