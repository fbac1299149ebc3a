package drive_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// TestEachBackupEqualsTheDriveUnderChurn adds what only drives have: the recycle
// bin, sharing, dead tokens and changes while the feed is read. The series of a
// batch are backed up in one run, which makes them cheap.
func TestEachBackupEqualsTheDriveUnderChurn(t *testing.T) {
	const batch, rounds = 50, 5
	total := testenv.Seeds(200)
	for first := 1; first <= total; first += batch {
		t.Run(fmt.Sprint("from ", first), func(t *testing.T) {
			h, tenant := sourcetest.New(t), graphtest.New(t)
			service := drive.New(signIn(t, tenant), drive.Options{})
			friends := []*graphtest.User{newUser(tenant), newUser(tenant)}
			var all []*churned
			for seed := uint64(first); seed < uint64(min(first+batch, total+1)); seed++ {
				fresh := newOneDrive
				if seed%5 == 0 {
					fresh = newSite
				}
				all = append(all, &churned{
					world: fresh(tenant, service, graphtest.Awkward(seed)), series: h.Series(t),
					seed: seed, random: rand.New(rand.NewPCG(seed, 7)), friends: friends,
				})
			}
			for round := range rounds {
				for _, c := range all {
					c.change(round)
				}
				if round == 2 {
					backUpWhileChanging(t, h, tenant, all)
				}
				for i, b := range backUpAll(t, h, all) {
					all[i].check(t, round, b)
				}
			}
			for _, c := range all {
				for round, b := range c.backups {
					if diff := c.series.Contents(b).Diff(c.wants[round]); diff != "" {
						t.Errorf("seed %d: backup %d differs from the drive as it was:\n%s", c.seed, round, diff)
					}
				}
			}
		})
	}
}

// churned is one series.
type churned struct {
	world
	series  *sourcetest.Series
	seed    uint64
	random  *rand.Rand
	friends []*graphtest.User
	backups []backup.Backup
	wants   []testenv.Contents
}

func (c *churned) change(round int) {
	for _, prefix := range slices.Sorted(maps.Keys(c.drives)) {
		d := c.drives[prefix]
		d.Churn(c.random.Uint64(), 1+c.random.IntN(15)+20*max(0, 1-round))
		tree := d.Tree()
		for range min(c.random.IntN(4), len(tree)) {
			path := tree[c.random.IntN(len(tree))].Path
			switch c.random.IntN(5) {
			case 0:
				d.BreakInheritance(path)
			case 1:
				d.Inherit(path)
			default:
				d.Share(path, graphtest.Grant{Role: []string{"read", "write"}[c.random.IntN(2)], User: c.friends[c.random.IntN(2)]})
			}
		}
		if c.random.IntN(20) == 0 {
			codes := graphtest.ResyncCodes()
			d.ExpireDeltaTokens(codes[c.random.IntN(len(codes))])
		}
	}
}

func backUpAll(t *testing.T, h *sourcetest.Harness, all []*churned) []backup.Backup {
	var jobs []engine.Job
	for _, c := range all {
		jobs = append(jobs, c.series.Job(c.source))
	}
	results, err := h.Backup(t.Context(), jobs, engine.BackupOptions{FullEvery: -1, Parallel: 2})
	testenv.Check(t, err)
	return results
}

// backUpWhileChanging changes each drive between the pages of its feed. Such a
// backup shows no one moment, but has to succeed and lead to a right next one.
func backUpWhileChanging(t *testing.T, h *sourcetest.Harness, tenant *graphtest.Tenant, all []*churned) {
	var mu sync.Mutex
	pages := map[*graphtest.Drive]uint64{}
	tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		mu.Lock()
		defer mu.Unlock()
		if r.Kind == graphtest.KindDelta {
			pages[r.Drive]++
			if pages[r.Drive] <= 6 {
				r.Drive.Churn(pages[r.Drive], 3)
			}
		}
		return nil
	})
	defer tenant.ClearFaults()
	for i, b := range backUpAll(t, h, all) {
		if b.Status != backup.Complete {
			t.Fatalf("seed %d: the backup of a changing drive is %s: %v", all[i].seed, b.Status, b.Errors)
		}
	}
}

// check looks at the details. Contents are compared once all backups are made.
func (c *churned) check(t *testing.T, round int, b backup.Backup) {
	if b.Status != backup.Complete {
		t.Fatalf("seed %d: backup %d is %s: %v", c.seed, round, b.Status, b.Errors)
	}
	c.backups, c.wants = append(c.backups, b), append(c.wants, c.Want())
	entries := c.series.Entries(b)
	for prefix, d := range c.drives {
		if diff := detailsDiff(entries, prefix, d); diff != "" {
			t.Fatalf("seed %d: backup %d: %s", c.seed, round, diff)
		}
	}
}
