// Package config reads tidemark's settings: a TOML file, overridden by the
// environment. The file holds no secret, only the paths of files that do.
package config

import (
	_ "embed"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// Example is a settings file that explains every key.
//
//go:embed example.toml
var Example string

// The defaults and limits of the settings.
const (
	// DefaultName is the Name of the file that is used unless another is asked for.
	DefaultName     = "tidemark"
	DefaultMaxAge   = 48 * time.Hour
	DefaultReadData = 1

	MaxParallel  = 256
	MaxResources = 64
	MaxSample    = 10000
)

// Settings is the content of the settings file.
type Settings struct {
	// Name tells apart the settings files that use one repository.
	Name           string `toml:"name"`
	PassphraseFile string `toml:"passphrase_file"`
	CacheDir       string `toml:"cache_dir"`
	Host           string `toml:"host"`
	CAFile         string `toml:"ca_file"`
	// UndeleteFor is how long a deleted backup can be undeleted. Zero means not at all.
	UndeleteFor human.KeepAge `toml:"undelete_for"`

	Repository store.Location `toml:"repository"`
	S3         S3             `toml:"s3"`
	Azure      Azure          `toml:"azure"`
	SFTP       SFTP           `toml:"sftp"`
	Microsoft  Microsoft      `toml:"microsoft"`

	// Sources has the tables of each source that the file selects for a run.
	Sources map[string][]Table `toml:"-"`

	Backup Backup `toml:"backup"`
	// Without Retention, every backup is kept.
	Retention   *engine.Policy `toml:"retention"`
	Verify      Verify         `toml:"verify"`
	Maintenance Maintenance    `toml:"maintenance"`
	Status      Status         `toml:"status"`
	Notify      Notify         `toml:"notify"`
	Search      Search         `toml:"search"`
	// Copies has every [[copy]] table. Destinations returns those to copy to.
	Copies []Copy `toml:"copy"`

	// Path is the file, which need not exist.
	Path string `toml:"-"`
	// Overrides are the variables that have replaced values of the file.
	Overrides []Override `toml:"-"`
	// undeleteFrom is the key or the variable that gave UndeleteFor.
	undeleteFrom string
	// strayVariables look like a copy's, and no copy reads them.
	strayVariables []string
}

// S3 stands in for the AWS variables.
type S3 struct {
	AccessKeyIDFile     string `toml:"access_key_id_file"`
	SecretAccessKeyFile string `toml:"secret_access_key_file"`
	CredentialsFile     string `toml:"credentials_file"`
	Profile             string `toml:"profile"`
}

// Azure stands in for the variables of Azure Storage.
type Azure struct {
	AccountKeyFile string `toml:"account_key_file"`
	SASTokenFile   string `toml:"sas_token_file"`
}

// SFTP opens a key file that is encrypted.
type SFTP struct {
	KeyPassphraseFile string `toml:"key_passphrase_file"`
}

// Microsoft names the Entra app and the cloud.
type Microsoft struct {
	TenantID                string `toml:"tenant_id"`
	ClientID                string `toml:"client_id"`
	ClientSecretFile        string `toml:"client_secret_file"`
	CertificateFile         string `toml:"certificate_file"`
	CertificatePasswordFile string `toml:"certificate_password_file"`
	FederatedTokenFile      string `toml:"federated_token_file"`
	Cloud                   string `toml:"cloud"`
	AuthorityHost           string `toml:"authority_host"`
	GraphURL                string `toml:"graph_url"`
	// Budget caps the resource units spent in a minute, over all shards.
	Budget int `toml:"budget"`

	// FileTenantID is the file's tenant_id if AZURE_TENANT_ID has replaced it with
	// another name. A sign-in is refused unless both stand for one tenant.
	FileTenantID string `toml:"-"`
	// TenantFromVariable says that only AZURE_TENANT_ID names the tenant.
	TenantFromVariable bool `toml:"-"`
}

// Backup tunes how backups run. Zero means the default.
type Backup struct {
	Parallel        int       `toml:"parallel"`
	Resources       int       `toml:"resources"`
	CheckpointEvery human.Age `toml:"checkpoint_every"`
	FullEvery       human.Age `toml:"full_every"`
	MaxDuration     human.Age `toml:"max_duration"`
}

// Verify says what `tidemark run` checks.
type Verify struct {
	// Every is the least time between two checks. Zero checks on each run.
	Every human.Age `toml:"every"`
	// ReadData is the percentage of the stored data to read back.
	ReadData float64 `toml:"read_data"`
	// StructureWithin is the time in which every backup is walked. Zero walks all in each check.
	StructureWithin human.Age `toml:"structure_within"`
	// AgainstSource is the number of items in a restore drill. Zero means none.
	AgainstSource int `toml:"against_source"`
}

// Maintenance tunes the maintenance that follows a backup or a prune.
type Maintenance struct {
	// CollectEvery is the longest time between two searches for garbage. Zero searches each day.
	CollectEvery human.Age `toml:"collect_every"`
}

// Status says when a backup is too old.
type Status struct {
	MaxAge human.Age `toml:"max_age"`
}

// Search says what `tidemark run` does for searches.
type Search struct {
	// Index has each run bring the search index up to date.
	Index bool `toml:"index"`
}

// Notify says who is told how `tidemark run` ended.
type Notify struct {
	Textfile        string `toml:"textfile"`
	WebhookURLFile  string `toml:"webhook_url_file"`
	WebhookAlways   bool   `toml:"webhook_always"`
	PingURLFile     string `toml:"ping_url_file"`
	PingFailURLFile string `toml:"ping_fail_url_file"`

	MailTo           []string `toml:"mail_to"`
	MailFrom         string   `toml:"mail_from"`
	MailAlways       bool     `toml:"mail_always"`
	SMTPServer       string   `toml:"smtp_server"`
	SMTPTLS          string   `toml:"smtp_tls"`
	SMTPUser         string   `toml:"smtp_user"`
	SMTPPasswordFile string   `toml:"smtp_password_file"`
}
