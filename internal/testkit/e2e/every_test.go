//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// stayingUp is a run with --every, seen through its messages and its address.
type stayingUp struct {
	*testenv.Running
	t             *testing.T
	messages, url string
}

func startStayingUp(t *testing.T, m *testenv.Machine) *stayingUp {
	s := &stayingUp{Running: m.Command("run", "--every", "1s", "--listen", "127.0.0.1:0", "--json"), t: t, messages: m.Path("messages")}
	file, err := os.Create(s.messages)
	testenv.Check(t, err)
	defer file.Close()
	s.Stderr = file
	testenv.Check(t, s.Start())
	address := regexp.MustCompile(`Serving (http://[0-9.:]+)/metrics`)
	s.await("its address", func() bool { return address.MatchString(s.said()) })
	s.url = address.FindStringSubmatch(s.said())[1]
	return s
}

func (s *stayingUp) said() string {
	text, err := os.ReadFile(s.messages)
	testenv.Check(s.t, err)
	return string(text)
}

func (s *stayingUp) await(what string, holds func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("gave up waiting for %s\n%s", what, s.said())
		}
	}
}

func (s *stayingUp) get(path string) (code int, body string) {
	reply, err := http.Get(s.url + path)
	testenv.Check(s.t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	testenv.Check(s.t, err)
	return reply.StatusCode, string(text)
}

func (s *stayingUp) metric(name string) float64 {
	_, text := s.get("/metrics")
	found := regexp.MustCompile(`(?m)^tidemark_` + name + `\{.*\} (\S+)$`).FindStringSubmatch(text)
	if found == nil {
		return 0
	}
	value, err := strconv.ParseFloat(found[1], 64)
	testenv.Check(s.t, err)
	return value
}

func (s *stayingUp) awaitStatus(want int) {
	s.t.Helper()
	s.await(fmt.Sprint("/status to answer ", want), func() bool { code, _ := s.get("/status"); return code == want })
}

func TestARunThatStaysUp(t *testing.T) {
	t.Parallel()
	tenant := graphtest.New(t)
	user := tenant.AddUser("user1@example.test")
	user.Drive().Write("a.txt", "1")
	user.Mailbox().Inbox().Generate(1)
	m := testenv.NewMachine(t, tenant.Env()...)
	m.OK(append([]string{"repo", "init"}, testenv.LocationArgs(testenv.StartS3(t).Bucket(t, "continuous", false))...)...)
	m.Write("ledger/march.csv", "rent,900")
	base, err := os.ReadFile(m.Path("tidemark.toml"))
	testenv.Check(t, err)
	settings := string(base) + "\n[onedrive]\nusers = ['*']\n[exchange]\nusers = ['*']\n"
	m.Write("tidemark.toml", settings)

	run := startStayingUp(t, m)
	run.await("the first backups and upkeep", func() bool { return run.metric("upkeep_timestamp_seconds") > 0 })
	user.Drive().Write("b.txt", "2")
	run.await("a backup of the change", func() bool { return run.metric("backups_total") == 3 })

	m.Write("tidemark.toml", settings+"[[files]]\npth = 'ledger'\n")
	testenv.Check(t, run.Process.Signal(syscall.SIGHUP))
	run.awaitStatus(http.StatusServiceUnavailable)
	if code, body := run.get("/healthz"); code != http.StatusOK {
		t.Errorf("a fault has failed the health check: %s", body)
	}
	m.Write("tidemark.toml", settings+"[[files]]\npath = 'ledger'\n")
	testenv.Check(t, run.Process.Signal(syscall.SIGHUP))
	run.awaitStatus(http.StatusOK)
	run.await("a backup of the directory", func() bool { return run.metric("backups_total") >= 4 })
	made := run.metric("backups_total")
	m.Write("ledger/april.csv", "rent,950")
	run.await("another", func() bool { return run.metric("backups_total") > made })

	testenv.Check(t, run.Process.Signal(syscall.SIGTERM))
	var last notify.Report
	run.Result().Want(0).Decode(&last)
	if said := run.said(); last.Outcome != notify.OK || strings.Count(said, "error: ") != 1 || !strings.Contains(said, "Resolved: the settings were not taken over") {
		t.Errorf("it ended with %q, and said:\n%s", last.Text, said)
	}
	var report status.Report
	m.With("TIDEMARK_CACHE_DIR="+m.Path("another")).OK("status", "--json").Decode(&report)
	if mailbox := report.Resources[0]; mailbox.Backups != 1 || mailbox.LastComplete.CurrentAt.IsZero() || report.Counts[status.Protected] != 3 {
		t.Errorf("the mailbox is %+v of %v", mailbox, report.Counts)
	}
}

func TestARunDoesNotStayUpWithWhatCannotWork(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.Run("run", "--every", "0").Want(2, "shorter than a second")
	m.Run("run", "--every", "5m", "--full").Want(2, "--full")
	m.Run("run", "--listen", "127.0.0.1:0").Want(2, "--every")
	m.Run("run", "--every", "5m", "--listen", "9464").Want(2, "HOST:PORT")
	m.Run("run", "--every", "5m", "--config", "a.toml", "--config", "b.toml").Want(2, "more than once")
	m.Run("run", "--every", "5m").Want(2, "no repository")
	m.InitLocal()
	m.With("TIDEMARK_PASSPHRASE=wrong").Run("run", "--every", "5m", "--maintenance-only").Want(1, "passphrase is wrong")
}
