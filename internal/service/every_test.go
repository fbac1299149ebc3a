package service_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const protected = status.Protected

func (s *site) runsInLog() (backups, upkeep int) {
	s.With(func(other *service.Service) {
		log, err := other.ReadLog(s.t.Context(), time.Time{})
		testenv.Check(s.t, err)
		for entry := range log.Entries {
			if entry.Action == audit.Run && entry.Label == "maintenance" {
				upkeep++
			} else if entry.Action == audit.Run {
				backups++
			}
		}
	})
	return backups, upkeep
}

func TestAnUnchangedResourceGetsNoBackupAndStaysCurrent(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		drive := s.addDrives(1)[0]
		s.Tenant.User(address(0)).Mailbox().Inbox().Generate(2)
		s.configure(drives + "[exchange]\nusers = ['*']\n[backup]\nfull_every = '50y'\n[retention]\nkeep_last = 1\n")
		request := service.DaemonRequest{Every: time.Hour, Metrics: true}
		process := s.Start(request, service.Shard{})
		time.Sleep(30 * time.Hour)
		// A restart brings upkeep no sooner.
		process.Stop()
		process = s.Start(request, service.Shard{})
		time.Sleep(30 * time.Hour)

		s.wantBackups(address(0), 2)
		for _, report := range []*status.Report{s.wantStates(protected, protected), process.Standing().State} {
			for _, resource := range report.Resources {
				if b := resource.LastComplete; time.Since(b.Started) < 2*day || time.Since(b.AsOf()) > time.Hour {
					t.Errorf("%s: began %v and is current as of %v, at %v", resource.Source, b.Started, b.AsOf(), time.Now())
				}
			}
		}
		if backups, upkeep := s.runsInLog(); backups < 9 || backups > 11 || upkeep != 3 {
			t.Errorf("the log has %d entries of backups and %d of upkeep for two days and a half", backups, upkeep)
		}

		// The old backup was current until now, so retention must not take it for an old one.
		drive.Write("first.txt", "changed")
		time.Sleep(day)
		s.wantBackups(address(0), 3)
		s.wantMessages()
		s.wantPings("/ping")

		process.Stop()
		time.Sleep(2*day + time.Hour)
		s.wantStates(status.Overdue, status.Overdue)
	})
}

func TestBusyResourcesAreAskedMoreOftenAndQuietOnesInTime(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		var busy, quiet, listings atomic.Int64
		boxes := []*graphtest.Mailbox{s.Tenant.AddUser(address(0)).Mailbox(), s.Tenant.AddUser(address(1)).Mailbox()}
		s.Tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
			switch {
			case r.Path == "/v1.0/users":
				listings.Add(1)
			case !strings.HasSuffix(r.Path, "/calendars"):
			case r.User == s.Tenant.User(address(0)):
				busy.Add(1)
			default:
				quiet.Add(1)
			}
			return nil
		})
		var stored atomic.Int64
		s.OnBackup = func(backup.Backup) { stored.Add(1) }
		s.start("[exchange]\nusers = ['*']\n")
		time.Sleep(time.Minute)
		within := func(limit time.Duration, box *graphtest.Mailbox) {
			t.Helper()
			before := stored.Load()
			box.Inbox().Generate(1)
			time.Sleep(limit)
			if stored.Load() != before+1 {
				t.Fatalf("a message is in no backup after %v", limit)
			}
		}
		within(3*every, boxes[0])
		busy.Store(0)
		quiet.Store(0)
		for range 24 {
			within(every, boxes[0])
		}
		if busy.Load() != 30 || quiet.Load() != 10 || listings.Load() != 3 {
			t.Errorf("in two hours: %d polls of the busy mailbox, %d of the quiet one, %d listings of users", busy.Load(), quiet.Load(), listings.Load())
		}
		within(3*every, boxes[1])
	})
}

func TestTeamsAreAskedOnceADayAlsoAcrossRestarts(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		s.Tenant.Teams.AddTeam("Sample", s.Tenant.AddUser(address(0)))
		s.configure("[teams]\nteams = ['*']\n")
		var polls int64
		for range 5 {
			process := s.Start(service.DaemonRequest{Every: time.Hour}, service.Shard{})
			time.Sleep(11 * time.Hour)
			polls += process.Stop().Continuous.Polls
		}
		if polls != 3 {
			t.Errorf("the team was asked %d times in 55 hours", polls)
		}
		s.wantStates(protected)
	})
}

