package cli

import (
	"context"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) initCommand() *cobra.Command {
	var lock store.Lock
	group, s3 := locationCommands("init", "Create a repository", func(ctx context.Context, at store.Location) error {
		lock.Mode = strings.ToLower(lock.Mode)
		switch {
		case lock == store.Lock{}:
		case lock.Mode != store.Governance && lock.Mode != store.Compliance:
			return usagef("a lock needs --object-lock governance or --object-lock compliance")
		case lock.For < store.MinLock || lock.For > store.MaxLock:
			return usagef("a lock needs --lock-for, from 2d to 100y: it is extended once a night")
		}
		return a.initRepo(ctx, at, lock)
	})
	s3.Flags().StringVar(&lock.Mode, "object-lock", "", "lock every object, in `governance|compliance` mode; the bucket must have object lock enabled")
	s3.Flags().Var((*human.Age)(&lock.For), "lock-for", "how long a lock lasts after it was last extended, such as 30d")
	s3.Example += "\n  tidemark repo init s3 --bucket backups --object-lock compliance --lock-for 30d"
	return group
}

func (a *app) connectCommand() *cobra.Command {
	var (
		asOf      string
		group, s3 *cobra.Command
	)
	group, s3 = locationCommands("connect", "Use a repository that exists", func(ctx context.Context, at store.Location) error {
		if s3.Flags().Changed("as-of") {
			now := time.Now()
			span, err := parseTime(asOf)
			if err != nil {
				return usage(err)
			} else if span.First.After(now) {
				return usagef("--as-of is %s, which is in the future", human.Zoned(span.First))
			} else if span.Last.After(now) {
				span.Last = now
			}
			at.AsOf = span.Last.UTC().Format(time.RFC3339Nano)
		}
		return a.connectRepo(ctx, at)
	})
	s3.Flags().StringVar(&asOf, "as-of", "", "open a bucket with versions read-only, as it was at this `TIME`")
	s3.Example += "\n  tidemark repo connect s3 --bucket backups --as-of '2026-03-14 09:30'"
	return group
}

// locationCommands returns a verb with one command for each type of storage.
func locationCommands(verb, short string, run func(context.Context, store.Location) error) (group, s3 *cobra.Command) {
	const passphraseHelp = "The passphrase comes from TIDEMARK_PASSPHRASE, TIDEMARK_PASSPHRASE_FILE or the\n" +
		"terminal. The location is written to the settings file; no secret is."

	dir := store.Location{Type: store.Filesystem}
	filesystem := &cobra.Command{
		Use: "filesystem --path DIR", Short: short + " in a directory", Args: cobra.NoArgs,
		Long:    short + " in a directory.\n\n" + passphraseHelp,
		Example: "  tidemark repo " + verb + " filesystem --path /srv/backups",
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if dir.Path == "" {
				return usagef("name the repository's directory with --path")
			}
			dir.Path, err = filepath.Abs(dir.Path)
			if err != nil {
				return err
			}
			return run(cmd.Context(), dir)
		},
	}
	filesystem.Flags().StringVar(&dir.Path, "path", "", "the repository's `DIR`")

	bucket := store.Location{Type: store.S3}
	s3 = &cobra.Command{
		Use: "s3 --bucket NAME", Short: short + " in an S3 bucket", Args: cobra.NoArgs,
		Long: short + " in an S3 bucket. The bucket must exist.\n\n" +
			"Credentials come from the AWS SDK's chain: AWS_ACCESS_KEY_ID and\nAWS_SECRET_ACCESS_KEY, a profile, or a role.\n\n" + passphraseHelp,
		Example: "  tidemark repo " + verb + " s3 --bucket backups --region eu-west-1\n" +
			"  tidemark repo " + verb + " s3 --bucket backups --endpoint 127.0.0.1:9000 --disable-tls",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if bucket.Bucket == "" || strings.Contains(bucket.Bucket, "/") {
				return usagef("give --bucket the bucket's bare name, and any folder within it to --prefix")
			}
			// The endpoint is printed, and saved in the settings.
			if strings.ContainsAny(bucket.Endpoint, "@?") {
				return usagef("give --endpoint only a host and a port, and put the keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
			}
			return run(cmd.Context(), bucket)
		},
	}
	flags := s3.Flags()
	flags.StringVar(&bucket.Bucket, "bucket", "", "the bucket's `NAME`")
	flags.StringVar(&bucket.Prefix, "prefix", "", "the `FOLDER` within the bucket")
	flags.StringVar(&bucket.Endpoint, "endpoint", "", "`HOST:PORT` of a server other than AWS")
	flags.StringVar(&bucket.Region, "region", "", "the bucket's `REGION` (default from the AWS settings, or us-east-1)")
	flags.BoolVar(&bucket.VirtualHosted, "virtual-hosted", false, "put the bucket's name before the endpoint's, for a server that refuses it in the path")
	flags.BoolVar(&bucket.DisableTLS, "disable-tls", false, "use plain HTTP; the data is encrypted either way")

	return newGroup(verb, short, filesystem, s3), s3
}

