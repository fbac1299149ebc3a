package e2e

import (
	"fmt"
	"io/fs"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func TestRunFollowsTheTenantAndKeepsWhatLeaversHad(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 2, 1)
	tenant.AddUser("no-drive@example.test")
	configure(m, "[onedrive]")
	m.OK("run")
	m.OK("backup", "create", "onedrive")

	tenant.User("user1@example.test").Delete()
	tenant.AddUser("user3@example.test").Drive().Write("a.txt", "a")
	wantStates(t, m.Run("status", "--json").Want(3, "1 resource has no complete backup"),
		"no-drive skipped 0 0", "user1 protected 2 0", "user2 protected 2 0", "user3 unprotected 0 0")
	m.OK("status", "--offline")

	// What these settings do not select is not theirs to prune.
	m.Write("by-hand/a.txt", "a")
	m.OK("backup", "create", "files", "by-hand")
	m.OK("backup", "create", "files", "by-hand")
	configure(m, "[onedrive]\n[retention]\nkeep_last = 1\nkeep_within = 0")
	if r := runReport(m.OK("run", "--json")); r.Retired != 1 || r.Pruned != 2 || !r.Verification.OK {
		t.Errorf("got %+v", r)
	}
	wantStates(t, m.OK("status", "--json"),
		"by-hand protected 2 0", "no-drive skipped 0 0", "user1 retired 2 0", "user2 protected 1 0", "user3 protected 1 0")
	m.OK("backup", "retire", "--path", "by-hand")
	wantStates(t, m.Run("status", "--json", "--max-age", "1ms").Want(3, "2 resources have no complete backup from the last"),
		"by-hand retired 2 0", "no-drive skipped 0 0", "user1 retired 2 0", "user2 overdue 1 0", "user3 overdue 1 0")
}

func TestSelectionByListPatternGroupAndExclusion(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 6, 1)
	tenant.AddUser("a@sales.example.test").Drive()
	tenant.AddUser("test-b@sales.example.test").Drive()
	tenant.AddUser("no-drive@example.test")
	user := func(n int) *graphtest.User { return tenant.User(fmt.Sprintf("user%d@example.test", n)) }
	tenant.AddGroup("Finance", user(3), user(4), user(5))
	tenant.AddGroup("Contractors", user(4))
	tenant.AddSite("scratch")
	finance := tenant.AddSite("finance")
	m.Write("users.csv", "\ufeffDisplay name;User principal name\r\nTwo, User;USER2@example.test\r\nRoom;no-drive@example.test\r\nGuest;x_y#EXT#@example.test\r\n")
	m.Write("out.txt", "user5@example.test\n")
	const settings = `[sharepoint]
sites = ["*/sites/*"]
exclude = ["*/Scratch/"]
[onedrive]
users = ["user1@example.test", "*@Sales.example.test"]
users_file = "users.csv"
exclude = ["test-*"]
exclude_file = "out.txt"
exclude_groups = ["Contractors"]
`
	configure(m, settings+`groups = ["Finance"]`)
	var got []string
	for _, b := range slices.Concat(m.OK("backup", "create", "onedrive", "--json").Backups(), m.OK("backup", "create", "sharepoint", "--json").Backups()) {
		got = append(got, b.Resource)
	}
	want := []string{"user1@example.test", "a@sales.example.test", "user2@example.test", "no-drive@example.test", "user3@example.test", finance.URL()}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}

	// A group that was renamed must not pass for its members having left.
	configure(m, settings+`groups = ["Accounts"]`)
	m.Run("run").Want(3, "group Accounts", "4 complete")
	wantStates(t, m.OK("status", "--offline", "--json", "--user", "user3@example.test"), "user3 failing 1 1")
	configure(m, settings+`groups = ["Finance"]`)
	m.OK("run")
	m.OK("status")

	m.Write("users.csv", "User principal name\n")
	m.Run("run").Want(3, "users.csv names nothing", "1 complete")
}

func TestBackupCreateCountsFailuresInARow(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drive := driveUsers(tenant, 1, 1)[0]
	create := []string{"backup", "create", "onedrive", "--user", "user1@example.test"}
	m.OK(create...)
	drive.Refuse(403)
	m.Run(create...).Want(1)
	m.With("AZURE_CLIENT_SECRET=wrong").Run(create...).Want(1)
	wantStates(t, m.Run("status", "--json").Want(0, "client secret is wrong"), "user1 failing 1 2")
	drive.Refuse(0)
	m.OK(create...)
	wantStates(t, m.OK("status", "--json"), "user1 protected 2 0")
}

