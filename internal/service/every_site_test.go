package service_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/simtime"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

const (
	every  = 5 * time.Minute
	day    = 24 * time.Hour
	drives = "[onedrive]\nusers = ['*']\n"
)

// site is a simulated one whose webhook and ping are listened to.
type site struct {
	*simtime.Site
	t *testing.T

	mu       sync.Mutex
	messages []notify.Report
	pings    []string
	// deaf has the webhook refuse what it is sent.
	deaf bool
}

func simulate(t *testing.T, test func(*testing.T, *site)) {
	if !simtime.Isolated(t) {
		return
	}
	s := new(site)
	listener := httptest.NewServer(s)
	defer listener.Close()
	simtime.Run(t, func(t *testing.T, simulated *simtime.Site) {
		s.Site, s.t = simulated, t
		for _, channel := range []string{"hook", "ping"} {
			testenv.Check(t, os.WriteFile(s.Path(channel), []byte(listener.URL+"/"+channel), 0o600))
		}
		test(t, s)
	})
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var message notify.Report
	switch {
	case r.Method == http.MethodGet:
		s.pings = append(s.pings, r.URL.Path)
	case s.deaf || json.NewDecoder(r.Body).Decode(&message) != nil:
		w.WriteHeader(http.StatusForbidden)
	default:
		s.messages = append(s.messages, message)
	}
}

func (s *site) setDeaf(deaf bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deaf = deaf
}

func (s *site) configure(tables string) {
	s.Configure(tables + "\n[notify]\nwebhook_url_file = 'hook'\nping_url_file = 'ping'\n")
}

func (s *site) start(tables string) simtime.Process {
	s.configure(tables)
	return s.Start(service.DaemonRequest{Every: every, Metrics: true}, service.Shard{})
}

func address(n int) string { return fmt.Sprintf("user%d@example.test", n) }

func (s *site) addDrives(n int) (all []*graphtest.Drive) {
	for i := range n {
		drive := s.Tenant.AddUser(address(i)).Drive()
		drive.Write("first.txt", address(i))
		all = append(all, drive)
	}
	return all
}

// wantMessages takes those since the last call. Each has to hold its text.
func (s *site) wantMessages(texts ...string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	var got []string
	for _, message := range s.messages {
		got = append(got, message.Text)
	}
	s.messages = nil
	if !slices.EqualFunc(got, texts, strings.Contains) {
		s.t.Fatalf("the webhook got %q, want %q", got, texts)
	}
}

// wantPings takes those since the last call, and compares them with repeats left out.
func (s *site) wantPings(paths ...string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	got := slices.Compact(s.pings)
	s.pings = nil
	if !slices.Equal(got, paths) {
		s.t.Fatalf("the pings were %q, want %q", got, paths)
	}
}

func (s *site) backups(name string) (list []engine.Saved) {
	s.With(func(other *service.Service) {
		var err error
		list, err = other.Timeline().Engine.List(s.t.Context(), engine.Query{Resources: []string{name}})
		testenv.Check(s.t, err)
	})
	return list
}

func (s *site) wantBackups(name string, n int) []engine.Saved {
	s.t.Helper()
	list := s.backups(name)
	if len(list) != n {
		s.t.Fatalf("%s has %d backups, want %d; printed: %q", name, len(list), n, s.Printed())
	}
	return list
}

// wantStates checks the status that another process sees, in the order of its rows.
func (s *site) wantStates(states ...status.State) *status.Report {
	s.t.Helper()
	report := s.Status()
	var got []status.State
	for _, resource := range report.Resources {
		got = append(got, resource.Condition)
	}
	if !slices.Equal(got, states) {
		s.t.Fatalf("the resources are %q, want %q; printed: %q", got, states, s.Printed())
	}
	return report
}
