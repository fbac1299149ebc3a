// Package simtime runs `tidemark run --every` for days of simulated time.
//
// The scheduler, the service, the engine, the Graph client and the repository are the real ones,
// on the clock of testing/synctest, which moves on whenever all of them wait. Requests go to the
// simulated tenant without a network, and each takes Latency. The repository is a directory, and
// neither it nor computing takes any simulated time.
package simtime

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/all"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Latency is how long Microsoft takes for each request.
const Latency = 150 * time.Millisecond

const childVariable = "TIDEMARK_TEST_SIMULATED"

// Command runs one test of this binary as the process that Isolated would start.
func Command(test string, args ...string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], append([]string{"-test.run=^" + test + "$", "-test.timeout=0"}, args...)...)
	cmd.Env = []string{childVariable + "=" + test, "TZ=UTC", "PATH=" + os.Getenv("PATH"), "TMPDIR=" + os.TempDir()}
	return cmd
}

// IsChild reports whether this process was started for a test by Command.
func IsChild(t *testing.T) bool { return os.Getenv(childVariable) == t.Name() }

// Isolated reports whether the test should go on. If not, it has been run in a process of its
// own, since libraries keep channels in pools and a channel belongs to one simulated clock.
func Isolated(t *testing.T) bool {
	if IsChild(t) {
		return true
	}
	t.Parallel()
	if output, err := Command(t.Name(), "-test.timeout=2m").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return false
}

// Site is a tenant, and a machine with a repository.
type Site struct {
	Tenant *graphtest.Tenant
	Dir    string
	// Passphrase is what the machine opens the repository with.
	Passphrase string
	// OnBackup, if set, is told of each outcome that would be printed.
	OnBackup func(backup.Backup)

	t    *testing.T
	keys store.KeyCache

	mu      sync.Mutex
	printed []string
}

// Run runs a test in simulated time, which begins at the next midnight. It fails if a goroutine
// outlasts the test. Servers have to be started before.
func Run(t *testing.T, test func(*testing.T, *Site)) {
	tenant, err := graphtest.Start(graphtest.Options{})
	testenv.Check(t, err)
	defer tenant.Close()
	s := &Site{Tenant: tenant, Dir: t.TempDir(), Passphrase: testenv.Passphrase}
	midnight := time.Now().Truncate(24 * time.Hour).Add(24 * time.Hour)
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(midnight))
		s.t = t
		testenv.Check(t, store.Init(t.Context(), store.Location{Type: store.Filesystem, Path: s.Path("repo")}, s.Passphrase))
		testenv.Check(t, os.WriteFile(s.Path("secret"), []byte(tenant.Secret), 0o600))
		test(t, s)
	})
}

// Path is that of a file on the machine.
func (s *Site) Path(name string) string { return filepath.Join(s.Dir, name) }

// Configure writes the settings file: the repository, the app, and some tables.
func (s *Site) Configure(tables string) {
	text := fmt.Sprintf("host = 'sample'\ncache_dir = 'cache'\n[repository]\ntype = 'filesystem'\npath = %q\n"+
		"[microsoft]\ntenant_id = %q\nclient_id = %q\nclient_secret_file = 'secret'\nauthority_host = %q\ngraph_url = %q\n%s",
		s.Path("repo"), s.Tenant.ID, s.Tenant.ClientID, s.Tenant.LoginURL, s.Tenant.GraphURL, tables)
	testenv.Check(s.t, os.WriteFile(s.Path("tidemark.toml"), []byte(text), 0o600))
}

func (s *Site) options() (service.Options, error) {
	drivers := all.Drivers()
	drivers[0].Traits().Account.(*m365.Tenant).Transport = s.Tenant.Direct(Latency)
	settings, err := drivers.Schema().Load(s.Path("tidemark.toml"))
	return s.optionsFor(drivers, settings), err
}

func (s *Site) optionsFor(drivers driver.Set, settings *config.Settings) service.Options {
	return service.Options{
		Settings: settings, Drivers: drivers, Secrets: settings.Secrets(), Keys: &s.keys, DateFiles: true,
		Passphrase: func() (string, error) {
			s.mu.Lock()
			defer s.mu.Unlock()
			return s.Passphrase, nil
		},
		Events: events{s}, Log: slog.New(slog.DiscardHandler),
	}
}

// With opens the repository as another process would.
func (s *Site) With(use func(*service.Service)) {
	opts, err := s.options()
	testenv.Check(s.t, err)
	other := service.New(opts)
	testenv.Check(s.t, other.Open(s.t.Context()))
	defer other.Close(s.t.Context())
	use(other)
}

// Status is that of another process, which asks no source.
func (s *Site) Status() (report *status.Report) {
	s.With(func(other *service.Service) {
		var err error
		report, err = other.StatusWith(s.t.Context(), engine.Query{}, 0, nil)
		testenv.Check(s.t, err)
	})
	return report
}

// Process is a run that stays up.
type Process struct {
	*service.Daemon
	// Stop does what SIGTERM does, and returns the last report.
	Stop func() *notify.Report
}

// Start starts a run that is stopped at the end of the test, if not before.
func (s *Site) Start(req service.DaemonRequest, shard service.Shard) Process {
	req.Reload = func() (service.Options, error) {
		opts, err := s.options()
		opts.Shard = shard
		return opts, err
	}
	opts, err := req.Reload()
	testenv.Check(s.t, err)
	daemon, ended := service.NewDaemon(opts, req), make(chan *notify.Report, 1)
	ctx, cancel := context.WithCancel(s.t.Context())
	go func() {
		report, _ := daemon.Run(ctx)
		ended <- report
	}()
	stop := sync.OnceValue(func() *notify.Report {
		cancel()
		return <-ended
	})
	s.t.Cleanup(func() { stop() })
	return Process{daemon, stop}
}

// Printed returns the warnings and errors since the last call.
func (s *Site) Printed() (lines []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	lines, s.printed = s.printed, nil
	return lines
}

type events struct{ *Site }

func (e events) Warned(text string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.printed = append(e.printed, text)
}

func (e events) BackupEnded(b backup.Backup) {
	if e.OnBackup != nil {
		e.OnBackup(b)
	}
}

func (events) Began(service.Task, int) (*engine.Progress, func()) {
	return new(engine.Progress), func() {}
}

func (e events) Failed(err error)                                         { e.Warned(err.Error()) }
func (events) Explain(err error) string                                   { return err.Error() }
func (events) BackupsEnded([]backup.Backup, time.Duration, *driver.Usage) {}
func (events) Missed(backup.Backup)                                       {}
func (events) Retired(status.Dropped)                                     {}
func (events) Verified(engine.Verification)                               {}
func (events) Drilled(drill.Result)                                       {}
func (events) Pruned(*service.Pruning)                                    {}
func (events) Maintained(store.Maintenance)                               {}
func (events) Copied(status.Copied)                                       {}
