// Package driver is what a source tells the rest of the program.
//
// A Driver is all that the program knows of one source. The run, the status,
// retention, the drill, search, export, restore and the web pages work from it,
// so nothing outside of source/ tests a source's name or an item's kind.
package driver

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Driver is one source. Its fields, if it has any, are the options of one
// command, and the value in the list of drivers goes by the settings alone.
type Driver interface {
	Traits() Traits
	// Find returns a job for each resource that the names stand for or, without
	// names, that the settings select. A name that cannot be found is a job with an
	// error. No source is read yet.
	Find(ctx context.Context, env *Env, names []string) ([]Job, error)
	// Live returns a new source for what a backup was made from, as it is now, for
	// the drill to compare with. It returns ErrOutOfReach if there is none.
	Live(ctx context.Context, env *Env, b backup.Backup) (source.Source, error)
	// Target returns where a restore writes, and changes nothing yet. A target
	// that is an io.Closer is closed at the end.
	Target(ctx context.Context, env *Env, r Restore) (source.Target, error)
	// Probe adds the checks of `doctor` for what the settings select.
	Probe(ctx context.Context, env *Env, checks *Checks)

	Describer
	Converter
}

// Job is one resource to back up. Its Source is filled in by the caller of Find.
type Job = engine.Job

// Owner is what a source's resources belong to. It is also the flag that names one.
type Owner string

// The owners, in the order in which the settings have their sources. A source that the
// Tenant owns has one resource, which needs no name.
const (
	User   Owner = "user"
	Site   Owner = "site"
	Team   Owner = "team"
	Tenant Owner = "tenant"
	Path   Owner = "path"
)

var owners = []Owner{User, Site, Team, Tenant, Path}

// Traits are the facts about a source that do not depend on the settings.
type Traits struct {
	// Name is the source's in backups, commands and settings. Label is for pages.
	Name, Label string
	Owner       Owner
	// IgnoreCase says that names match in any letter case, and that a backslash
	// in a typed path is a slash.
	IgnoreCase bool
	// Image says that a backup is a single item, such as a disk, so there is
	// nothing to filter, to preview or to collide with.
	Image bool
	// Titled says that people know the items by their titles, not by their names.
	Titled bool
	// OptIn says that the source came after the first release. Nothing asks the provider about it
	// until the settings or a command name it, so an upgrade needs no new permission.
	OptIn bool
	// Unplaced says that a restore has no destination: each item returns to where it belongs.
	// The driver asks before it changes anything, whatever the collisions.
	Unplaced bool
	// PollEvery is the least time between two polls of a resource by a process that stays up:
	// what the provider's terms allow, or what is worth the cost of a poll.
	PollEvery time.Duration
	// CheapPoll says that asking an unchanged resource takes a single request.
	CheapPoll bool
	// Formats are those that an export can choose from, the default first.
	Formats []string
	// Settings is the source's part of the settings file.
	Settings config.Section
	// Account is the sign-in that the source needs, or nil.
	Account Account
}

// Local reports whether the resources are this machine's. The settings' retention
// then applies to those of this host, and otherwise to those of the tenant.
func (t Traits) Local() bool { return t.Owner == Path }

// Env is what a driver gets from the service that it works for.
type Env struct {
	Settings *config.Settings
	Secrets  config.Secrets
	// Parallel is how many items of a resource are transferred at once, and Shards
	// how many processes share the work.
	Parallel, Shards int
	Version          string
	Log              *slog.Logger
	// Span is how long the jobs of one Find are run again and again. It is zero if they run once.
	// A job whose source is an io.Closer always runs once.
	Span time.Duration
}

// Host is the name that this machine's paths are known under, unless one is given.
func (e *Env) Host(given string) (string, error) {
	host := cmp.Or(given, e.Settings.Host)
	if host == "" {
		var err error
		host, err = os.Hostname()
		if err != nil {
			return "", outcome.Invalid.Mark(outcome.NoHostName.Errorf("find the host name: %w", err))
		}
	}
	return strings.ToLower(strings.TrimSpace(host)), nil
}

// Account is a sign-in that several sources share.
type Account interface {
	// Open prepares the sign-in, without a request. It may be called again.
	Open(env *Env) error
	// ID signs in after Open, and returns the permanent ID of the tenant.
	ID(ctx context.Context) (string, error)
	// Usage is nil until Open has succeeded.
	Usage() *Usage
	// Probe checks the sign-in for `doctor` and, if that works, calls sources.
	Probe(ctx context.Context, checks *Checks, sources func())
}

// Usage is what an Account has been used for so far.
type Usage struct {
	Requests int64
	// Waited is the time spent waiting for the provider's limits.
	Waited time.Duration
	// CertificateExpires is zero for another kind of credential.
	CertificateExpires time.Time
	// DailyUnits is this process's share of what the provider allows in a day.
	DailyUnits int
	// GaveUp says that every further request will fail. Set.Fresh gives another try.
	GaveUp bool
}

// Restore says where and how a backup is put back.
type Restore struct {
	Backup backup.Backup
	// Destination is a local path for a local source. For any other it is a
	// folder's path in the resource, or "/" for in place.
	Destination string
	// ToResource is another user's address or site's URL, or "".
	ToResource string
	Collisions source.Collisions
	DryRun     bool
	// Holds reports whether the backup has an item or a folder with this ID, selected or
	// not. The service sets it.
	Holds func(ctx context.Context, id string) (bool, error)
	// Confirm asks before something is overwritten. The service calls it when
	// collisions are to be replaced, and a driver in any other such case.
	Confirm func() error
	// Contents reads the backup, selected or not, and Selected yields the items that the
	// restore will be given, for a driver that plans ahead. The service sets both.
	Contents Contents
	Selected func(ctx context.Context) iter.Seq2[source.Stored, error]
	// Tell shows a line of a plan. Ask returns an error unless the admin agrees to what
	// follows "This will". Both are for Driver.Target, and a dry run does not ask.
	Tell func(line string)
	Ask  func(ctx context.Context, action string) error
}

// Everyone is the pattern that stands for all of a source's resources.
const Everyone = "*"

// IsPattern reports whether a name may stand for several resources.
func IsPattern(name string) bool { return strings.Contains(name, Everyone) }

var (
	// ErrUncertain, in a job's error, says that resources may be missing from the
	// other jobs. Any other error of a job but source.ErrUnavailable says that its
	// resource does not exist.
	ErrUncertain = errors.New("the selection is incomplete")
	// ErrNothingSelected says that a source has no resource that fits the selection.
	ErrNothingSelected = errors.New("nothing is selected")
	// ErrOtherTenant refuses a sign-in to another tenant than the settings file's.
	ErrOtherTenant = errors.New("the environment is set for another tenant")
	// ErrOutOfReach says that a resource is gone, or cannot be reached from here.
	ErrOutOfReach = errors.New("no live source")
)
