//go:build linux

package bench

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/gcpace"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/simtime"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// The simulated tenant's days. A busy user adds a file or gets a message every five minutes on
// average, from 8 to 18 o'clock on every day. Each other user does so once a day, at any hour.
const (
	oneDay             = 24 * time.Hour
	workBegins         = 8 * time.Hour
	workLasts          = 10 * time.Hour
	changesOfBusyUser  = 120
	itemsAtStart       = 10
	unitsInAMinute     = 1250
	unitsInADay        = 1_200_000
	continuousSettings = "[onedrive]\nusers = ['*']\n[exchange]\nusers = ['*']\n[retention]\nkeep_daily = 30\n"
	// storageTime is added to each delay, since opening and committing take no simulated time.
	storageTime = 5 * time.Second
)

var (
	simulatedUsers  = flag.Int("every.users", 0, "users of the simulated days, of whom a tenth are busy (default 1,000, or 50 with -quick)")
	simulatedDays   = flag.Int("every.days", 7, "days of the simulated week")
	simulatedReport = flag.String("every.report", "", "where the process of the simulated days writes its figures")
)

// simulatedDay is what one day took. CPU and memory include the simulated tenant, which shares the process.
type simulatedDay struct {
	// Busy and Quiet have the delay of each change that was made on the day, by its user.
	Busy, Quiet                      []time.Duration
	Units, Requests, Refused, Cycles int
	Polls, Backups                   int64
	CPU                              time.Duration
	// Peak is without what the simulated clock leaks. Leaked is all of that by the day's end.
	Peak, Live, Leaked int64
	// Left is set on the last day, to what is in use once the run has ended: the simulated
	// tenant, and the buffers that libraries keep.
	Left int64
}

func (d simulatedDay) perCycle() float64 { return d.CPU.Seconds() / float64(d.Cycles) }

// BenchmarkEvery has a row for a day and one for a week. Each runs in a process of its own.
func BenchmarkEvery(b *testing.B) {
	users := *simulatedUsers
	if users == 0 {
		users = sized(1000, 50)
	}
	work := fmt.Sprintf("`run --every 5m` for %s users with drives and mailboxes, of whom %s are busy", comma(users), comma(users/10))

	b.Run("day", func(b *testing.B) {
		d := simulate(b, users, 1)[0]
		all := slices.Concat(d.Busy, d.Quiet)
		measured := fmt.Sprintf("%s changes: %.1f%% of the %s by busy users and %.1f%% of the %s by the others within 5 minutes. %s polls, %s backups, %s requests, %s refused",
			comma(len(all)), within(d.Busy), comma(len(d.Busy)), within(d.Quiet), comma(len(d.Quiet)), comma(int(d.Polls)), comma(int(d.Backups)), comma(d.Requests), comma(d.Refused))
		results.add(b, work+", over a simulated day", measured,
			atLeast("per cent within 5 minutes", within(all), 95), atMost("minutes for the slowest", slices.Max(all).Minutes(), 15), upTo("units", d.Units, unitsInADay/2))
	})

	b.Run("week", func(b *testing.B) {
		days := simulate(b, users, *simulatedDays)
		var (
			texts []string
			peak  int64
			all   []time.Duration
		)
		for i, d := range days {
			texts = append(texts, fmt.Sprintf("day %d: %.2f s, %s (%s in use)", i+1, d.perCycle(), size(d.Peak), size(d.Live)))
			peak, all = max(peak, d.Peak), slices.Concat(all, d.Busy, d.Quiet)
		}
		second, last := days[min(1, len(days)-1)], days[len(days)-1]
		measured := fmt.Sprintf("CPU for each cycle, with its share of upkeep, and peak memory. Both include the simulated tenant, which is a part of the %s still in use after the run. The memory is without the %s that the simulated clock leaks. On %s. %.1f%% of changes within 5 minutes, the slowest in %.1f",
			size(last.Left), size(last.Leaked), strings.Join(texts, "; "), within(all), slices.Max(all).Minutes())
		// Flat is taken to mean within a fifth.
		results.add(b, fmt.Sprintf("%s, over %d simulated days", work, len(days)), measured, under("memory", peak, 500*mib),
			atMost("memory of the last day over the second", float64(last.Peak)/float64(second.Peak), 1.2),
			atMost("CPU of a cycle on the last day over the second", last.perCycle()/second.perCycle(), 1.2))
	})
}

// within is the percentage of delays that are at most five minutes.
func within(delays []time.Duration) float64 {
	return 100 * float64(len(slices.DeleteFunc(slices.Clone(delays), func(d time.Duration) bool { return d > 5*time.Minute }))) / float64(len(delays))
}

func simulate(b *testing.B, users, days int) (figures []simulatedDay) {
	report := filepath.Join(b.TempDir(), "days.json")
	cmd := simtime.Command("TestSimulatedDays", fmt.Sprint("-every.users=", users), fmt.Sprint("-every.days=", days), "-every.report="+report)
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	testenv.Check(b, cmd.Run())
	text, err := os.ReadFile(report)
	testenv.Check(b, err)
	testenv.Check(b, json.Unmarshal(text, &figures))
	return figures
}

// growingResource is a drive or a mailbox. Each change adds an item, so a backup's count of items says
// exactly which changes it holds.
type growingResource struct {
	add     func(n int)
	busy    bool
	changes []time.Time
	// committed has, for each change, when the first backup that holds it was committed.
	committed []time.Time
}