func TestAFirstBackupOfDaysHoldsUpNeitherOthersNorUpkeep(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		all := s.addDrives(2)
		for i := range 1000 {
			all[0].Write(fmt.Sprintf("large/%d.txt", i), fmt.Sprint(i))
		}
		s.Tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, User: s.Tenant.User(address(0)), Fault: graphtest.Fault{Stall: 100 * time.Second}})
		s.configure(drives + "[backup]\nresources = 1\nparallel = 1\ncheckpoint_every = '2h'\nfull_every = '50y'\n")
		request := service.DaemonRequest{Every: time.Hour}
		process := s.Start(request, service.Shard{})
		time.Sleep(25 * time.Hour)
		all[1].Write("second.txt", "2")
		time.Sleep(time.Hour)
		s.wantBackups(address(1), 2)
		if report := s.wantStates(status.Unprotected, protected); report.Verification == nil || report.Maintenance.IsZero() {
			t.Errorf("upkeep has waited: %q", s.Printed())
		}

		stopping := time.Now()
		process.Stop()
		if took := time.Since(stopping); took > time.Second {
			t.Errorf("stopping took %v", took)
		}
		if failures := s.Status().Resources[0].Failures; failures > 0 {
			t.Errorf("stopping counts as %d failures", failures)
		}
		s.Start(request, service.Shard{})
		time.Sleep(4 * time.Hour)
		if b := s.wantBackups(address(0), 1)[0]; b.Stats.Resumed < 900 || b.Stats.Items != 1001 {
			t.Errorf("the backup did not carry on: %+v", b.Stats)
		}
		s.wantMessages()
	})
}

func TestAnOutageOfMicrosoftIsToldOnceAndSoIsItsEnd(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		all := s.addDrives(40)
		process := s.start(drives)
		time.Sleep(10 * time.Minute)
		s.wantPings("/ping")

		outage := s.Tenant.Inject(graphtest.Rule{Fault: graphtest.Fault{Status: 500}})
		all[0].Write("second.txt", "2")
		time.Sleep(3 * time.Hour)
		s.wantMessages("500")
		s.wantPings("/ping/fail")
		s.wantStates(slices.Repeat([]status.State{status.Failing}, 40)...)
		if process.Stuck() > 0 || process.Standing().Report.ExitCode != 1 {
			t.Errorf("stuck for %v, with %+v", process.Stuck(), process.Standing().Report)
		}

		outage.Remove()
		time.Sleep(30 * time.Minute)
		s.wantMessages("ok; resolved")
		s.wantStates(slices.Repeat([]status.State{protected}, 40)...)
		s.wantBackups(address(0), 2)
		s.wantPings("/ping/fail", "/ping")
	})
}

func TestAnOutageOfTheStorageIsToldOnceEvenIfTheWebhookIsDownAtFirst(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		drive := s.addDrives(1)[0]
		process := s.start(drives)
		time.Sleep(10 * time.Minute)
		testenv.Check(t, os.Rename(s.Path("repo"), s.Path("away")))
		drive.Write("second.txt", "2")
		time.Sleep(2 * time.Hour)
		s.wantMessages("failed: ")
		s.wantPings("/ping", "/ping/fail")
		if printed := s.Printed(); len(printed) != 1 || process.Stuck() > 0 {
			t.Errorf("stuck for %v, and printed %q", process.Stuck(), printed)
		}

		s.setDeaf(true)
		testenv.Check(t, os.Rename(s.Path("away"), s.Path("repo")))
		time.Sleep(3 * every)
		s.wantBackups(address(0), 2)
		s.setDeaf(false)
		time.Sleep(3 * every)
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.messages) == 0 || len(s.messages[0].Resolved) != 1 {
			t.Errorf("the end of the outage was not sent again: %+v", s.messages)
		}
	})
}

func TestALastingFaultHidesNeitherAnotherNorAnAlarm(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		all := s.addDrives(3)
		for i := range 30 {
			all[2].Write(fmt.Sprintf("%d.docx", i), fmt.Sprint(i))
		}
		s.start(drives + "[status]\nmax_age = '1h'\n")
		time.Sleep(2 * time.Hour)

		all[0].Write("keygen.exe", "bad")
		s.Tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, Item: "keygen.exe", Fault: graphtest.Fault{Status: 403}})
		time.Sleep(30 * time.Minute)
		s.wantMessages("partial: onedrive user0")
		// The complete backup was current until the change, and the partial one is not made again and again.
		s.wantStates(status.Failing, protected, protected)
		time.Sleep(time.Hour)
		s.wantStates(status.Overdue, protected, protected)
		s.wantBackups(address(0), 2)

		// A fault that passes by itself is not told.
		blip := s.Tenant.Inject(graphtest.Rule{User: s.Tenant.User(address(1)), Fault: graphtest.Fault{Status: 400}})
		for blip.Hits() == 0 {
			time.Sleep(time.Minute)
		}
		time.Sleep(time.Minute)
		blip.Remove()
		time.Sleep(3 * every)
		s.wantMessages()

		all[1].Refuse(403)
		time.Sleep(time.Hour)
		s.wantMessages("onedrive user1")

		for i := range 30 {
			all[2].Move(fmt.Sprintf("%d.docx", i), fmt.Sprintf("%d.locked", i))
		}
		for len(s.backups(address(2))) == 1 {
			time.Sleep(time.Minute)
		}
		time.Sleep(time.Minute)
		s.wantMessages("this backup is suspicious")
		time.Sleep(time.Hour)
		s.wantMessages()
	})
}

