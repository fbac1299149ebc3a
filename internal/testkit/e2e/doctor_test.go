package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/exchange"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// wantFailures runs doctor, and requires just these checks to fail, each with a
// remedy that has the given words.
func wantFailures(t *testing.T, m *testenv.Machine, code int, remedies map[string]string) {
	t.Helper()
	var report struct{ Checks []driver.Check }
	r := m.Run("doctor", "--json").Want(code)
	r.Decode(&report)
	failed := slices.DeleteFunc(report.Checks, func(c driver.Check) bool { return c.Verdict != driver.Failed })
	wrong := slices.ContainsFunc(failed, func(c driver.Check) bool {
		return remedies[c.Name] == "" || !strings.Contains(c.Remedy, remedies[c.Name])
	})
	if wrong || len(failed) != len(remedies) {
		t.Errorf("got %+v, want %q", failed, remedies)
	}
}

func TestDoctorGivesEachFailureItsRemedy(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	tenant.AddUser("no-data@example.test")
	user := tenant.AddUser("user1@example.test")
	user.Drive()
	user.Mailbox()
	tenant.AddGroup("Finance", user)
	tenant.AddSite("finance")
	mon := newMonitor(t, m)
	configure(m, notifySettings+"[onedrive]\n[sharepoint]\n[exchange]\ngroups = ['Finance']")
	m.Run("doctor", "--test-webhook").Want(0, "read the OneDrive of user1@", "read the events of user1@", "No check failed")
	if posted := mon.want("/hook")[0]; posted.Outcome != "test" {
		t.Errorf("got %+v", posted)
	}

	tenant.SetQuirks(graphtest.Quirks{OpaqueTokens: true})
	tenant.Grant("User.Read.All", "GroupMember.Read.All")
	wantFailures(t, m, 1, map[string]string{
		"Files.Read.All": "grant the app the Files.Read.All", "sharepoint": "grant the app the Sites.Read.All",
		"Mail.Read": "grant the app the Mail.Read", "Contacts.Read": "grant the app the Contacts.Read", "Calendars.Read": "grant the app the Calendars.Read",
	})
	tenant.Grant(graphtest.ReadOnly()...)
	tenant.Withdraw("GroupMember.Read.All")
	configure(m, "[exchange]\nexclude_groups = ['Finance']")
	tenant.SetQuirks(graphtest.Quirks{ClockSkew: time.Hour})
	wantFailures(t, m, 1, map[string]string{"exchange": "GroupMember.Read.All", "clock": "NTP"})
	tenant.SetQuirks(graphtest.Quirks{})

	configure(m, "[notify]\ntextfile = 'nowhere/a.prom'\n[onedrive]\n[[files]]\npath = 'missing'")
	m.Write("old.pem", string(tenant.AppCertificate(time.Now().Add(-time.Hour))))
	wantFailures(t, m.With("TIDEMARK_PASSPHRASE=wrong", "TIDEMARK_CACHE_DIR="+m.Path("old.pem/cache"), "TIDEMARK_PING_URL="+hookSecret, "AZURE_CLIENT_CERTIFICATE_PATH=old.pem"), 1,
		map[string]string{
			"cache": "cache_dir", "repository": "TIDEMARK_PASSPHRASE", "certificate": "upload a new one", "sign-in": "upload a current one",
			"path": "mounted", "notifications": "https://", "textfile": "create its directory",
		})
	configure(m, "[onedrive]\nuser = ['user1@example.test']")
	wantFailures(t, m, 2, map[string]string{"settings": "did you mean users?"})

	configure(m, notifySettings+"[onedrive]")
	m.Write("soon.pem", string(tenant.AppCertificate(time.Now().AddDate(0, 0, 29))))
	soon := m.With("AZURE_CLIENT_CERTIFICATE_PATH=soon.pem")
	for _, command := range []string{"doctor", "run", "status"} {
		soon.Run(command, "--quiet").Want(0, "certificate expires on")
	}
	if posted := mon.want("/hook", "/all?k=1")[0]; posted.Outcome != "warning" {
		t.Errorf("got %+v", posted)
	}
}