// TestSimulatedDays is the process that BenchmarkEvery starts.
func TestSimulatedDays(t *testing.T) {
	if !simtime.IsChild(t) {
		t.Skip("BenchmarkEvery runs this")
	}
	// The command line does the same. It has to run on the real clock.
	gcpace.SpareMemory()
	go gcpace.Run(t.Context())
	simtime.Run(t, func(t *testing.T, site *simtime.Site) {
		var mu sync.Mutex
		resources, byName := populate(site.Tenant, *simulatedUsers)
		site.OnBackup = func(b backup.Backup) {
			mu.Lock()
			defer mu.Unlock()
			for r := byName[b.Source+b.Resource]; int64(len(r.committed)) < b.Stats.Items-itemsAtStart; {
				r.committed = append(r.committed, time.Now())
			}
		}
		site.Tenant.SetLimit(graphtest.Limit{Units: unitsInAMinute, ChargeDownloads: true})
		site.Configure(continuousSettings)
		process := site.Start(service.DaemonRequest{Every: 5 * time.Minute, Metrics: true}, service.Shard{})
		// The first backups and the first upkeep are over before the first day begins.
		time.Sleep(2 * time.Hour)
		if made := process.Standing().Report.Continuous.Backups; made < int64(len(resources)) {
			t.Fatalf("%d first backups of %d resources: %q", made, len(resources), site.Printed())
		}

		began, random, days := time.Now(), rand.New(rand.NewPCG(19, 2)), make([]simulatedDay, *simulatedDays)
		for i := range days {
			days[i] = measureDay(t, site, process, func() { liveADay(resources, random) })
			fmt.Fprintf(os.Stderr, "day %d: %.0f s of CPU, %s, %s in use\n", i+1, days[i].CPU.Seconds(), size(days[i].Peak), size(days[i].Live))
		}
		time.Sleep(time.Hour)
		if report := process.Stop(); report.ExitCode != 0 {
			t.Fatalf("%s: %q", report.Text, site.Printed())
		}
		days[len(days)-1].Left = heapInUse()
		for _, r := range resources {
			if len(r.committed) != len(r.changes) {
				t.Fatalf("the backups of a resource hold %d of its %d changes", len(r.committed), len(r.changes))
			}
			for i, made := range r.changes {
				d, delay := &days[made.Sub(began)/oneDay], r.committed[i].Sub(made)+storageTime
				if r.busy {
					d.Busy = append(d.Busy, delay)
				} else {
					d.Quiet = append(d.Quiet, delay)
				}
			}
		}
		text, err := json.Marshal(days)
		testenv.Check(t, err)
		testenv.Check(t, os.WriteFile(*simulatedReport, text, 0o600))
	})
}

// populate returns each user's drive and mailbox, one after the other.
func populate(tenant *graphtest.Tenant, users int) (resources []*growingResource, byName map[string]*growingResource) {
	byName = map[string]*growingResource{}
	for i := range users {
		address := fmt.Sprintf("user%d@example.test", i)
		owner := tenant.AddUser(address)
		drive, inbox := owner.Drive(), owner.Mailbox().Inbox()
		drive.Generate(smallFiles("", itemsAtStart))
		inbox.Generate(itemsAtStart)
		files := &growingResource{busy: i%10 == 0, add: func(n int) { drive.Write(fmt.Sprintf("work/%d/%d.txt", n/perFolder, n), fmt.Sprint(address, n)) }}
		mail := &growingResource{busy: files.busy, add: func(int) { inbox.Generate(1) }}
		resources, byName[backup.OneDrive+address], byName[backup.Exchange+address] = append(resources, files, mail), files, mail
	}
	return resources, byName
}

// liveADay makes the next 24 hours' changes, each at its time.
func liveADay(resources []*growingResource, random *rand.Rand) {
	type change struct {
		after time.Duration
		to    *growingResource
	}
	began, changes := time.Now(), []change{}
	sinceMidnight := began.Sub(began.Truncate(oneDay))
	for ofUser := range slices.Chunk(resources, 2) {
		count, from, span := 1, time.Duration(0), oneDay
		if ofUser[0].busy {
			count, from, span = changesOfBusyUser, workBegins-sinceMidnight, workLasts
		}
		for range count {
			changes = append(changes, change{from + time.Duration(random.Int64N(int64(span))), ofUser[random.IntN(2)]})
		}
	}
	slices.SortFunc(changes, func(a, b change) int { return began.Add(a.after).Compare(began.Add(b.after)) })
	for _, c := range changes {
		time.Sleep(time.Until(began.Add(c.after)))
		c.to.add(len(c.to.changes))
		c.to.changes = append(c.to.changes, time.Now())
	}
	time.Sleep(time.Until(began.Add(oneDay)))
}

func measureDay(t *testing.T, site *simtime.Site, process simtime.Process, live func()) simulatedDay {
	cpu := func() time.Duration {
		var usage syscall.Rusage
		testenv.Check(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	peak := watchPeak(t)
	site.Tenant.ResetStats()
	before, cpuBefore := *process.Standing().Report.Continuous, cpu()
	live()
	after, stats := *process.Standing().Report.Continuous, site.Tenant.Stats()
	d := simulatedDay{
		Units: stats.Units, Requests: stats.Requests, Refused: stats.Refused, CPU: cpu() - cpuBefore,
		Cycles: after.Cycles - before.Cycles, Polls: after.Polls - before.Polls, Backups: after.Backups - before.Backups,
	}
	d.Peak, d.Live, d.Leaked = peak(), heapInUse(), leaked()
	return d
}

func heapInUse() int64 {
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	return int64(memory.HeapAlloc)
}
