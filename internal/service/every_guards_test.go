package service_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestALeaverWhoIsErasedIsNotNamedAgain(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		s.addDrives(2)
		process := s.start(drives)
		time.Sleep(20 * time.Minute)
		s.With(func(other *service.Service) {
			plan, err := other.PlanErasure(t.Context(), service.ErasureQuery{Kind: driver.User, Names: [][]string{{address(0)}}})
			testenv.Check(t, err)
			testenv.Check(t, other.ApplyErasure(t.Context(), plan))
		})
		s.Tenant.User(address(0)).Delete()
		time.Sleep(20 * time.Minute)
		process.Stop()

		s.wantStates(protected)
		s.With(func(other *service.Service) {
			log, err := other.ReadLog(t.Context(), time.Time{})
			testenv.Check(t, err)
			var summaries string
			for entry := range log.Entries {
				summaries += entry.Summary() + "\n"
			}
			if strings.Contains(summaries, address(0)) || !strings.Contains(summaries, address(1)) {
				t.Errorf("the log says:\n%s", summaries)
			}
		})
	})
}

func TestThePingFailsWhileCyclesTurnAndProtectNothing(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		user := s.Tenant.AddUser(address(0))
		s.start(drives + "[status]\nmax_age = '30min'\n")
		time.Sleep(30 * time.Minute)
		s.wantMessages("every resource was skipped")
		s.wantPings("/ping/fail")

		user.Drive().Write("first.txt", "1")
		time.Sleep(time.Hour)
		s.wantMessages("resolved")
		s.wantPings("/ping/fail", "/ping")

		s.Tenant.Inject(graphtest.Rule{Path: "/delta", Fault: graphtest.Fault{Status: 429, RetryAfter: "1200"}})
		time.Sleep(time.Hour)
		s.wantMessages("a backup has not ended within 30")
		s.wantPings("/ping", "/ping/fail")
	})
}

func TestASingleBackupKeepsTheStateThatWasCurrentUntilThen(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		drive := s.addDrives(1)[0]
		s.configure(drives + "[backup]\nfull_every = '50y'\n[retention]\nkeep_within = '3h'\n")
		process := s.Start(service.DaemonRequest{Every: time.Hour}, service.Shard{})
		time.Sleep(10 * time.Hour)
		process.Stop()
		drive.Write("first.txt", "overwritten")
		s.With(func(other *service.Service) {
			if report := other.Run(t.Context(), service.RunRequest{}); report.ExitCode != 0 {
				t.Fatal(report.Text)
			}
		})
		s.wantBackups(address(0), 2)
	})
}

func TestTheLogKeepsAFaultThatIsOver(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		s.addDrives(2)
		process := s.start(drives)
		time.Sleep(every)
		fault := s.Tenant.Inject(graphtest.Rule{User: s.Tenant.User(address(0)), Fault: graphtest.Fault{Status: 403}})
		time.Sleep(6 * every)
		fault.Remove()
		time.Sleep(6 * every)
		if report := process.Stop(); report.ExitCode != 0 {
			t.Fatal(report.Text)
		}
		s.With(func(other *service.Service) {
			log, err := other.ReadLog(t.Context(), time.Time{})
			testenv.Check(t, err)
			if entries := slices.Collect(log.Entries); entries[len(entries)-1].Outcome != audit.Partial {
				t.Errorf("the log has %+v", entries)
			}
		})
	})
}