// doctorTenant has one user and one site, each with a file.
func doctorTenant(t *testing.T) (*graphtest.Tenant, *testenv.Machine, *graphtest.User) {
	tenant, m := driveMachine(t)
	user := tenant.AddUser("user1@example.test")
	user.Drive().Write("a/b/plan.txt", "the plan")
	user.Mailbox()
	tenant.AddSite("finance").Drive().WriteContent("large.bin", graphtest.Generated(1, 1<<20))
	configure(m, "[onedrive]\n[sharepoint]\n[exchange]")
	return tenant, m, user
}

func TestDoctorNamesTheTenantAndSaysWhetherTheAppCouldRestore(t *testing.T) {
	t.Parallel()
	tenant, m, _ := doctorTenant(t)
	tenant.StartLog()
	m.Run("doctor").Want(0, "example.test, with the ID "+tenant.ID,
		"onedrive: the app could restore", "sharepoint: the app could restore", "exchange: the app could restore")

	tenant.Grant(append(graphtest.ReadOnly(), "Mail.ReadWrite")...)
	m.Run("doctor").Want(0, "onedrive: the app could not restore without Sites.ReadWrite.All",
		"exchange: the app could not restore without Contacts.ReadWrite, Calendars.ReadWrite")

	tenant.SetQuirks(graphtest.Quirks{OpaqueTokens: true})
	m.Run("doctor").Want(0, tenant.ID, "onedrive: cannot tell", "exchange: cannot tell")
	wantNoWrite(t, tenant)
}

func TestDoctorDownloadsFromAFile(t *testing.T) {
	t.Parallel()
	tenant, m, user := doctorTenant(t)
	user.Drive().Write("a/b/bad.exe", "!")
	user.Drive().MarkMalware("a/b/bad.exe")
	m.Run("doctor").Want(0, "read from a file in the OneDrive of user1@", "read from a file in https://")

	user.Drive().ServeErrorPage("a/b/plan.txt", true)
	wantFailures(t, m, 1, map[string]string{"download": " "})
	user.Drive().ServeErrorPage("a/b/plan.txt", false)

	configure(m, "[onedrive]")
	tenant.SetQuirks(graphtest.Quirks{NoPreAuthentication: true})
	wantFailures(t, m, 1, map[string]string{"download": "allow list"})
}

func TestDoctorPassesOverWhatAnAdminHasClosed(t *testing.T) {
	t.Parallel()
	tenant, m, closed := doctorTenant(t)
	closed.Drive().Refuse(423)
	closed.Mailbox().Refuse(exchange.AccessPolicy)
	tenant.Site("https://" + graphtest.SiteHost + "/sites/finance").Refuse(423)
	configure(m, "[exchange]\ndata = ['email']")
	wantFailures(t, m, 1, map[string]string{"Mail.Read": "access policy"})

	open := tenant.AddUser("user2@example.test")
	open.Drive().Write("plan.txt", "the plan")
	open.Mailbox()
	configure(m, "[onedrive]\n[exchange]\n[sharepoint]\nsites = ['https://"+graphtest.SiteHost+"/sites/finance']")
	r := m.Run("doctor").Want(0, "passed over the OneDrive of user1@example.test: it is archived or locked",
		"passed over the email of user1@", "access policy", "passed over https://", "read from a file in the OneDrive of user2@")
	if strings.Contains(r.Stdout, "can reach") {
		t.Errorf("the network is blamed:\n%s", r)
	}
}

func wantNoWrite(t *testing.T, tenant *graphtest.Tenant) {
	t.Helper()
	for _, r := range tenant.Log() {
		if r.Method != http.MethodGet && r.Kind != graphtest.KindToken {
			t.Errorf("it sent %s %s", r.Method, r.Path)
		}
	}
}
