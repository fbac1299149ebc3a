// Package service is what tidemark does, for any front end.
//
// A Service is one settings file and one open repository, for one command or one
// cycle. Every rule that protects data lives in it or below it, so no front end
// can skip one. Whatever destroys or overwrites has a plan, which a front end can
// show, and a step that applies it. The service prints nothing and asks nothing:
// it reports through Events, and it neither reads nor sets the environment.
package service

import (
	"cmp"
	"context"
	"log/slog"
	"os"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// Options are all that a Service is made from.
type Options struct {
	Settings *config.Settings
	Drivers  driver.Set
	// Passphrase is called when the repository is opened, and may ask the user.
	Passphrase func() (string, error)
	Secrets    config.Secrets
	// Access has the ordinary credentials for storage. It replaces the AWS variables, where it is set.
	Access store.Credentials
	// Parallel replaces the settings' number of items to transfer at once, unless it is 0.
	Parallel int
	Shard    Shard
	// GiveUp ends the storage's calls, also those that save what was interrupted.
	GiveUp context.Context
	// Keys, Batches and DateFiles are those of store.Options.
	Keys      *store.KeyCache
	Batches   *store.BatchMemory
	DateFiles bool
	Version   string
	Events    Events
	Log       *slog.Logger
}

// Service needs a call of Open before its other methods, unless they say that
// they open the repository themselves.
type Service struct {
	Options
	env    *driver.Env
	engine *engine.Engine
	// outlivePassphrase is that of store.Options, for a cycle that only backs up.
	outlivePassphrase bool
}

// New reads and opens nothing yet.
func New(opts Options) *Service {
	opts.Parallel = cmp.Or(opts.Parallel, opts.Settings.Backup.Parallel, engine.DefaultParallel)
	return &Service{Options: opts, env: &driver.Env{
		Settings: opts.Settings, Secrets: opts.Secrets, Parallel: opts.Parallel, Shards: int(opts.Shard.Of), Version: opts.Version, Log: opts.Log,
	}}
}

// Open opens the repository of the settings, unless it is open already.
func (s *Service) Open(ctx context.Context) error {
	if s.engine != nil {
		return nil
	}
	return s.open(ctx, s.Settings.Repository, s.Settings.CacheDir)
}

// OpenForChecks opens it without its cache, so that every read goes to the storage.
func (s *Service) OpenForChecks(ctx context.Context) error {
	s.Close(ctx)
	return s.open(ctx, s.Settings.Repository, "")
}

func (s *Service) open(ctx context.Context, at store.Location, cacheDir string) error {
	opts, err := s.storeOptions(at, cacheDir)
	if err != nil {
		return err
	}
	return s.openWith(ctx, at, opts)
}

func (s *Service) openWith(ctx context.Context, at store.Location, opts store.Options) error {
	repo, err := store.Open(ctx, at, opts)
	if err != nil {
		return s.withHelpFromCopies(at, err)
	}
	s.engine = s.newEngine(repo)
	return nil
}

// storeOptions may ask the user for the passphrase.
func (s *Service) storeOptions(at store.Location, cacheDir string) (opts store.Options, err error) {
	if at.Type == "" {
		path := s.Settings.Path
		if _, err := os.Stat(path); err != nil {
			path += ", which does not exist"
		}
		return opts, outcome.Invalid.Mark(outcome.NoRepository.Errorf("no repository is set up in %s", path))
	}
	opts = store.Options{
		CacheDir: cacheDir, GiveUp: s.GiveUp, Log: s.Log,
		Keys: s.Keys, Batches: s.Batches, OutlivePassphrase: s.outlivePassphrase, DateFiles: s.DateFiles,
	}
	opts.Access, err = s.accessTo(at)
	if err == nil {
		opts.Passphrase, err = s.Passphrase()
	}
	return opts, err
}

// accessTo returns the credentials for a place. Those of a [[copy]] go on counting
// when its place is opened as the repository.
func (s *Service) accessTo(at store.Location) (store.Credentials, error) {
	if c, ok := s.Settings.CopyAt(at); ok && s.Secrets.OfCopy != nil {
		return s.Secrets.OfCopy(c, s.Access)
	}
	return s.Access, nil
}

func (s *Service) newEngine(repo *store.Repo) *engine.Engine {
	e := engine.New(repo, s.Log)
	e.UndeleteFor, e.Traits, e.Explain = s.Settings.UndeleteFor.Duration(), s.Drivers.EntryTraits, s.Events.Explain
	e.ForgetFolders = s.Drivers.ForgetFolders
	return e
}

// Close returns no error: all that matters was committed, or has been reported as failed.
func (s *Service) Close(ctx context.Context) {
	if s.engine != nil {
		_ = s.engine.Repo().Close(ctx)
		s.engine = nil
	}
}

// Timeline gives a front end the backups to read and to search.
func (s *Service) Timeline() timeline.Timeline {
	return timeline.Timeline{Engine: s.engine, Drivers: s.Drivers}
}

// configured returns the drivers of the sources that the settings select.
func (s *Service) configured() driver.Set {
	return s.Drivers.Where(func(t driver.Traits) bool { return len(s.Settings.Sources[t.Name]) > 0 })
}

func signsIn(source driver.Traits) bool { return source.Account != nil }

// account is the sign-in that the sources share. It is nil if none needs one.
func account(drivers driver.Set) driver.Account {
	if need := drivers.Where(signsIn); len(need) > 0 {
		return need[0].Traits().Account
	}
	return nil
}

// usage is nil unless this service has used the sign-in.
func (s *Service) usage() *driver.Usage {
	if a := account(s.Drivers); a != nil {
		return a.Usage()
	}
	return nil
}
