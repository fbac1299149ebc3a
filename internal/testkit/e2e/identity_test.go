package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func wantFile(t *testing.T, m *testenv.Machine, name, want string) {
	t.Helper()
	if got, err := os.ReadFile(m.Path(name)); err != nil || string(got) != want {
		t.Errorf("%s has %q, want %q: %v", name, got, want, err)
	}
}

// identified is what the JSON of every listing says of a resource.
type identified struct{ Resource, ResourceID, Host, Tenant string }

func listedResources(r testenv.Result) (list []identified) {
	r.Decode(&list)
	return slices.Compact(list)
}

func TestAPathMeansThisHosts(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	web1, web2, spare := m.With("TIDEMARK_HOST=web1"), m.With("TIDEMARK_HOST=web2"), m.With("TIDEMARK_HOST=spare")
	m.Write("www/index.html", "one")
	first := createLocal(web1, "files", "www")

	// A new machine gets the path of the only host that has it.
	spare.OK("restore", "files", "--path", "www", "--destination", "new", "--collisions", "replace", "--yes", "--quiet").Want(0, "that of web1 is taken")
	wantFile(t, m, "new/index.html", "one")

	second := createLocal(web1, "files", "www")
	m.Write("www/index.html", "two!")
	others := []string{createLocal(web2, "files", "www").ID, createLocal(web2, "files", "www").ID}

	web1.OK("restore", "files", "--path", "www", "--destination", "www", "--collisions", "replace", "--yes").Want(0, "on web1", "host web2", "--host")
	wantFile(t, m, "www/index.html", "one")
	web1.OK("export", "theirs", "--path", "www", "--host", "WEB2")
	wantFile(t, m, "theirs/index.html", "two!")
	web1.OK("diff", first.ID, "now", "--path", "www").Want(0, second.ID, "Nothing differs")
	web1.Run("backup", "details", "--path", "www", "--host", "web3").Want(1, "no backup found", "on web3")

	for _, listing := range [][]string{{"backup", "list"}, {"find", "index"}, {"history", "index.html"}} {
		web1.OK(listing...).Want(0, "web1", "web2")
		all := listedResources(web1.OK(append(listing, "--json", "--path", "www", "--host", "*")...))
		own := listedResources(web2.OK(append(listing, "--json", "--path", "www")...))
		if len(all) != 2 || all[0].Host != "web1" || all[1].Host != "web2" || !slices.Equal(own, all[1:]) {
			t.Errorf("%s lists %v for all hosts, and %v for web2", listing, all, own)
		}
	}

	// A third machine has to say which it means.
	for _, command := range []string{
		"restore files --destination found", "export out", "backup details", "diff now",
		"backup delete --yes", "backup prune --keep-last 1 --yes", "backup retire", "backup clear-alarm",
	} {
		spare.Run(append(strings.Fields(command), "--path", "www")...).Want(2, "host web1", "host web2", "--host")
	}
	web1.OK("backup", "prune", "--path", "www", "--keep-last", "1", "--yes")
	wantListed(t, m, second.ID, others[0], others[1])
	web2.OK("backup", "delete", "--path", "www", "--yes")
	web1.OK("backup", "undelete", "--path", "www").Want(0, first.ID)
	wantListed(t, m, first.ID, second.ID, others[0])
}

func TestAnAddressThatTwoPeopleHadIsPointedOut(t *testing.T) {
	t.Parallel()
	const address = "user1@example.test"
	tenant, m := driveMachine(t)
	leaver := tenant.AddUser(address)
	leaver.Drive().Write("plan.txt", "leaver")
	old := backUpOne(m, "onedrive")
	leaver.Delete()
	newcomer := tenant.AddUser(address)
	newcomer.Drive().Write("plan.txt", "newcomer")
	fresh := backUpOne(m, "onedrive")

	for _, command := range []string{
		"export new", "backup details", "diff now", "history plan.txt", "find plan", "backup list", "restore onedrive --dry-run",
	} {
		m.Run(append(strings.Fields(command), "--user", address)...).Want(0, "warning: "+address, leaver.ID, newcomer.ID, "--resource-id")
	}
	wantFile(t, m, "new/plan.txt", "newcomer")
	if said := m.OK("export", "old", "--resource-id", leaver.ID).Stderr; strings.Contains(said, "warning") {
		t.Errorf("an id is taken for ambiguous: %s", said)
	}
	wantFile(t, m, "old/plan.txt", "leaver")

	for _, listing := range [][]string{{"backup", "list"}, {"find", "plan"}, {"history", "plan.txt"}} {
		m.OK(listing...).Want(0, "(id "+leaver.ID, "(id "+newcomer.ID)
		list := listedResources(m.OK(append(listing, "--json", "--tenant", tenant.ID)...))
		if want := []identified{{address, leaver.ID, "", tenant.ID}, {address, newcomer.ID, "", tenant.ID}}; !slices.Equal(list, want) {
			t.Errorf("%s lists %v, want %v", listing, list, want)
		}
	}
	m.Run("backup", "list", "--tenant", "another").Want(1, "in the tenant another")

	newcomer.Drive().Write("plan.txt", "edited")
	for _, command := range []string{
		"restore onedrive --destination / --collisions replace", "restore onedrive --destination / --collisions update", "rollback onedrive --at now",
		"backup delete", "backup prune --keep-last 1", "backup retire", "backup clear-alarm",
	} {
		m.Run(append(strings.Fields(command), "--user", address, "--yes")...).Want(2, leaver.ID, newcomer.ID, "--resource-id")
	}
	wantListed(t, m, old, fresh)
	if got := newcomer.Drive().Read("plan.txt"); got != "edited" {
		t.Errorf("a refused command wrote %q", got)
	}
	m.OK("rollback", "onedrive", "--resource-id", newcomer.ID, "--at", "now", "--yes")
	if got := newcomer.Drive().Read("plan.txt"); got != "newcomer" {
		t.Errorf("the rollback left %q", got)
	}
}

func TestARenamedUserIsOneResourceUnderEitherAddress(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	user := tenant.AddUser("before@example.test")
	user.Drive().Write("plan.txt", "plan")
	backUpOne(m, "onedrive")
	user.Rename("after@example.test")
	newest := backUpOne(m, "onedrive")
	if said := m.OK("backup", "prune", "--user", "before@example.test", "--keep-last", "1", "--yes").Stderr; strings.Contains(said, "warning") {
		t.Errorf("one account is taken for two: %s", said)
	}
	wantListed(t, m, newest)
}

func TestReleasedBackupsHaveTheirHost(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	unpackReleased(t, m, "format1")
	list := m.OK("backup", "list", "--json", "--host", "fileserver").Backups()
	for _, b := range list {
		if b.ResourceID != b.Host+":"+b.Resource {
			t.Errorf("%s is on the host %q", b.ResourceID, b.Host)
		}
	}
	if len(list) == 0 {
		t.Error("the host has no backups")
	}
}