func (a *app) initRepo(ctx context.Context, at store.Location, lock store.Lock) error {
	if err := a.load(); err != nil {
		return err
	}
	passphrase, err := a.passphrase(true)
	if err != nil {
		return err
	}
	at, err = a.service.Init(ctx, at, lock, passphrase)
	if err != nil {
		return err
	}
	a.say("Created a repository in %s.", at)
	if at.Locked {
		a.say("Its objects are locked for %s in %s mode. Nightly backups extend the locks.", human.Age(lock.For), lock.Mode)
	}
	a.say("Keep the passphrase somewhere else too: without it, nothing can be restored.")
	return a.remember(at)
}

func (a *app) connectRepo(ctx context.Context, at store.Location) error {
	if err := a.load(); err != nil {
		return err
	}
	found, err := a.service.Connect(ctx, at)
	if err != nil {
		return err
	}
	a.say("Connected to %s, which has %s.", at, human.Plural(found.Backups, "backup"))
	if found.ReadOnly {
		a.say("It is read-only until you connect again without --as-of.")
	} else if found.LockProblem != nil {
		a.warn("%s", lines(a.explain(found.LockProblem)))
	}
	return a.remember(found.Location)
}

// remember makes a location the one that later commands use.
func (a *app) remember(at store.Location) error {
	if err := a.service.Remember(at); err != nil {
		return err
	}
	a.say("Settings: %s", a.service.Settings.Path)
	return a.printIfJSON(struct {
		Repository store.Location `json:"repository"`
		Settings   string         `json:"settings"`
	}{at, a.service.Settings.Path})
}

func (a *app) updatePassphraseCommand() *cobra.Command {
	return &cobra.Command{
		Use: "update-passphrase", Short: "Change the repository's passphrase", Args: cobra.NoArgs,
		Long: `Change the repository's passphrase. The new one comes from
TIDEMARK_NEW_PASSPHRASE, TIDEMARK_NEW_PASSPHRASE_FILE or the terminal.

The data is not encrypted again: someone who has the old passphrase and an old
copy of the repository's key file can still read it.`,
		Example: "  tidemark repo update-passphrase\n  TIDEMARK_NEW_PASSPHRASE_FILE=new.txt tidemark repo update-passphrase",
		RunE: a.withService(func(ctx context.Context, s *service.Service, _ []string) error {
			passphrase, err := askSecret(ctx, "TIDEMARK_NEW_PASSPHRASE", "", "New passphrase", true)
			if err != nil {
				return err
			}
			if err := s.ChangePassphrase(ctx, passphrase); err != nil {
				return err
			}
			a.say("The passphrase is changed. Update it on every machine that uses this repository.")
			return a.printIfJSON(struct {
				Changed bool `json:"changed"`
			}{true})
		}),
	}
}
