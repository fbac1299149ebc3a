package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// Path returns the settings file to use, given the flag's value.
func Path(flag string) (string, error) {
	if path := cmp.Or(flag, os.Getenv("TIDEMARK_CONFIG")); path != "" {
		return path, nil
	}
	dir, err := userDir(os.UserConfigDir, ".config")
	if err != nil {
		return "", outcome.NoSettingsPath.Errorf("find the settings file: %w", err)
	}
	return filepath.Join(dir, "tidemark", DefaultName+".toml"), nil
}

// userDir turns to the account's home when the environment is empty.
func userDir(standard func() (string, error), inHome string) (string, error) {
	dir, err := standard()
	if err == nil {
		return dir, nil
	}
	if account, lookupErr := user.Current(); lookupErr == nil && account.HomeDir != "" {
		return filepath.Join(account.HomeDir, inHome), nil
	}
	return "", err
}

// Load reads the file at path, which need not exist, and applies the
// environment. With an error it returns what could be read, so that the error
// can still be sent where [notify] says.
func (schema Schema) Load(path string) (*Settings, error) {
	return schema.load(path, (*Settings).applyEnvironment)
}

// load leaves it to environment which variables count.
func (schema Schema) load(path string, environment func(*Settings)) (*Settings, error) {
	s := &Settings{
		Path:        path,
		Verify:      Verify{ReadData: DefaultReadData, StructureWithin: human.Age(engine.DefaultStructureWithin)},
		Maintenance: Maintenance{CollectEvery: human.Age(engine.DefaultCollectEvery)},
		Status:      Status{MaxAge: human.Age(DefaultMaxAge)},
	}
	s.UndeleteFor, s.undeleteFrom = human.KeepFor(engine.DefaultUndeleteFor), "undelete_for"
	s.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	text, err := ReadText(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return s, fmt.Errorf("read the settings file: %w", err)
	}
	text, keys := schema.unquote(text), schema.keys()
	err = schema.decode(toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields(), s)
	if err != nil {
		err = cmp.Or(keys.checkUnits(path, text), keys.explain(path, text, err))
		s.Notify = salvageNotify(text)
	} else {
		err = keys.checkUnits(path, text)
	}
	s.Repository.Type = keyword(s.Repository.Type)
	s.tidyCopies()
	if pathErr := s.resolvePaths(filepath.Dir(path)); err != nil || pathErr != nil {
		return s, cmp.Or(err, pathErr)
	}
	environment(s)
	if err := s.applyUndeleteVariable(); err != nil {
		return s, err
	}
	if err := s.check(schema); err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	if s.CacheDir == "" {
		dir, err := userDir(os.UserCacheDir, ".cache")
		if err != nil {
			return s, fmt.Errorf("find the cache: %w\nset TIDEMARK_CACHE_DIR, or cache_dir in %s", err, path)
		}
		s.CacheDir = filepath.Join(dir, "tidemark")
	}
	return s, nil
}

// salvageNotify reads the [notify] table alone, whatever is wrong around it.
func salvageNotify(text string) Notify {
	var (
		table  strings.Builder
		inside bool
		// list has the lines so far of a list that takes several.
		list string
	)
	for line := range strings.Lines(text) {
		if name, ok := heading(line); ok {
			inside, list = name == "notify", ""
			continue
		}
		if strings.Contains(line, "=") {
			list = ""
		}
		list += line
		if inside && toml.Unmarshal([]byte(list), new(Notify)) == nil {
			table.WriteString(list)
			list = ""
		}
	}
	var n Notify
	_ = toml.Unmarshal([]byte(table.String()), &n) // The caller has an error to report.
	return n
}

// resolvePaths makes paths count from the file, since cron has its own idea of
// the working directory.
func (s *Settings) resolvePaths(dir string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	m, n := &s.Microsoft, &s.Notify
	paths := []*string{
		&s.PassphraseFile, &s.CacheDir, &s.CAFile,
		&m.ClientSecretFile, &m.CertificateFile, &m.CertificatePasswordFile, &m.FederatedTokenFile,
		&n.Textfile, &n.WebhookURLFile, &n.PingURLFile, &n.PingFailURLFile, &n.SMTPPasswordFile,
	}
	paths = append(paths, storagePaths(&s.Repository, &s.S3, &s.Azure, &s.SFTP)...)
	for i := range s.Copies {
		c := &s.Copies[i]
		paths = append(paths, storagePaths(&c.Location, &c.S3, &c.Azure, &c.SFTP)...)
	}
	for _, tables := range s.Sources {
		for _, table := range tables {
			paths = append(paths, table.Paths()...)
		}
	}
	for _, path := range paths {
		switch rest, inHome := strings.CutPrefix(*path, "~/"); {
		case *path == "":
		case inHome:
			home, err := userDir(os.UserHomeDir, "")
			if err != nil {
				return fmt.Errorf("find %s: %w\nwrite the whole path", *path, err)
			}
			*path = filepath.Join(home, rest)
		case filepath.IsAbs(*path):
			*path = filepath.Clean(*path)
		default:
			*path = filepath.Join(dir, *path)
		}
	}
	return nil
}

