package config

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

// Override is a variable that replaces a key of the file with another value. That is
// what variables are for, but one may be left over from other settings.
type Override struct{ Variable, Key string }

func (o Override) String() string {
	return fmt.Sprintf("%s is set, and replaces %s of the settings file", o.Variable, o.Key)
}

// overriddenKeys lacks the tenant, which a sign-in checks, and the cache, which
// changes no result.
var overriddenKeys = map[string]string{
	"TIDEMARK_HOST":                 "host",
	"AZURE_CLIENT_ID":               "client_id",
	"AZURE_CLIENT_CERTIFICATE_PATH": "certificate_file",
	"AZURE_FEDERATED_TOKEN_FILE":    "federated_token_file",
	"AZURE_AUTHORITY_HOST":          "authority_host",
	"TIDEMARK_GRAPH_URL":            "graph_url",
	"TIDEMARK_CLOUD":                "cloud",
}

// findOverrides has to come before the variables are applied, and before Export.
func (s *Settings) findOverrides() (found []Override) {
	plain := func(variable, key, inFile string) {
		if given := os.Getenv(variable); given != "" && inFile != "" && !strings.EqualFold(given, inFile) {
			found = append(found, Override{variable, key})
		}
	}
	// A file that cannot be read has no value to replace.
	secret := func(variable, key, file string) {
		// The variable may name a pipe, which can be read only once.
		if given := secretVariable(variable); given != "" && file != "" {
			value, _ := ReadSecret(variable, "")
			if inFile, _ := readSecretFile(variable, file); inFile != "" && inFile != value {
				found = append(found, Override{given, key})
			}
		}
	}
	// A credential of one kind comes before one of another.
	otherKind := func(variable, key, inFile string) {
		if given := secretVariable(variable); given != "" && inFile != "" {
			found = append(found, Override{given, key})
		}
	}
	variables, m, n := s.variables(), s.Microsoft, s.Notify
	for _, variable := range slices.Sorted(maps.Keys(overriddenKeys)) {
		plain(variable, overriddenKeys[variable], *variables[variable])
	}
	plain("AWS_PROFILE", "profile", s.S3.Profile)
	plain("AWS_SHARED_CREDENTIALS_FILE", "credentials_file", s.S3.CredentialsFile)
	secret(PassphraseVariable, "passphrase_file", s.PassphraseFile)
	secret("AWS_ACCESS_KEY_ID", "access_key_id_file", s.S3.AccessKeyIDFile)
	secret("AWS_SECRET_ACCESS_KEY", "secret_access_key_file", s.S3.SecretAccessKeyFile)
	secret(azureKeyVariable, "account_key_file", s.Azure.AccountKeyFile)
	secret(azureSASVariable, "sas_token_file", s.Azure.SASTokenFile)
	secret(sshPassphraseVariable, "key_passphrase_file", s.SFTP.KeyPassphraseFile)
	secret("AZURE_CLIENT_SECRET", "client_secret_file", m.ClientSecretFile)
	secret("AZURE_CLIENT_CERTIFICATE_PASSWORD", "certificate_password_file", m.CertificatePasswordFile)
	secret("TIDEMARK_WEBHOOK_URL", "webhook_url_file", n.WebhookURLFile)
	secret("TIDEMARK_PING_URL", "ping_url_file", n.PingURLFile)
	secret("TIDEMARK_PING_FAIL_URL", "ping_fail_url_file", n.PingFailURLFile)
	secret("TIDEMARK_SMTP_PASSWORD", "smtp_password_file", n.SMTPPasswordFile)
	otherKind("AWS_ACCESS_KEY_ID", "profile", s.S3.Profile)
	otherKind("AZURE_CLIENT_SECRET", "certificate_file", m.CertificateFile)
	otherKind("AZURE_CLIENT_SECRET", "federated_token_file", m.FederatedTokenFile)
	otherKind("AZURE_CLIENT_CERTIFICATE_PATH", "client_secret_file", m.ClientSecretFile)
	otherKind(azureKeyVariable, "sas_token_file", s.Azure.SASTokenFile)
	otherKind(azureSASVariable, "account_key_file", s.Azure.AccountKeyFile)
	for _, c := range s.Copies {
		prefix := c.variablePrefix()
		plain(prefix+"AWS_PROFILE", "profile", c.Profile)
		secret(prefix+"AWS_ACCESS_KEY_ID", "access_key_id_file", c.AccessKeyIDFile)
		secret(prefix+"AWS_SECRET_ACCESS_KEY", "secret_access_key_file", c.SecretAccessKeyFile)
		secret(prefix+azureKeyVariable, "account_key_file", c.AccountKeyFile)
		secret(prefix+azureSASVariable, "sas_token_file", c.SASTokenFile)
		secret(prefix+sshPassphraseVariable, "key_passphrase_file", c.KeyPassphraseFile)
		otherKind(prefix+"AWS_ACCESS_KEY_ID", "profile", c.Profile)
		otherKind(prefix+azureKeyVariable, "sas_token_file", c.SASTokenFile)
		otherKind(prefix+azureSASVariable, "account_key_file", c.AccountKeyFile)
	}
	return found
}

// secretVariable returns the one of a secret's two variables that is set, or "".
func secretVariable(variable string) string {
	for _, name := range []string{variable, variable + "_FILE"} {
		if os.Getenv(name) != "" {
			return name
		}
	}
	return ""
}