func TestRunNamesAShareThatIsNotMounted(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("healthy/a.txt", "a")
	m.Write("share/b.txt", "b")
	m.Write("share/b.tmp", "scratch")
	configure(m, "[[files]]\npath = 'healthy'\n[[files]]\npath = 'share'\nexclude = ['*.tmp']\n[retention]\nkeep_within = '1ms'")
	m.OK("run")
	testenv.Check(t, os.RemoveAll(m.Path("share")))
	m.Run("run", "--quiet").Want(3, m.Path("share")+" does not exist")
	testenv.Check(t, os.Mkdir(m.Path("share"), 0o755))
	m.Run("run", "--quiet").Want(3, m.Path("share"), "--allow-empty")
	wantStates(t, m.OK("status", "--json"), "healthy protected 1 0", "share failing 1 2")
	m.OK("export", "out", "--path", "share")
	testenv.ReadDir(t, m.Path("out")).Want(t, testenv.Contents{"b.txt": "b"})

	m.Write("share/c.tmp", "scratch")
	if b := m.OK("backup", "create", "files", "share", "--allow-empty", "--json").Backups()[0]; b.Stats.Items != 0 {
		t.Errorf("the exclusion in the settings was not applied: %+v", b.Stats)
	}
	m.OK("run")
}

func TestMaxDurationStopsAtACheckpointAndTheLongestWaitingGoFirst(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	configure(m, "[onedrive]\n[backup]\nresources = 1")
	m.OK("run")
	late := tenant.AddUser("user2@example.test").Drive()
	late.Write("quick.txt", "quick")
	late.Write("slow.txt", "slow")
	tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, Item: "slow.txt", Fault: graphtest.Fault{Stall: time.Hour}})

	// A busy machine needs longer to get as far as the downloads.
	var stopped testenv.Result
	for limit := 2; limit < 60; limit *= 2 {
		stopped = m.Run("run", "--json", "--max-duration", fmt.Sprint(limit, "s")).Want(3, "time limit")
		if made := runReport(stopped).Backups; len(made) > 1 && made[1].Stats.Downloaded > 0 {
			break
		}
	}
	if r := runReport(stopped); r.Counts[backup.Failed] != 2 {
		t.Fatalf("user1 did not wait for user2, who has no backup\n%s", stopped)
	}
	tenant.ClearFaults()
	if b := runReport(m.OK("run", "--json")).Backups[1]; b.Stats.Resumed != 1 || b.Stats.Downloaded != 1 {
		t.Errorf("got %+v, want one item resumed and one downloaded", b.Stats)
	}
}

func TestEveryFailureReachesEveryChannel(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	mon := newMonitor(t, m)
	configure(m, notifySettings+"[onedrive]")
	m.OK("run")
	mon.want("/all?k=1")
	const labels = `{name="tidemark",part="all"}`
	mon.wantMetrics("tidemark_run_success"+labels+" 1", `resource="user1@example.test",source="onedrive"} 0`)

	fails := func(m *testenv.Machine, code int, cause string) {
		t.Helper()
		r := m.Run("run", "--verbose", "--log-format", "json").Want(code, cause)
		posted := mon.want("/hook", "/all/fail?k=1")[0]
		if posted.ExitCode != code || posted.Outcome != "failed" || !strings.Contains(posted.Errors[0], cause) {
			t.Errorf("the webhook got %+v", posted)
		}
		mon.wantMetrics(fmt.Sprint("tidemark_run_exit_code", labels, " ", code))
		testenv.Check(t, os.Remove(m.Path("tidemark.prom")))
		for line := range strings.Lines(r.Stdout + r.Stderr) {
			if !strings.HasPrefix(line, `{"time":`) || strings.Contains(line, hookSecret) || len(tenant.Leaks(line)) > 0 {
				t.Errorf("in the log: %s", line)
			}
		}
	}
	mon.refuse(503, 429)
	fails(m.With("AZURE_CLIENT_SECRET=wrong"), 1, "cannot sign in")
	fails(m.With("TIDEMARK_PASSPHRASE=wrong"), 1, "passphrase is wrong")
	configure(m, "[onedrive]\nusers = oops\n"+notifySettings)
	fails(m, 2, "line 2")

	gone := httptest.NewServer(nil)
	gone.Close()
	m.Write("tidemark.toml", notifySettings+"[onedrive]\n[repository]\ntype = 's3'\nbucket = 'backups'\nendpoint = '"+gone.URL+"'")
	fails(m, 1, "s3://backups")

	// A channel that fails is news for the others.
	configure(m, notifySettings+"webhook_always = true\n[onedrive]")
	mon.refuse(404)
	if r := m.Run("run").Want(3, "the webhook was not told: the server answered 404"); strings.Contains(r.Stderr, hookSecret) {
		t.Error(r)
	}
	mon.want("/all/fail?k=1")
	mon.wantMetrics("tidemark_run_exit_code" + labels + " 3")
}

func TestAnIdleNightAddsLittle(t *testing.T) {
	t.Parallel()
	users := numberFromEnv(t, "TIDEMARK_TEST_USERS", 100)
	tenant, m := driveMachine(t)
	driveUsers(tenant, users, 1)
	configure(m, "[onedrive]\n[backup]\nfull_every = '100y'")
	size := func() (total int64) {
		testenv.Check(t, filepath.Walk(m.Path("repo"), func(_ string, info fs.FileInfo, err error) error {
			if err == nil && !info.IsDir() {
				total += info.Size()
			}
			return err
		}))
		return total
	}
	m.OK("run")
	before := size()
	m.OK("run")
	each := (size() - before) / int64(users)
	t.Logf("%d bytes for each of %d users", each, users)
	if each > 4<<10 {
		t.Error("that is more than 4 KiB")
	}
}
