package e2e

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const soakFailureRate = 0.05

// weather fails a share of the requests to S3, and kills a process when its
// requests to S3 and Graph have reached a number.
type weather struct {
	mu                      sync.Mutex
	random                  *rand.Rand
	process                 *victim
	untilKill               int
	requests, faults, kills int
}

func (w *weather) request() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.untilKill--
	if w.untilKill == 0 {
		w.process.kill()
	}
}

func (w *weather) storage(p *testenv.Passage) {
	// Most requests are listings of the index, where a kill shows nothing new.
	if p.Writes() {
		w.request()
	}
	w.mu.Lock()
	fault := -1
	w.requests++
	if w.random.Float64() < soakFailureRate {
		fault, w.faults = w.random.IntN(5), w.faults+1
	}
	w.mu.Unlock()
	switch fault {
	case 0:
		p.Refuse(http.StatusServiceUnavailable, "SlowDown")
	case 1:
		p.Apply()
		p.Refuse(http.StatusInternalServerError, "InternalError")
	case 2:
		p.Drop()
	case 3:
		p.Apply()
		p.Drop()
	case 4:
		p.BreakOff()
	}
}

// run reports whether the command ran to its end, which then has to be a success.
func (w *weather) run(m *testenv.Machine, killAt int, args ...string) bool {
	process := newVictim()
	w.mu.Lock()
	w.process, w.untilKill = process, killAt
	w.mu.Unlock()
	result := process.run(m, args...)
	if result.Code == -1 && killAt > 0 {
		w.kills++
		return false
	}
	result.Want(0)
	return true
}

func numberFromEnv(t *testing.T, name string, fallback int) int {
	n, err := strconv.Atoi(cmp.Or(os.Getenv(name), strconv.Itoa(fallback)))
	testenv.Check(t, err)
	return n
}

func TestSoak(t *testing.T) {
	t.Parallel()
	rounds, seed := numberFromEnv(t, "TIDEMARK_TEST_SOAK_ROUNDS", testenv.Sample(4, 8)), uint64(numberFromEnv(t, "TIDEMARK_TEST_SOAK_SEED", 1))
	server, tenant := testenv.StartS3(t), graphtest.New(t)
	at, gate := server.Bucket(t, "soak", false), server.Gate(t)
	testenv.Check(t, store.Init(t.Context(), at, testenv.Passphrase))
	m, audit := machineAt(t, gate.Before(at), tenant.Env()...), newAuditor(t, at)
	drives := map[string]*graphtest.Drive{}
	for i, user := range []string{"user1@example.test", "user2@example.test"} {
		drives[user] = tenant.AddUser(user).Drive()
		drives[user].SetFeed(graphtest.Awkward(seed + uint64(i)))
	}

	random, w := rand.New(rand.NewPCG(seed, 1)), &weather{random: rand.New(rand.NewPCG(seed, 2))}
	gate.OnRequest(w.storage)
	tenant.OnRequest(func(*graphtest.Request) *graphtest.Fault { w.request(); return nil })
	flaky := tenant.Flaky(soakFailureRate, seed)
	// A third of the runs are to be killed, within about as many requests as they make.
	killAt := func(requests int) int { return max(0, random.IntN(3*requests)-2*requests+1) }

	truth, seen := map[[2]string]testenv.Contents{}, map[string]bool{}
	check := func() []engine.Saved {
		list := audit.check(func(b backup.Backup) testenv.Contents { return truth[[2]string{b.Name, b.Resource}] })
		for _, saved := range list {
			seen[saved.ID] = true
		}
		return list
	}
	var (
		prunes, maintenances int
		leaseLeft            bool
	)
	for round := range rounds {
		name := fmt.Sprint("round ", round)
		// A few contents keep coming back, so that backups meet marked garbage.
		large := testenv.NoiseText(byte(random.IntN(6)), 300<<10)
		for user, drive := range drives {
			if _, there := drive.Stat(fmt.Sprint("large ", round-1)); there {
				drive.Delete(fmt.Sprint("large ", round-1))
			}
			drive.Write(fmt.Sprint("large ", round), large)
			drive.Write(name+"/notes/"+user, name)
			drive.Churn(seed, 6)
			truth[[2]string{name, user}] = driveContents(drive, "")
		}
		// The cache also has the note that lets this machine take over a killed run's lease.
		if !leaseLeft && random.IntN(8) == 0 {
			testenv.Check(t, os.RemoveAll(m.Path("cache")))
		}
		finished := w.run(m, killAt(30), "backup", "create", "onedrive", "--name", name, "--checkpoint-every", "300ms")
		made := slices.DeleteFunc(check(), func(s engine.Saved) bool { return s.Name != name })
		if finished && len(made) != len(drives) {
			t.Fatalf("%s succeeded with %d backups", name, len(made))
		}

		chores := prunes + maintenances
		if round%4 == 1 || random.IntN(8) == 0 {
			prunes++
			w.run(m, killAt(4), "backup", "prune", "--keep-last", "2", "--yes")
		}
		if round%4 == 2 || random.IntN(8) == 0 {
			maintenances++
			leaseLeft = !w.run(m, killAt(20), "repo", "maintenance", "--yes", fmt.Sprint("--now=", random.IntN(4) > 0))
		}
		if prunes+maintenances > chores {
			left := check()
			for _, b := range made {
				if !slices.ContainsFunc(left, func(s engine.Saved) bool { return s.ID == b.ID }) {
					t.Fatalf("%s: the newest backup of %s is gone", name, b.Resource)
				}
			}
		}
		if round%20 == 19 {
			audit.wantSound()
			t.Logf("%d rounds", round+1)
		}
	}
	check()
	audit.wantSound()
	w.mu.Lock()
	defer w.mu.Unlock()
	t.Logf("%d rounds: %d backups compared, %d prunes, %d maintenance runs, %d kills; %d of %d S3 requests and %d of %d Graph requests failed",
		rounds, len(seen), prunes, maintenances, w.kills, w.faults, w.requests, flaky.Hits(), tenant.Stats().Requests)
	if len(seen) == 0 || w.faults == 0 || flaky.Hits() == 0 {
		t.Error("the soak has shown nothing")
	}
}