func TestNewSettingsAreTakenOverAndWrongOnesAreToldOnce(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		all := s.addDrives(2)
		process := s.start("[onedrive]\nusers = ['user0@example.test']\n")
		time.Sleep(time.Minute)

		s.configure("[onedrive]\nuser = 7\n")
		for range 2 {
			process.Reload()
			time.Sleep(every)
		}
		all[0].Write("second.txt", "2")
		time.Sleep(3 * every)
		s.wantMessages("the old ones still apply")

		s.configure("[onedrive]\nusers = ['user1@example.test']\n")
		s.wantBackups(address(0), 2)
		process.Reload()
		time.Sleep(time.Minute)
		s.wantStates(status.Deselected, protected)
		all[0].Write("third.txt", "3")
		time.Sleep(3 * every)
		s.wantMessages("no longer backed up: onedrive user0@example.test; resolved")
		s.wantBackups(address(0), 2)
	})
}

func TestBackupsOutliveAChangeOfThePassphrase(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		drive := s.addDrives(1)[0]
		s.start(drives)
		time.Sleep(time.Minute)
		s.With(func(other *service.Service) {
			testenv.Check(t, other.Timeline().Engine.Repo().ChangePassphrase(t.Context(), "another sample"))
		})
		drive.Write("second.txt", "2")
		time.Sleep(3 * every)
		s.wantMessages("passphrase has been changed")

		s.Passphrase = "another sample"
		s.wantBackups(address(0), 2)
		time.Sleep(every)
		s.wantMessages("ok; resolved")
	})
}

func TestExpiredTokensAndFullListingsCostOneListingEach(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		drive := s.addDrives(1)[0]
		var listings atomic.Int64
		s.Tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
			if strings.HasSuffix(r.Path, "/root/delta") && r.Query.Get("token") == "" {
				listings.Add(1)
			}
			return nil
		})
		process := s.start(drives + "[backup]\nfull_every = '50y'\n")
		time.Sleep(time.Minute)
		drive.ExpireDeltaTokens("")
		time.Sleep(time.Hour)
		s.wantBackups(address(0), 1)
		if listings.Load() != 2 {
			t.Errorf("%d listings for a first backup and one dead token", listings.Load())
		}
		drive.Write("second.txt", "2")
		time.Sleep(3 * every)
		if b := s.wantBackups(address(0), 2)[1]; b.Stats.Items != 2 || listings.Load() != 2 {
			t.Errorf("after %d listings: %+v", listings.Load(), b.Stats)
		}

		drive.DeleteSilently("second.txt")
		s.configure(drives + "[backup]\nfull_every = '2h'\n")
		process.Reload()
		time.Sleep(4 * time.Hour)
		list := s.backups(address(0))
		if last := list[len(list)-1]; len(list) < 4 || len(list) > 5 || !last.Full || last.Stats.Items != 1 {
			t.Errorf("%d backups after four hours of a full listing in every two, the last %+v", len(list), last.Backup)
		}
	})
}

func TestShardsAndAProcessForUpkeepShareTheWork(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		s.addDrives(6)
		s.configure(drives + "[status]\nmax_age = '2h'\n[backup]\nfull_every = '50y'\n")
		request := service.DaemonRequest{Every: time.Hour}
		first, second := s.Start(request, service.Shard{Index: 0, Of: 2}), s.Start(request, service.Shard{Index: 1, Of: 2})
		time.Sleep(3 * time.Hour)
		if report := s.wantStates(slices.Repeat([]status.State{protected}, 6)...); report.Verification != nil {
			t.Error("a shard has verified")
		}
		request.MaintenanceOnly = true
		upkeep := s.Start(request, service.Shard{})
		time.Sleep(25 * time.Hour)
		if _, times := s.runsInLog(); times != 2 || s.Status().Verification == nil || upkeep.Stop().Continuous.Polls != 0 {
			t.Errorf("upkeep ran %d times in 25 hours", times)
		}
		if a, b := first.Stop().Continuous.Backups, second.Stop().Continuous.Backups; a == 0 || b == 0 || a+b != 6 {
			t.Errorf("the shards made %d and %d backups", a, b)
		}
		s.wantMessages()
	})
}
