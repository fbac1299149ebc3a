package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// wantConditions requires lines of source, name and condition.
func wantConditions(t *testing.T, r testenv.Result, want ...string) {
	t.Helper()
	var got []string
	for _, res := range statusReport(r).Resources {
		name := strings.TrimSuffix(res.Name[strings.LastIndexAny(res.Name, `/\`)+1:], "@example.test")
		got = append(got, fmt.Sprint(res.Source, " ", name, " ", res.Condition))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got  %q\nwant %q", got, want)
	}
}

func wantSilence(t *testing.T, r testenv.Result) {
	t.Helper()
	if r.Stdout+r.Stderr != "" {
		t.Errorf("want no output\n%s", r)
	}
}

func TestAListThatIsCutShortReachesEveryChannel(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 4, 1)
	mon, server := newMonitor(t, m), testenv.StartSMTP(t, testenv.SMTPOptions{})
	configure(m, notifySettings+"mail_to = ['admin@example.test']\nsmtp_server = '"+server.Address+"'\n[onedrive]\nusers_file = 'users.txt'")
	m.Write("users.txt", "user1@example.test\nuser2@example.test\nuser3@example.test\nuser4@example.test\n")
	m.OK("doctor", "--test-mail")
	if letters := server.Take(); len(letters) != 1 || letters[0].Subject != "tidemark test (tidemark)" {
		t.Errorf("got the test mail %+v", letters)
	}
	m.OK("run")
	mon.want("/all?k=1")

	m.Write("users.txt", "user1@example.test\n")
	tenant.User("user4@example.test").Delete()
	tenant.AddUser("user5@example.test").Drive()
	const warning = "2 resources still exist and are no longer backed up: onedrive user2@example.test and onedrive user3@example.test"
	m.OK("run", "--dry-run").Want(0, warning)
	m.OK("status", "--quiet").Want(0, warning)
	m.OK("run", "--quiet").Want(0, warning)
	if r := mon.want("/hook", "/all/fail?k=1")[0]; r.Outcome != "warning" || !strings.Contains(r.Text, warning) || !r.Shrunk || len(r.Deselected) != 2 || r.Retired != 3 {
		t.Errorf("the webhook got %+v", r)
	}
	mon.wantMetrics(`tidemark_run_shrunk{name="tidemark",part="all"} 1`, `tidemark_resources{condition="deselected",name="tidemark",part="all"} 2`, `tenant="`+tenant.ID+`"} 1`)
	if letters := server.Take(); len(letters) != 1 || !strings.Contains(letters[0].Subject, warning) || !strings.Contains(letters[0].Body, "- onedrive user3@example.test") {
		t.Errorf("got the mail %+v", letters)
	}

	// The run says it once, and the status until it is confirmed.
	wantSilence(t, m.OK("run", "--quiet"))
	mon.want("/all?k=1")
	offline := m.OK("status", "--offline", "--json").Want(0, warning)
	wantConditions(t, offline, "onedrive user1 protected", "onedrive user2 deselected", "onedrive user3 deselected", "onedrive user4 left")
	wantStates(t, offline, "user1 protected 3 0", "user2 retired 1 0", "user3 retired 1 0", "user4 retired 1 0")
	table := m.With("COLUMNS=80").OK("status").Want(0, "2 deselected, 1 protected, 1 left", "Not selected:  up to 1 more").Stdout
	for line := range strings.SplitSeq(table+m.With("COLUMNS=80").OK("doctor").Stdout, "\n") {
		if len(line) > 80 && !strings.Contains(line, m.Dir) {
			t.Errorf("this line is too wide: %s", line)
		}
	}
	m.Run("status", "--user", "user5@example.test").Want(3, "user5@example.test exists, and is not backed up")

	m.OK("backup", "retire", "--deselected").Want(0, "Retired onedrive user2", "Retired onedrive user3")
	wantSilence(t, m.OK("status", "--quiet"))
	tenant.User("user3@example.test").Delete()
	tenant.AddSite("finance")
	// Only user6 has a mailbox, and only user6 lacks a drive.
	tenant.AddUser("user6@example.test").Mailbox()
	wantConditions(t, m.OK("status", "--not-backed-up", "--json"), "exchange user6 unselected",
		"onedrive user2 retired", "onedrive user5 unselected", "sharepoint finance unselected")
}

func TestEachWayToProtectLessIsAWarning(t *testing.T) {
	t.Parallel()
	const (
		group   = "[onedrive]\ngroups = ['Finance']\n"
		mailbox = "[exchange]\nusers = ['user1@example.test']\n"
		share   = "[[files]]\npath = 'share'\n"
		other   = "[[files]]\npath = 'other'\n"
	)
	tenant, m := driveMachine(t)
	driveUsers(tenant, 2, 1)
	one, two := tenant.User("user1@example.test"), tenant.User("user2@example.test")
	one.Mailbox().Contacts().Add(graphtest.Contact{DisplayName: "Contact One"})
	one.Mailbox().Inbox().Generate(1)
	one.Drive().Write("Videos/a.mp4", "a")
	finance := tenant.AddGroup("Finance", one, two)
	m.Write("share/a.txt", "a")
	m.Write("share/books/b.txt", "b")
	m.Write("other/c.txt", "c")
	night := func(settings, warning string) {
		t.Helper()
		configure(m, settings)
		r := runReport(m.OK("run", "--json"))
		if r.Shrunk != (warning != "") || !strings.Contains(r.Cause, warning) || len(r.Warnings) > 1 {
			t.Fatalf("want %q, got the warnings %q", warning, r.Warnings)
		}
	}
	night(group+mailbox+share+other, "")

	// `backup create` tells no channel, so the next run does.
	finance.Remove(two.User)
	m.OK("backup", "create", "onedrive", "--quiet").Want(0, "no longer backed up: onedrive user2@example.test")
	night(group+mailbox+share+other, "no longer backed up: onedrive user2@example.test")
	night(group+mailbox+share, "no longer backed up: files "+m.Path("other"))
	night(group+mailbox+"exclude_folders = ['Inbox']\n"+share, "Inbox of exchange user1@example.test")
	const narrowed = mailbox + "exclude_folders = ['Inbox']\ndata = ['email']\n"
	night(group+narrowed+share, "such as contacts and 1 other part of exchange")
	const excluding = share + "exclude = ['books', '*.tmp']\n"
	configure(m, group+narrowed+excluding)
	m.OK("backup", "create", "files", "share").Want(0, "left out, although")
	m.OK("backup", "create", "files", "share")
	night(group+narrowed+excluding, "such as books/ of files")
	const unshared = group + "no_sharing = true\n"
	night(unshared+narrowed+excluding, "such as sharing of onedrive")
	night(unshared+"exclude_paths = ['/Videos/']\n"+narrowed+excluding, "such as Videos")
	night(narrowed+excluding, "no longer backed up: onedrive user1@example.test")

	// Neither a new file that an old rule excludes nor a backup by hand is such a way.
	m.Write("share/new.tmp", "scratch")
	m.OK("backup", "create", "files", "share", "--exclude", "books", "--exclude", "*.tmp", "--exclude", "a.txt").Want(0, "left out, although")
	m.OK("backup", "create", "files", "share")
	m.OK("backup", "create", "onedrive", "--user", "*")
	night(narrowed+excluding, "")

	// With nobody left in it, the selection is more likely broken than meant.
	finance.Remove(one.User)
	configure(m, group+narrowed+excluding)
	m.Run("run", "--quiet").Want(3, "nothing is selected for onedrive")
}

func TestManyWhoVanishAtOnceAreAWarning(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 7, 1)
	configure(m, "[onedrive]")
	m.OK("run")
	tenant.Users()[0].Delete()
	wantSilence(t, m.OK("run", "--quiet"))
	for _, user := range tenant.Users()[1:] {
		user.Delete()
	}
	m.OK("run", "--quiet").Want(0, "5 of 6 resources no longer exist")
}

func TestALongListOfDroppedUsersCostsNoLookUpForEach(t *testing.T) {
	t.Parallel()
	const users = 23
	tenant, m := driveMachine(t)
	driveUsers(tenant, users, 1)
	configure(m, "[onedrive]")
	m.OK("run")
	tenant.User("user2@example.test").Delete()
	configure(m, "[onedrive]\nusers = ['user1@example.test']")
	before := tenant.Stats().Requests
	if r := runReport(m.OK("run", "--json")); len(r.Deselected) != users-2 || r.Retired != users-1 {
		t.Errorf("%d are deselected and %d retired", len(r.Deselected), r.Retired)
	}
	if cost := tenant.Stats().Requests - before; cost >= users-2 {
		t.Errorf("that took %d requests", cost)
	}
}

func TestARunThatUsesUpItsTimeStillNoticesWhoIsDropped(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drives := driveUsers(tenant, 3, 1)
	configure(m, "[onedrive]")
	m.OK("run")
	tenant.User("user3@example.test").Delete()
	drives[0].Write("slow.txt", "slow")
	tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, Item: "slow.txt", Fault: graphtest.Fault{Stall: time.Hour}})
	configure(m, "[onedrive]\nusers = ['user1@example.test']")
	// A busy machine needs longer to get as far as the backups.
	for limit := 2; limit < 60; limit *= 2 {
		if len(runReport(m.Run("run", "--json", "--max-duration", fmt.Sprint(limit, "s")).Want(3, "time limit")).Backups) > 0 {
			break
		}
	}
	wantConditions(t, m.OK("status", "--offline", "--json"), "onedrive user1 failing", "onedrive user2 deselected", "onedrive user3 left")
}

func TestEachShardReportsOnlyItsOwnDroppedResources(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 6, 1)
	night := func(settings string) (dropped []string) {
		configure(m, settings)
		for _, shard := range []string{"0/2", "1/2"} {
			for _, d := range runReport(m.OK("run", "--json", "--shard", shard)).Deselected {
				dropped = append(dropped, d.Resource)
			}
		}
		return dropped
	}
	if dropped := append(night("[onedrive]"), night("[onedrive]")...); len(dropped) > 0 {
		t.Errorf("%q were taken for dropped", dropped)
	}
	if dropped := night("[onedrive]\nexclude = ['user4@example.test']"); !slices.Equal(dropped, []string{"user4@example.test"}) {
		t.Errorf("%q were taken for dropped", dropped)
	}
}

func TestARunOfNothingButArchivedResourcesWarns(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drive := driveUsers(tenant, 1, 1)[0]
	configure(m, "[onedrive]")
	m.OK("run")
	drive.Refuse(423)
	const news, nothing = "1 resource is archived or locked", "nothing was backed up"
	// `backup create` tells no channel, so the next run does.
	m.OK("backup", "create", "onedrive").Want(0, news, nothing)
	if r := runReport(m.OK("run", "--json")); !strings.Contains(r.Cause, news) {
		t.Errorf("got the warnings %q", r.Warnings)
	}
	if r := runReport(m.OK("run", "--json")); len(r.Warnings) != 1 || !strings.Contains(r.Cause, nothing) {
		t.Errorf("got the warnings %q", r.Warnings)
	}
	configure(m, "[onedrive]\nusers = ['user1@example.test']")
	m.Run("run").Want(1, "archived or locked")
}

func TestAMistypedNameLeavesNoRow(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	m.Run("backup", "create", "onedrive", "--user", "*,typo@example.test").Want(3, "typo@example.test")
	m.Run("backup", "create", "exchange", "--user", "typo@example.test,typo*").Want(1)
	m.Run("backup", "create", "sharepoint", "--site", "https://example.sharepoint.test/sites/typo").Want(1)
	m.Run("backup", "create", "files", "typo").Want(1)
	wantConditions(t, m.OK("status", "--json"), "onedrive user1 protected")
	if r := m.Run("status", "--user", "nobody").Want(3, "nothing is known of nobody"); strings.Contains(r.Stderr, "no backup was found") {
		t.Error(r)
	}

	// In the settings, it stands for someone who should have a backup.
	configure(m, "[onedrive]\nusers = ['user1@example.test', 'typo@example.test']")
	m.Run("run").Want(3)
	wantConditions(t, m.Run("status", "--json", "--offline").Want(3), "onedrive typo unprotected", "onedrive user1 protected")
}

func TestTheStatusTellsNamesakesApart(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	m.Write("share/a.txt", "a")
	configure(m, "host = 'web1'\n[onedrive]\n[[files]]\npath = 'share'")
	m.OK("run")
	m.OK("backup", "create", "files", "share", "--host", "web2")
	leaver := tenant.User("user1@example.test")
	leaver.Delete()
	newcomer := tenant.AddUser("user1@example.test")
	newcomer.Drive().Write("b.txt", "b")
	m.OK("run")
	m.With("COLUMNS=300").OK("status").Want(0, "(id "+leaver.ID+")", "(id "+newcomer.ID+")", "another account has this name now", "share on web1", "share on web2")
	m.OK("status", "--csv").Want(0, ",web1,protected", ",web2,protected", tenant.ID+",,left")
	if r := m.Run("backup", "retire", "--user", "user1@example.test"); r.Code == 0 || !strings.Contains(r.Stderr, leaver.ID) {
		t.Error(r)
	}
}

func TestAnArchivedResourceFailsOnlyWhoeverNamesIt(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	archived := driveUsers(tenant, 2, 1)[0]
	site := tenant.AddSite("finance")
	site.Drive().Write("a.txt", "a")
	m.Write("sites.txt", strings.TrimPrefix(site.URL(), "https://")+"/\n")
	const sources = "[onedrive]\n[sharepoint]\nsites_file = 'sites.txt'\n"
	configure(m, sources)
	m.OK("run")
	m.OK("run")

	archived.Refuse(423)
	site.Refuse(423)
	configure(m, sources+"[retention]\nkeep_last = 1\nkeep_within = 0\n[verify]\nagainst_source = 9")
	m.OK("run", "--dry-run")
	m.OK("run", "--quiet").Want(0, "2 resources are archived or locked")
	wantSilence(t, m.OK("run", "--quiet"))
	wantStates(t, m.OK("status", "--json").Want(0, "archived or locked"), "user1 unavailable 2 0", "user2 protected 1 0", "finance unavailable 2 0")
	m.Run("status", "--user", "user1@example.test").Want(3, "archived or locked")
	m.Run("backup", "create", "onedrive", "--user", "user1@example.test,user2@example.test").Want(3, "archived or locked")
	m.Run("backup", "create", "sharepoint", "--site", site.URL()).Want(1, "archived or locked")

	archived.Refuse(0)
	site.Refuse(0)
	wantSilence(t, m.OK("run", "--quiet"))
	wantStates(t, m.OK("status", "--json"), "user1 protected 1 0", "user2 protected 1 0", "finance protected 1 0")
}

func TestAResourceWithAnAlarmDoesNotReadAsProtected(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	for i := range 30 {
		m.Write(fmt.Sprintf("share/books/%d.txt", i), "text")
	}
	m.Write("share/kept.txt", "text")
	m.OK("backup", "create", "files", "share")
	testenv.Check(t, os.RemoveAll(m.Path("share/books")))
	m.Run("backup", "create", "files", "share")
	r := m.Run("status", "--json").Want(3)
	wantConditions(t, r, "files share alarm")
	wantStates(t, r, "share protected 2 0")
	if r := m.Run("status").Want(3, "1 with an alarm", "tidemark restore files --backup ", "clear-alarm --backup "); strings.Contains(r.Stdout, "protected") {
		t.Error(r)
	}
	// The overview has a box for the alarm, in place of the status's count.
	if page := startUI(t, m).get("").want(200, "clear-alarm"); strings.Contains(page.body, "1 resource has an alarm") {
		t.Error("the overview reports the alarm twice")
	}
}

func TestABackupThatItsExclusionsEmptyIsAWarning(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("share/books/a.xlsx", "a")
	configure(m, "[[files]]\npath = 'share'\nexclude = ['*', '!*.xlsx']")
	const warning = "the exclusions leave out everything"
	if r := runReport(m.OK("run", "--json", "--quiet")); r.Outcome != "warning" || !strings.Contains(r.Text, warning) {
		t.Errorf("got %+v", r)
	}
	m.OK("status", "--quiet").Want(0, warning)
}

func TestAFailedRunEndsWithItsCause(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	configure(m, "[onedrive]\n[retention]\nkeep_last = 1\nkeep_within = 0")
	r := m.With("AZURE_CLIENT_SECRET=wrong").Run("run").Want(1)
	lines := strings.Split(strings.TrimSpace(r.Stderr), "\n")
	if last := lines[len(lines)-1]; !strings.HasPrefix(last, "The run failed: ") || !strings.Contains(last, "cannot sign in") {
		t.Error(r)
	}
}

func TestAPruneThatWaitsForADrillAdvisesOne(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("share/a.txt", "a")
	configure(m, "[[files]]\npath = 'share'")
	m.OK("run")
	m.OK("run")
	configure(m, "[[files]]\npath = 'share'\n[retention]\nkeep_last = 1\nkeep_within = 0\n[verify]\nagainst_source = 5")
	m.Run("backup", "prune", "--yes").Want(1, "`tidemark repo verify --against-source")
	m.OK("repo", "verify", "--against-source")
	m.OK("backup", "prune", "--yes")
	wantStates(t, m.OK("status", "--json"), "share protected 1 0")
}
