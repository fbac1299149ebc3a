package e2e

import (
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// tenantAt returns a tenant with ids of its own, and one user who has a file.
func tenantAt(t *testing.T, domain string) *graphtest.Tenant {
	tenant := graphtest.New(t)
	tenant.SetDomain(domain)
	tenant.AddUser("user@"+domain).Drive().Write("a.txt", domain)
	return tenant
}

func TestVariablesOfAnotherTenantAreRefused(t *testing.T) {
	t.Parallel()
	own, other := tenantAt(t, "own.test"), tenantAt(t, "other.test")
	m := testenv.NewMachine(t, own.Env()...)
	m.InitLocal()
	name := func(tenant string) { configure(m, "[microsoft]\ntenant_id = '"+tenant+"'\n[onedrive]") }

	// One tenant has several names.
	for _, names := range [][2]string{{"OWN.test", own.ID}, {own.ID, "own.test"}, {strings.ToUpper(own.ID), own.ID}} {
		name(names[0])
		if b := runReport(m.With("AZURE_TENANT_ID="+names[1]).OK("run", "--json")).Backups[0]; b.Tenant != own.ID {
			t.Errorf("with %q the backup is of the tenant %q", names, b.Tenant)
		}
	}

	wrong := m.With(other.Env()...)
	const refusal = "the environment is set for another tenant"
	for _, names := range [][2]string{{"own.test", other.ID}, {own.ID, "other.test"}, {own.ID, other.ID}} {
		name(names[0])
		wrong.With("AZURE_TENANT_ID="+names[1]).Run("run").Want(2, refusal, names[0], names[1], "unset the AZURE_* variables")
	}
	for _, command := range []string{
		"run --dry-run", "backup create exchange", "backup create sharepoint",
		"restore onedrive --user user@own.test --to-resource user@other.test",
		"rollback onedrive --user user@own.test --at 0s --yes", "repo verify --against-source", "doctor", "status",
	} {
		if r := wrong.Run(strings.Fields(command)...); r.Code == 0 || !strings.Contains(r.Stdout+r.Stderr, refusal) {
			t.Error(r)
		}
	}
	if n := other.Stats().ByKind[graphtest.KindToken]; n != 0 {
		t.Errorf("signed in to the other tenant %d times", n)
	}
	if list := wrong.OK("backup", "list", "--json").Backups(); len(list) != 3 {
		t.Errorf("got %d backups, want the own tenant's 3", len(list))
	}
	if r := statusReport(wrong.Run("status", "--offline", "--json")); r.Tenant != own.ID || r.Resources[0].Tenant != own.ID {
		t.Errorf("got %+v", r)
	}
}

func TestASecondTenantInOneRepositoryIsPointedOutOnce(t *testing.T) {
	t.Parallel()
	first, second := tenantAt(t, "first.test"), tenantAt(t, "second.test")
	m := testenv.NewMachine(t, first.Env()...)
	m.InitLocal()
	// The file's certificates count beside those of SSL_CERT_FILE.
	configure(m, "ca_file = '"+second.CAFile+"'\n[onedrive]")
	wantSilence(t, m.OK("run", "--quiet"))
	other := m.With(second.Env()...).With("SSL_CERT_FILE=" + first.CAFile)
	other.OK("run", "--quiet").Want(0, "holds the tenant "+first.ID, "now also gets "+second.ID)
	wantSilence(t, other.OK("run", "--quiet"))
	wantSilence(t, m.OK("run", "--quiet"))
	m.OK("status").Want(0, "Tenant:        "+first.ID, "2 protected")
	m.OK("status", "--csv").Want(0, ","+first.ID+",,protected", ","+second.ID+",,protected")
}

func TestAVariableNeverBeatsTheFileInSilence(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.Write("passphrase", "the file's own passphrase\n")
	m.Write("tidemark.toml", "passphrase_file = 'passphrase'\n")
	m.OK("repo", "init", "filesystem", "--path", "repo", "--quiet").Want(0, "passphrase_file will not open it")
	m.With("TIDEMARK_PASSPHRASE=left over").Run("backup", "list").Want(1, "TIDEMARK_PASSPHRASE is set, and replaces passphrase_file")
}
