package e2e

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const shareSettings = "[[files]]\npath = 'share'\n"

// shareMachine has a repository, and a share with two files for its settings to name.
func shareMachine(t *testing.T, settings string) *testenv.Machine {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("share/stays.txt", "stays")
	m.Write("share/lost.txt", "lost")
	configure(m, shareSettings+settings)
	return m
}

func listedIDs(m *testenv.Machine, args ...string) (ids []string) {
	for _, b := range m.OK(append([]string{"backup", "list", "--json"}, args...)...).Backups() {
		ids = append(ids, b.ID)
	}
	return ids
}

func wantListed(t *testing.T, m *testenv.Machine, want ...string) {
	t.Helper()
	if got := listedIDs(m); !slices.Equal(got, want) {
		t.Fatalf("the backups are %q, want %q", got, want)
	}
}

// runOnce returns the id of the first backup of a good run.
func runOnce(m *testenv.Machine) string { return runReport(m.OK("run", "--json")).Backups[0].ID }

func TestAFileLostBetweenTwoRunsOfOneDayComesBack(t *testing.T) {
	m := shareMachine(t, "[retention]\nkeep_daily = 14\nkeep_weekly = 8\nkeep_monthly = 12")
	first := runOnce(m)
	testenv.Check(t, os.Remove(m.Path("share/lost.txt")))
	second := runOnce(m)
	m.OK("backup", "prune", "--dry-run").Want(0, "keep: younger than two days", "delete 0 backups")
	m.OK("backup", "prune", "--yes")
	m.OK("restore", "files", "--backup", first, "--destination", "found", "--file", "lost.txt")
	testenv.ReadDir(t, m.Path("found")).Want(t, testenv.Contents{"lost.txt": "lost"})

	configure(m, shareSettings+"[retention]\nkeep_last = 1\nkeep_within = '0'\nkeep_deleted = '30d'")
	third := runOnce(m)
	wantListed(t, m, first, third)
	m.Run("backup", "details", "--backup", second).Want(1)
	m.OK("backup", "prune", "--keep-last", "1", "--keep-deleted", "1mo", "--dry-run").Want(0, "keep: holds deleted items, until")
	m.OK("backup", "prune", "--keep-deleted", "1ms", "--yes").Want(0, "Using the policy in the settings", "Deleted 1 backup")
	wantListed(t, m, third)
}

func TestABareMMeansMonthsAndEveryoneIsTold(t *testing.T) {
	const remedy = "write mo for months, or min for minutes"
	m := shareMachine(t, notifySettings+"[retention]\nkeep_within = '6m'")
	mon := newMonitor(t, m)
	m.OK("run", "--quiet").Want(0, `keep_within is "6m"`, remedy)
	if posted := mon.want("/hook", "/all?k=1")[0]; posted.Outcome != "warning" || !strings.Contains(posted.Warnings[0], remedy) {
		t.Errorf("the webhook got %+v", posted)
	}
	m.OK("doctor").Want(0, remedy)
	m.OK("backup", "prune", "--dry-run").Want(0, "within 180d", remedy)
	m.OK("backup", "prune", "--keep-within", "1y6M", "--keep-deleted", "2m", "--dry-run").Want(0, "within 545d", "--keep-within is", "--keep-deleted is")
	if r := m.OK("backup", "prune", "--keep-within", "1h30m", "--dry-run").Want(0, "within 90min"); strings.Contains(r.Stderr, "warning") {
		t.Error(r)
	}
}

func TestTheLastGoodBackupStandsForTheDayOfAnAttack(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drive := driveUsers(tenant, 1, 0)[0]
	for i := range 30 {
		drive.Write(fmt.Sprint(i, ".docx"), fmt.Sprint("text ", i))
	}
	night := func() string { return m.OK("backup", "create", "onedrive", "--json").Backups()[0].ID }
	good := night()
	for name := range drive.Files() {
		drive.Write(name, "encrypted "+name)
		drive.Move(name, name+".locked")
	}
	attacked, quiet := night(), night()
	m.OK("rollback", "onedrive", "--backup", good, "--yes")
	m.OK("backup", "clear-alarm", "--backup", attacked).Want(0, "got another extension")

	m.OK("backup", "list").Want(0, "suspicious, alarm cleared: 30 of")
	list := m.OK("backup", "list", "--json").Backups()
	if b := list[1]; b.Suspicious || b.Alarm != "" || !strings.Contains(b.ClearedAlarm, "got another extension") {
		t.Errorf("after clearing: %+v", b)
	}
	m.OK("status", "--offline")
	var plan engine.Pruning
	m.OK("backup", "prune", "--keep-yearly", "1", "--yes", "--json").Decode(&plan)
	wantListed(t, m, good, list[3].ID)
	if !slices.Contains(plan.Keep[0].Reasons, "yearly") || plan.Remove[1].ID != quiet {
		t.Errorf("got %+v", plan)
	}
}