// storagePaths returns the keys of one storage that hold paths of this machine.
func storagePaths(at *store.Location, s3 *S3, azure *Azure, sftp *SFTP) []*string {
	paths := []*string{
		&at.KeyFile, &at.KnownHosts, &s3.AccessKeyIDFile, &s3.SecretAccessKeyFile, &s3.CredentialsFile,
		&azure.AccountKeyFile, &azure.SASTokenFile, &sftp.KeyPassphraseFile,
	}
	if at.Type != store.SFTP {
		paths = append(paths, &at.Path)
	}
	return paths
}

func (s *Settings) applyEnvironment() {
	m := &s.Microsoft
	// The sample settings have zeros for these IDs. Those name nothing that a variable could contradict.
	for variable, setting := range map[string]*string{"AZURE_TENANT_ID": &m.TenantID, "AZURE_CLIENT_ID": &m.ClientID} {
		if *setting == "00000000-0000-0000-0000-000000000000" && os.Getenv(variable) != "" {
			*setting = ""
		}
	}
	s.Overrides = s.findOverrides()
	if given := os.Getenv("AZURE_TENANT_ID"); given != "" && !strings.EqualFold(given, m.TenantID) {
		m.FileTenantID, m.TenantFromVariable = m.TenantID, m.TenantID == ""
	}
	// A credential in the environment beats one of another kind in the file.
	if secretVariable("AZURE_CLIENT_SECRET") != "" {
		m.CertificateFile = ""
	}
	for variable, setting := range s.variables() {
		*setting = cmp.Or(os.Getenv(variable), *setting)
	}
}

// variables returns the setting that each variable stands for. SSL_CERT_FILE is
// not among them, because it counts beside ca_file.
func (s *Settings) variables() map[string]*string {
	m := &s.Microsoft
	return map[string]*string{
		"TIDEMARK_CACHE_DIR":            &s.CacheDir,
		"TIDEMARK_HOST":                 &s.Host,
		"AZURE_TENANT_ID":               &m.TenantID,
		"AZURE_CLIENT_ID":               &m.ClientID,
		"AZURE_CLIENT_CERTIFICATE_PATH": &m.CertificateFile,
		"AZURE_FEDERATED_TOKEN_FILE":    &m.FederatedTokenFile,
		"AZURE_AUTHORITY_HOST":          &m.AuthorityHost,
		"TIDEMARK_GRAPH_URL":            &m.GraphURL,
		"TIDEMARK_CLOUD":                &m.Cloud,
	}
}

const undeleteVariable = "TIDEMARK_UNDELETE_FOR"

func (s *Settings) applyUndeleteVariable() error {
	text := os.Getenv(undeleteVariable)
	if text == "" {
		return nil
	}
	s.undeleteFrom = undeleteVariable
	inFile := s.UndeleteFor.Duration()
	if err := s.UndeleteFor.Set(text); err != nil {
		return fmt.Errorf("%s: %w", undeleteVariable, err)
	}
	if inFile != engine.DefaultUndeleteFor && inFile != s.UndeleteFor.Duration() {
		s.Overrides = append(s.Overrides, Override{undeleteVariable, "undelete_for"})
	}
	return nil
}

// Export sets the variables that the AWS SDK and Go's TLS read for themselves,
// unless they are set already.
func (s *Settings) Export() error {
	values := map[string]string{
		"SSL_CERT_FILE":               s.CAFile,
		"AWS_SHARED_CREDENTIALS_FILE": s.S3.CredentialsFile,
		"AWS_PROFILE":                 s.S3.Profile,
	}
	if s.S3.SecretAccessKeyFile != "" {
		// Keys that are named must not give way to the machine's role.
		values["AWS_EC2_METADATA_DISABLED"] = "true"
	}
	for variable, file := range map[string]string{
		"AWS_ACCESS_KEY_ID":     s.S3.AccessKeyIDFile,
		"AWS_SECRET_ACCESS_KEY": s.S3.SecretAccessKeyFile,
		"AWS_SESSION_TOKEN":     "",
	} {
		secret, err := ReadSecret(variable, file)
		if err != nil {
			return err
		}
		values[variable] = strings.TrimSpace(secret)
	}
	for variable, value := range values {
		if value != "" && os.Getenv(variable) == "" {
			if err := errors.Join(os.Setenv(variable, value), os.Unsetenv(variable+"_FILE")); err != nil {
				return fmt.Errorf("set %s: %w", variable, err)
			}
		}
	}
	return nil
}
