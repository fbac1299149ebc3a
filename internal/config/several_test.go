package config

import (
	"os"
	"path/filepath"
	"testing"
)

func TestTheEnvironmentOnlyFillsWhatOneOfSeveralFilesLeavesOut(t *testing.T) {
	for _, c := range []struct {
		name, file, tenantVariable     string
		tenant, client, secret, signIn string
	}{
		{"one app serves all tenants", "tenant_id = 'a'", "", "a", "shared app", "shared secret", "https://shared.test"},
		{"the variables are this tenant's", "tenant_id = 'a'", "A", "a", "shared app", "shared secret", "https://shared.test"},
		{"the variables are another tenant's", "tenant_id = 'a'", "b", "a", "", "", ""},
		{"the file names no tenant", "", "b", "", "", "", ""},
		{"the file has another app", "tenant_id = 'a'\nclient_id = 'own'\ncloud = 'usgov'", "", "a", "own", "", ""},
		{"the file has its own secret", "tenant_id = 'a'\nclient_secret_file = 'secret'", "", "a", "shared app", "own secret", "https://shared.test"},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			for name, text := range map[string]string{"a.toml": "[microsoft]\n" + c.file, "secret": "own secret"} {
				if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			t.Setenv("AZURE_TENANT_ID", c.tenantVariable)
			t.Setenv("AZURE_CLIENT_ID", "shared app")
			t.Setenv("AZURE_CLIENT_SECRET", "shared secret")
			t.Setenv("AZURE_AUTHORITY_HOST", "https://shared.test")
			own, err := Schema(nil).LoadOwn(filepath.Join(dir, "a.toml"))
			if err != nil {
				t.Fatal(err)
			}
			secret, err := own.Secrets().ClientSecret.Read()
			if m := own.Microsoft; err != nil || m.TenantID != c.tenant || m.ClientID != c.client || secret != c.secret || m.AuthorityHost != c.signIn {
				t.Errorf("got %+v with the secret %q: %v", m, secret, err)
			}
		})
	}
}
