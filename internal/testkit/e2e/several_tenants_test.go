package e2e

import (
	"encoding/csv"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// bareMachine has no variable of tidemark's, Microsoft's or AWS's that names a credential.
func bareMachine(t *testing.T) *testenv.Machine {
	return testenv.NewMachine(t).With("TIDEMARK_PASSPHRASE=", "TIDEMARK_CONFIG=", "TIDEMARK_CACHE_DIR=", "AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=")
}

// addCustomer writes tenants/NAME.toml with secrets of its own, and backs its tenant up.
func addCustomer(t *testing.T, m *testenv.Machine, name string) *graphtest.Tenant {
	tenant := tenantAt(t, name+".test")
	m.Write("secrets/"+name+".passphrase", "the passphrase of "+name)
	m.Write("secrets/"+name+".secret", tenant.Secret)
	m.Write("tenants/"+name+".toml", fmt.Sprintf(`passphrase_file = '../secrets/%[1]s.passphrase'
cache_dir = '../caches/%[1]s'
ca_file = '%s'
[microsoft]
tenant_id = '%s'
client_id = '%s'
client_secret_file = '../secrets/%[1]s.secret'
authority_host = '%[5]s'
graph_url = '%s'
[onedrive]
`, name, tenant.CAFile, tenant.ID, tenant.ClientID, tenant.LoginURL, tenant.GraphURL))
	m.OK("repo", "init", "filesystem", "--path", m.Path("repos/"+name), "--config", "tenants/"+name+".toml")
	m.OK("backup", "create", "onedrive", "--config", "tenants/"+name+".toml")
	return tenant
}

// wantTenants requires each tenant's name and state, and returns the tenants by name.
func wantTenants(t *testing.T, r testenv.Result, want ...string) map[string]service.TenantStatus {
	t.Helper()
	var all service.TenantsStatus
	r.Decode(&all)
	var got []string
	byName := map[string]service.TenantStatus{}
	for _, tenant := range all.Tenants {
		got, byName[tenant.Name] = append(got, tenant.Name+" "+string(tenant.State)), tenant
	}
	if !slices.Equal(got, want) || all.OK != (r.Code == 0) {
		t.Fatalf("got %q, want %q\n%s", got, want, r)
	}
	return byName
}

func TestSeveralTenantsInOneView(t *testing.T) {
	t.Parallel()
	m := bareMachine(t)
	acme, beta := addCustomer(t, m, "acme"), addCustomer(t, m, "beta")
	testenv.Check(t, os.RemoveAll(m.Path("caches")))

	// The shell still has what was set for one of them.
	shell := m.With(beta.Env()...).With("TIDEMARK_PASSPHRASE=the passphrase of beta", "TIDEMARK_CACHE_DIR="+m.Path("shared cache"), "SSL_CERT_FILE=")
	for name, tenant := range wantTenants(t, shell.OK("status", "--config", "tenants", "--json"), "acme ok", "beta ok") {
		r := tenant.Status
		if id := map[string]string{"acme": acme.ID, "beta": beta.ID}[name]; r.Tenant != id || len(r.Resources) != 1 || r.Resources[0].Name != "user@"+name+".test" {
			t.Errorf("%s is reported as %+v", name, r)
		}
		if _, err := os.Stat(m.Path("caches/" + name)); err != nil {
			t.Errorf("the cache of %s was not used: %v", name, err)
		}
	}
	if r := m.OK("status", "--config", "tenants/acme.toml", "--config", "tenants/beta.toml", "--quiet"); r.Stdout+r.Stderr != "" {
		t.Errorf("nothing is wrong, but:\n%s", r)
	}
	wantTenants(t, m.OK("status", "--config", "tenants", "--json", "--user", "user@beta.test"), "acme no match", "beta ok")
	wantTenants(t, m.OK("status", "--config", "tenants", "--json", "--user", "user@beta.test,user@acme.test"), "acme ok", "beta ok")
	m.Run("status", "--config", "tenants", "--user", "user@beta.test,typo@beta.test").Want(3, "nothing is known of typo@beta.test")
	m.Run("status", "exchange", "--config", "tenants").Want(3, "no tenant has such a resource")

	// One user is attacked, one is new, and four files cannot be opened.
	drive := beta.User("user@beta.test").Drive()
	for i := range 22 {
		drive.Write(fmt.Sprintf("%d.csv", i), "good")
	}
	m.OK("backup", "create", "onedrive", "--config", "tenants/beta.toml")
	for i := range 22 {
		drive.Move(fmt.Sprintf("%d.csv", i), fmt.Sprintf("%d.csv.locked", i))
	}
	m.OK("backup", "create", "onedrive", "--config", "tenants/beta.toml")
	beta.AddUser("new@beta.test").Drive()
	repository := func(name string) string {
		return "\n[repository]\ntype = 'filesystem'\npath = '../repos/" + name + "'\n"
	}
	m.Write("tenants/garbled.toml", "[repository\n")
	m.Write("tenants/locked out.toml", "passphrase_file = '../secrets/beta.passphrase'"+repository("acme"))
	m.Write("tenants/secretless.toml", repository("acme"))
	m.Write("tenants/unmounted.toml", "passphrase_file = '../secrets/acme.passphrase'"+repository("elsewhere"))

	wantTenants(t, m.Run("status", "--config", "tenants", "--json").Want(3),
		"acme ok", "beta problems", "garbled unknown", "locked out unknown", "secretless unknown", "unmounted unknown")
	m.Run("status", "--config", "tenants").Want(3, "== acme: tenants/acme.toml", "new@beta.test", "1 unprotected, 1 with an alarm",
		"error: locked out: ", "the passphrase is wrong", "check passphrase_file", "set passphrase_file", "error: beta: 1 resource has an alarm")
	m.Run("status", "--config", "tenants", "--not-backed-up").Want(3, "new@beta.test")
	rows, err := csv.NewReader(strings.NewReader(m.Run("status", "--config", "tenants", "--csv", "--offline").Want(3).Stdout)).ReadAll()
	testenv.Check(t, err)
	var states []string
	for _, row := range rows {
		states = append(states, row[slices.Index(rows[0], "name")]+" "+row[3])
	}
	if want := []string{"name state", "acme protected", "beta protected", "garbled unknown", "locked out unknown", "secretless unknown", "unmounted unknown"}; !slices.Equal(states, want) {
		t.Errorf("the CSV has %q", states)
	}

	s, b := startUI(t, m, "--config", "tenants"), newBrowserTab(t)
	s.awaitAnswers()
	b.run("one overview has all tenants", func(b browserTab) {
		b.open(s.url)
		b.shows("Tenants without a problem 1 of 6 4 could not be read", "Protected 1 of 3", "Alarms 1")
		b.wantRow("locked out", "unknown", "passphrase is wrong")
		b.wantRow("acme.toml", "ok", acme.ID)
		b.wantRow("user@beta.test", "alarm", "22 of 23 items got another extension")
		b.wantRow("new@beta.test", "unprotected")
	})
	b.run("each tenant has its own pages and commands", func(b browserTab) {
		b.open(s.url)
		b.follow("user@beta.test")
		b.shows("Alarm on OneDrive user@beta.test", "!acme")
		b.press("t")
		b.follow("acme")
		b.do(slash)
		b.press("a.txt" + kb.Enter)
		b.want(rowNames, "a.txt")
		b.do(chromedp.KeyEvent("j"))
		b.download(chromedp.KeyEvent("d"), "a.txt", "acme.test")
		(&paster{t: b.t, machine: m}).paste(b.copied()).Want(0)
		if files := acme.User("user@acme.test").Drive().Files(); len(files) != 2 {
			b.t.Errorf("after the restore, the drive has %q", files)
		}
	})
	b.run("a tenant that is mended opens at the next try", func(b browserTab) {
		s.get("t/unmounted/").want(503, "cannot be opened")
		testenv.Check(b.t, os.CopyFS(m.Path("repos/elsewhere"), os.DirFS(m.Path("repos/acme"))))
		b.open(s.url + "t/unmounted")
		b.shows("user@acme.test")
		s.get("t/nobody/").want(404)
		s.get("t/locked-out/search").want(503, "passphrase is wrong")
	})
}

func TestEachTenantsBucketIsOpenedWithItsOwnKeys(t *testing.T) {
	t.Parallel()
	bucket := testenv.StartS3(t).Bucket(t, "tenants", false)
	owner := testenv.NewMachine(t)
	owner.OK(append([]string{"repo", "init"}, testenv.LocationArgs(bucket)...)...)
	owner.Write("share/a.txt", "a")
	backUpOne(owner, "files", "share")

	m := bareMachine(t).With("TIDEMARK_PASSPHRASE="+testenv.Passphrase, "AWS_ACCESS_KEY_ID=stale", "AWS_SECRET_ACCESS_KEY=stale")
	m.Write("id", testenv.AccessKey)
	m.Write("secret", testenv.SecretKey)
	m.Write("credentials", fmt.Sprintf("[customer]\naws_access_key_id = %s\naws_secret_access_key = %s\n", testenv.AccessKey, testenv.SecretKey))
	write := func(name, endpoint, s3 string) {
		m.Write(filepath.Join("tenants", name+".toml"), fmt.Sprintf("[repository]\ntype = 's3'\nbucket = '%s'\nprefix = '%s'\nendpoint = '%s'\ndisable_tls = true\n[s3]\n%s",
			bucket.Bucket, bucket.Prefix, endpoint, s3))
	}
	write("files", bucket.Endpoint, "access_key_id_file = '../id'\nsecret_access_key_file = '../secret'")
	write("none", bucket.Endpoint, "")
	write("profile", bucket.Endpoint, "credentials_file = '../credentials'\nprofile = 'customer'")
	tenants := wantTenants(t, m.Run("status", "--config", "tenants", "--json").Want(3), "files ok", "none unknown", "profile ok")
	if text := tenants["none"].Error; !strings.Contains(text, "InvalidAccessKeyId") {
		t.Errorf("the file without keys failed with %q", text)
	}

	// This storage takes connections, and never answers.
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer silent.Close()
	write("silent", silent.Addr().String(), "")
	m.Write("garbled.toml", "[")
	wantTenants(t, m.Run("status", "--config", "tenants/silent.toml", "--config", "garbled.toml", "--timeout", "1s", "--json").Want(3, "no answer within", "tidemark doctor --config "+m.Path("tenants/silent.toml")),
		"silent unknown", "garbled unknown")
	startUI(t, m, "--config", "tenants").get("").want(200, "silent", "Its storage has not answered")
}
