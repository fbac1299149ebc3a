package cli

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/gcpace"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/all"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
)

// version is set by the linker in a release build.
var version string

var errInterrupted = errors.New("interrupted: run the command again to carry on")

// usage marks an error of usage or settings. It leaves nil as it is.
func usage(err error) error { return outcome.Invalid.Mark(err) }

func usagef(format string, args ...any) error { return usage(fmt.Errorf(format, args...)) }

// Main runs one command and returns its exit code.
func Main(args []string) int { return MainWith(all.Drivers(), args) }

// MainWith is Main for a program with other sources.
func MainWith(drivers driver.Set, args []string) int {
	a := newApp(drivers)
	a.zoneErr = useZoneOfEnvironment()
	ctx := a.shutdown.ctx
	defer a.watchSignals()()
	go gcpace.Run(ctx)

	root := a.rootCommand()
	root.SetOut(a.rawStdout)
	a.args = args
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err != nil && !a.started {
		err = usagef("%w\nsee `%s --help`", err, cmd.CommandPath())
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	closeErr := a.close(ctx)
	if err == nil {
		err = closeErr
	}
	if errors.Is(err, errReaderLeft) {
		err = nil
	}
	return a.endShutdown(err, a.report(err))
}

// report prints an error, unless its command has, and returns the exit code.
func (a *app) report(err error) int {
	exit := outcome.Of(err)
	if exit.Err != nil {
		a.fail(err)
	}
	return int(exit.Code)
}

// Root returns the tree of commands, to generate documentation from.
func Root() *cobra.Command { return newApp(all.Drivers()).rootCommand() }

func (a *app) rootCommand() *cobra.Command {
	root := newGroup("tidemark", "Back up Microsoft 365, directories and volumes")
	root.Long = `tidemark backs up OneDrive, SharePoint, Exchange, Teams, Entra ID, local
directories and block volumes into an encrypted repository on S3, Azure, SFTP
or disk. Every backup stands alone and costs only what changed.

Exit codes: 0 everything was done, 1 failed, 2 wrong usage or settings,
3 partial (the output names what was not handled).`
	root.Example = `  tidemark repo init s3 --bucket backups
  tidemark backup create onedrive --user '*'
  tidemark backup list
  tidemark restore onedrive --user user1@example.test --at yesterday`
	root.Version = buildVersion()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(suggestFlag)
	root.AddCommand(
		newGroup("repo", "Create, connect to and look after a repository",
			a.initCommand(), a.connectCommand(), a.updatePassphraseCommand(), a.verifyCommand(), a.maintenanceCommand(),
			a.copyCommand(), a.takeOverCommand(), a.statsCommand()),
		newGroup("backup", "Make, list, inspect and delete backups",
			newGroup("create", "Make a backup", a.forEachSource(a.createCommand)...),
			a.listCommand(), a.detailsCommand(), a.deleteCommand(), a.undeleteCommand(), a.pruneCommand(), a.retireCommand(), a.acceptCommand(), a.clearAlarmCommand()),
		a.restoreGroup(), a.rollbackGroup(),
		a.runCommand(), a.statusCommand(), a.logCommand(), a.reportCommand(), a.doctorCommand(), a.selftestCommand(), a.settingsCommand(), a.versionCommand(),
		a.exportCommand(), a.findCommand(), a.historyCommand(), a.diffCommand(), a.mountCommand(), a.uiCommand(),
		a.indexCommand(), a.collectCommand(), a.holdGroup(), a.eraseCommand(),
	)

	flags := root.PersistentFlags()
	flags.StringArrayVar(&a.configFlags, "config", nil,
		"settings `FILE`; status and ui take several, or a folder (default $TIDEMARK_CONFIG, or tidemark/tidemark.toml in the user's config directory)")
	flags.BoolVar(&a.json, "json", false, "print the result as one JSON document")
	flags.BoolVarP(&a.quiet, "quiet", "q", false, "print only results that were asked for, and problems")
	flags.BoolVarP(&a.verbose, "verbose", "v", false, "log each step")
	flags.BoolVarP(&a.yes, "yes", "y", false, "do not ask before destroying data")
	choiceVar(flags, &a.logFormat, "log-format", "form of the messages on standard error", "text", "json")

	markStart(a, root)
	return root
}

// newGroup returns a command that refuses to run alone: a cron line that lacks
// a word must not pass for a backup.
func newGroup(use, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{
		Use: use, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2,
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
		Annotations:        map[string]string{groupMark: ""},
		RunE: func(cmd *cobra.Command, args []string) error {
			var choices []string
			for _, sub := range cmd.Commands() {
				if sub.IsAvailableCommand() {
					choices = append(choices, sub.Name())
				}
			}
			problem := fmt.Sprintf("`%s` needs a command", cmd.CommandPath())
			if len(args) > 0 {
				problem = fmt.Sprintf("`%s` has no command %q", cmd.CommandPath(), args[0])
				if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
					return usagef("%s\ndid you mean %s?", problem, strings.Join(near, " or "))
				}
			}
			return usagef("%s\nchoose from %s, or see `%s --help`", problem, strings.Join(choices, ", "), cmd.CommandPath())
		},
	}
	group.AddCommand(commands...)
	return group
}

const groupMark = "group"

// IsGroup reports whether a command is there for the commands below it. Having some
// is not enough: erase has, and also does work of its own.
func IsGroup(cmd *cobra.Command) bool {
	_, marked := cmd.Annotations[groupMark]
	return marked
}

// markStart notes when a command begins to run. Any error before that is
// cobra's, about flags or arguments. It also gives each group its commands'
// first examples.
func markStart(a *app, cmd *cobra.Command) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if err := a.start(cmd, args); err != nil {
				return err
			}
			a.rawStdout.onClosed = a.onClosedStdout(cmd, args)
			return run(cmd, args)
		}
	}
	var examples []string
	for _, sub := range cmd.Commands() {
		markStart(a, sub)
		for line := range strings.Lines(sub.Example) {
			if strings.HasPrefix(line, "  tidemark ") && !strings.HasSuffix(line, "\\\n") {
				examples = append(examples, strings.TrimSuffix(line, "\n"))
				break
			}
		}
	}
	if cmd.Example == "" {
		cmd.Example = strings.Join(examples, "\n")
	}
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version of tidemark", Args: cobra.NoArgs, Example: "  tidemark version",
		RunE: func(*cobra.Command, []string) error {
			if a.json {
				return a.printJSON(struct {
					Version string `json:"version"`
				}{buildVersion()})
			}
			a.printf("tidemark version %s\n", buildVersion())
			return nil
		},
	}
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