func TestAPathThatDropsTo0BytesFailsAndKeepsItsBackups(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ source, path, file string }{
		"an image":                 {backup.Volume, "disk.img", "disk.img"},
		"a single file":            {backup.Files, "dump.sql", "dump.sql"},
		"a directory of one dump":  {backup.Files, "dumps", "dumps/db/dump.sql"},
		"a directory of bare ones": {backup.Files, "home", "home/user1/gone.txt"},
	} {
		t.Run(name, func(t *testing.T) {
			m := shareMachine(t, fmt.Sprintf("[[%s]]\npath = '%s'\n[retention]\nkeep_last = 1\nkeep_within = 0", c.source, c.path))
			m.Write(c.file, "content")
			m.OK("run")
			good := listedIDs(m, "--path", c.path)
			m.Write(c.file, "")
			if strings.HasSuffix(c.file, "gone.txt") {
				testenv.Check(t, os.Remove(m.Path(c.file)))
			}
			m.Run("run", "--quiet").Want(3, m.Path(c.path)+" is empty", "--allow-empty")
			m.OK("status").Want(0, "failing")
			if left := listedIDs(m, "--path", c.path); !slices.Equal(left, good) {
				t.Errorf("the backups are %q, want %q", left, good)
			}
			m.OK("backup", "create", c.source, c.path, "--allow-empty")
			m.OK("run")
		})
	}
}

var printedDeleteAll = regexp.MustCompile(`tidemark backup delete .* --all`)

func TestDeletingByNameSaysWhatStaysAndHowToRemoveIt(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 2, 1)
	tenant.User("user1@example.test").Mailbox()
	for range 3 {
		m.OK("backup", "create", "onedrive")
	}
	m.OK("backup", "create", "exchange")
	all := listedIDs(m)
	byName := []string{"backup", "delete", "onedrive", "--user", "user1@example.test"}
	m.OK(append(byName, "--dry-run")...).Want(0, "leaves 2 onedrive backups", "Nothing was changed")
	m.OK(append(byName, "--all", "--dry-run")...).Want(0, "delete 3 onedrive backups")
	m.Run(byName...).Want(2, "leaves 2 onedrive backups", "--all", "--yes")
	m.Run(append(byName, "--all")...).Want(2, "--yes")
	m.Run("backup", "delete", "--user", "user1@example.test", "--all", "--yes").Want(2, "2 resources")
	for _, wrong := range []string{"--user=*", "--backup=" + all[0]} {
		m.Run("backup", "delete", wrong, "--all", "--yes").Want(2, "name one user")
	}
	m.Run("backup", "delete", "--user=", "--all", "--yes").Want(2, "--user is empty")
	wantListed(t, m, all...)

	said := m.OK(append(byName, "--yes")...).Stderr
	if before, after, _ := strings.Cut(said, "Deleted the"); !strings.Contains(before, "leaves 2") || !strings.Contains(after, "leaves 2") {
		t.Errorf("it does not say twice what stays:\n%s", said)
	}
	inShell(t, m, printedDeleteAll.FindString(said)+" --yes")
	wantStates(t, m.Run("status", "--offline", "--json"), "user1 protected 1 0", "user2 skipped 0 0", "user1 unprotected 0 0", "user2 protected 3 0")
}

func TestDeletingAllTellsNamesakesApart(t *testing.T) {
	m := shareMachine(t, "")
	other := m.OK("backup", "create", "files", "share", "--host", "web1", "--json").Backups()[0].ID
	for range 3 {
		m.OK("backup", "create", "files", "share", "--host", "web2")
	}
	m.Run("backup", "delete", "--path", "share", "--all", "--yes").Want(2, "web1:", "web2:")
	said := m.OK("backup", "delete", "--path", "share", "--host", "web2", "--yes").Want(0, "leaves 2 files backups").Stderr
	inShell(t, m, printedDeleteAll.FindString(said)+" --yes")
	wantListed(t, m, other)
}

func TestDeletingAllOfASiteByItsID(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	site := tenant.AddSite("finance")
	m.OK("backup", "create", "sharepoint")
	site.Delete()
	tenant.AddSite("finance")
	m.OK("backup", "create", "sharepoint")
	ids := listedIDs(m)
	said := m.Run("backup", "delete", "--site", site.URL(), "--all", "--yes").Want(2, "2 resources").Stderr
	inShell(t, m, printedDeleteAll.FindString(said)+" --yes")
	wantListed(t, m, ids[1])
}

func TestADryRunForeseesWhatTheRunDeletesAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 2, 1)
	m.Write("share/a.txt", "a")
	mon := newMonitor(t, m)
	const sources = shareSettings + "snapshot_command = 'echo >>snapshots'\nsnapshot_path = 'snap'\n[onedrive]\n"
	m.Write("snap/a.txt", "a")
	configure(m, sources)
	m.OK("run", "--dry-run").Want(0, "would back up onedrive user2@example.test", "back up 3 resources", "delete no backup")
	m.OK("run")
	m.OK("run")
	tenant.User("user2@example.test").Delete()
	configure(m, notifySettings+sources+"[retention]\nkeep_last = 2\nkeep_within = 0")

	stored := testenv.ReadDir(t, m.Path("repo"))
	tenant.ResetStats()
	testenv.Check(t, os.Remove(m.Path("snapshots")))
	m.OK("run", "--dry-run").Want(0, "delete 2 backups and keep 4", "these settings do not back it up")
	var forecast struct {
		DryRun    bool
		Backups   []backup.Backup
		Retention engine.Pruning
	}
	m.OK("run", "--dry-run", "--json").Decode(&forecast)
	m.With("AZURE_CLIENT_SECRET=wrong").Run("run", "--dry-run").Want(3, "cannot sign in", "delete 1 backup")
	testenv.ReadDir(t, m.Path("repo")).Want(t, stored)
	mon.want()
	for _, trace := range []string{"tidemark.prom", "snapshots"} {
		if _, err := os.Stat(m.Path(trace)); err == nil {
			t.Errorf("the dry run wrote %s", trace)
		}
	}

	if r := runReport(m.OK("run", "--json")); !forecast.DryRun || len(forecast.Backups) != len(r.Backups) || len(forecast.Retention.Remove) != r.Pruned {
		t.Fatalf("foresaw %+v, and got %+v", forecast, r)
	}
	left := listedIDs(m)
	for _, b := range slices.Concat(forecast.Retention.Remove, forecast.Retention.Keep) {
		if slices.Contains(left, b.ID) != (len(b.Reasons) > 0) {
			t.Errorf("the run did otherwise with %+v", b)
		}
	}
}

func TestPruneWithTheSettingsHasTheScopeAndTheGuardsOfARun(t *testing.T) {
	m := shareMachine(t, "")
	m.Run("backup", "prune").Want(2, "--keep-last", "[retention]")
	m.Write("by-hand/a.txt", "a")
	for range 2 {
		m.OK("run")
		m.OK("backup", "create", "files", "by-hand")
	}
	all := listedIDs(m)
	configure(m, shareSettings+"[retention]\nkeep_last = 1\nkeep_within = 0")
	m.OK("backup", "prune", "--user", "*", "--keep-last", "1", "--yes").Want(0, "Deleted 0 backups")
	m.OK("backup", "prune", "--dry-run").Want(0, "delete 1 backup and keep 3")

	testenv.Check(t, os.Rename(m.Path("repo/p"), m.Path("packs")))
	m.Run("backup", "prune", "--yes").Want(1, "nothing was pruned: the last verification found damage")
	m.OK("backup", "prune", "--dry-run").Want(0, "retention waits")
	wantListed(t, m, all...)
	testenv.Check(t, os.Rename(m.Path("packs"), m.Path("repo/p")))
	m.OK("backup", "prune", "--yes")
	wantListed(t, m, all[1:]...)
}

func TestACheckThatDoesNotFinishHoldsRetentionBack(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	const settings = "[onedrive]\n[verify]\nagainst_source = 1\n"
	configure(m, settings)
	first, second := runOnce(m), runOnce(m)
	configure(m, settings+"[retention]\nkeep_last = 1\nkeep_within = 0")
	for cause, result := range map[string]testenv.Result{
		"time limit":    m.Run("run", "--maintenance-only", "--json", "--max-duration", "1ms"),
		"restore drill": m.With("AZURE_CLIENT_SECRET=wrong").Run("run", "--maintenance-only", "--json"),
	} {
		if r := runReport(result); r.ExitCode == 0 || !strings.Contains(fmt.Sprint(r.Errors), cause) || !strings.Contains(fmt.Sprint(r.Warnings), "retention waits") {
			t.Error(result)
		}
	}
	wantListed(t, m, first, second)
	m.OK("run", "--maintenance-only")
	wantListed(t, m, second)
}
