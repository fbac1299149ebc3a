//go:build linux

package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// aheadVariable says how far the clock of buildWithClock's binary is ahead.
const aheadVariable = "TIDEMARK_BENCH_AHEAD"

// buildWithClock builds the program with one change: the repository's clock, by which all
// work falls due, can be set ahead. The released program has no such switch.
func buildWithClock(b *testing.B) (binary string) {
	const anchor = "	if opts.machine == nil {\n"
	dir, original := b.TempDir(), filepath.Join(testenv.Checkout(), "internal", "store", "repo.go")
	source, err := os.ReadFile(original)
	testenv.Check(b, err)
	if strings.Count(string(source), anchor) != 1 {
		b.Fatalf("%s no longer has the line %q once", original, anchor)
	}
	clock := fmt.Sprintf("ahead, _ := time.ParseDuration(os.Getenv(%q))\nopts.Now = func() time.Time { return time.Now().Add(ahead) }\n", aheadVariable)
	changed, overlay := filepath.Join(dir, "repo.go"), filepath.Join(dir, "overlay.json")
	testenv.Check(b, os.WriteFile(changed, []byte(strings.Replace(string(source), anchor, clock+anchor, 1)), 0o600))
	text, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: changed}})
	testenv.Check(b, err)
	testenv.Check(b, os.WriteFile(overlay, text, 0o600))
	binary = filepath.Join(dir, "tidemark")
	cmd := exec.Command("go", "build", "-overlay", overlay, "-o", binary, "./cmd/tidemark")
	cmd.Dir = testenv.Checkout()
	if output, err := cmd.CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, output)
	}
	return binary
}

// nightlyDrive is a drive that `run` backs up, with a usual retention policy.
type nightlyDrive struct {
	*sizedDrive
	reads      *testenv.Reads
	repository string
	clock      int
}

func newNightlyDrive(b *testing.B, server *testenv.S3, files int) *nightlyDrive {
	d := &nightlyDrive{sizedDrive: &sizedDrive{setup: newSetup(b, server), files: files, spec: smallFiles("", files)}}
	d.drive = d.generate(d.spec)
	d.Machine, d.reads = testenv.ColdMachine(b, d.bucket, d.tenant.Env()...)
	repository, err := os.ReadFile(d.Path("tidemark.toml"))
	testenv.Check(b, err)
	d.repository = string(repository)
	return d
}

// night runs the binary a simulated day after the last time, after 10 edits.
func (d *nightlyDrive) night(binary string, readData int) cost {
	d.Write("tidemark.toml", fmt.Sprintf("%s[onedrive]\n[retention]\nkeep_daily = 14\nkeep_weekly = 8\n[verify]\nread_data = %d\n", d.repository, readData))
	editTen(d.drive, d.spec, d.clock)
	ahead := time.Duration(d.clock) * 24 * time.Hour
	d.clock++
	d.tenant.ResetStats()
	return measureAs(d.b, d.With(aheadVariable+"="+ahead.String()), "", "sh", "-c", `exec "$0" run --json > report.json`, binary)
}

// month is the mean of some nights, and what fell due in them.
type month struct {
	nights, listings, turns, collections int
	total, longest                       time.Duration
	read                                 int64
	// listing is the CPU time of the nights with a full listing.
	listing time.Duration
}

func (m *month) add(d *nightlyDrive, binary string, readData int) {
	before := d.reads.Bytes.Load()
	c := d.night(binary, readData)
	d.wantDownloads(10)
	var report notify.Report
	text, err := os.ReadFile(d.Path("report.json"))
	testenv.Check(d.b, err)
	testenv.Check(d.b, json.Unmarshal(text, &report))
	count := func(n *int, happened bool) {
		if happened {
			*n++
		}
	}
	if report.Backups[0].Full {
		m.listings, m.listing = m.listings+1, m.listing+c.CPU
	}
	count(&m.turns, report.Verification.Walked == nil || report.Verification.Walked.InTurn > 0)
	count(&m.collections, report.Maintenance.Collected)
	m.nights, m.total, m.longest, m.read = m.nights+1, m.total+c.CPU, max(m.longest, c.CPU), m.read+d.reads.Bytes.Load()-before
	if testing.Verbose() {
		fmt.Fprintf(os.Stderr, "%d files, night %d: %v, reads %s\n", d.files, m.nights, c, size(d.reads.Bytes.Load()-before))
	}
}

func (m month) mean() float64 { return m.total.Seconds() / float64(m.nights) }

func (m month) meanWithoutListings() float64 {
	return (m.total - m.listing).Seconds() / float64(m.nights-m.listings)
}

func (m month) String() string {
	return fmt.Sprintf("CPU %.2f s a night (the longest %.2f s), reads %s a night", m.mean(), m.longest.Seconds(), size(m.read/int64(m.nights)))
}

// BenchmarkNights has the row about the whole of `run`. It takes 30 nights without the
// read-back sample, and then 30 with it.
func BenchmarkNights(b *testing.B) {
	const nights = 30
	server, binary := testenv.StartS3(b), buildWithClock(b)
	drives := []*nightlyDrive{newNightlyDrive(b, server, 10_000), newNightlyDrive(b, server, sized(1_000_000, 100_000))}
	for _, d := range drives {
		// The first night has the first backup and a whole verification, and the second the first maintenance.
		d.night(binary, 1)
		d.night(binary, 1)
	}
	var months [2][2]month
	for readData := range months {
		for range nights {
			// They take turns, so that a change in the machine's pace hits them alike.
			for i, d := range drives {
				months[readData][i].add(d, binary, readData)
			}
		}
		if m := months[readData][1]; min(m.listings, m.turns, m.collections) == 0 {
			b.Fatalf("%d nights left out a monthly task: %#v", nights, m)
		}
	}
	small, big := months[0][0], months[0][1]
	results.add(b, "The whole of `run` after 10 edits in "+comma(drives[1].files)+" files, over 30 nights",
		fmt.Sprintf("%v. In 10,000 files: %v. Without the night of the full listing: %.2f s and %.2f s. The next 30 nights, with the read-back sample: %v, and %v",
			big, small, big.meanWithoutListings(), small.meanWithoutListings(), months[1][1], months[1][0]),
		atMost("CPU ratio without the sample", big.mean()/small.mean(), 3))
}
