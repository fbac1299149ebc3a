package cli

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// The exit codes.
const (
	exitOK      = 0
	exitFailed  = 1
	exitUsage   = 2
	exitPartial = 3
)

// version is set by the linker in a release build.
var version string

// exitError gives an error an exit code other than exitFailed. Without an
// error, the command has already said what went wrong.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string {
	if e.err == nil {
		return fmt.Sprintf("exit code %d", e.code)
	}
	return e.err.Error()
}

func (e exitError) Unwrap() error { return e.err }

var (
	// errPartial and errFailed end a command whose output has named the problems.
	errPartial = exitError{code: exitPartial}
	errFailed  = exitError{code: exitFailed}

	errInterrupted = errors.New("interrupted: run the command again to carry on")
)

// usage marks an error of usage or settings. It leaves nil as it is.
func usage(err error) error {
	if err == nil {
		return nil
	}
	return exitError{exitUsage, err}
}

func usagef(format string, args ...any) error { return usage(fmt.Errorf(format, args...)) }

var commands = map[string][]func(*app) *cobra.Command{}

func addCommand(parent string, build func(*app) *cobra.Command) {
	commands[parent] = append(commands[parent], build)
}

// Main runs one command and returns its exit code.
func Main(args []string) int {
	a := newApp()
	ctx := a.shutdown.ctx
	defer a.watchSignals()()
	go paceCollector(ctx)

	root := a.rootCommand()
	root.SetOut(a.rawStdout)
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

// exitOf sorts out what a command has returned.
func exitOf(err error) exitError {
	if err == nil {
		return exitError{code: exitOK}
	}
	exit := exitError{exitFailed, err}
	errors.As(err, &exit)
	return exit
}

// report prints an error, unless its command has, and returns the exit code.
func (a *app) report(err error) int {
	exit := exitOf(err)
	if exit.err != nil {
		a.fail(err)
	}
	return exit.code
}

// Root returns the tree of commands, to generate documentation from.
func Root() *cobra.Command { return newApp().rootCommand() }

func (a *app) rootCommand() *cobra.Command {
	root := a.group("", "tidemark", "Back up Microsoft 365, directories and volumes")
	root.Long = `tidemark backs up OneDrive, SharePoint, Exchange, local directories and block
volumes into an encrypted repository on S3 or disk. Every backup stands alone
and costs only what changed.

Exit codes: 0 everything was done, 1 failed, 2 wrong usage or settings,
3 partial (the output names what was not handled).`
	root.Example = `  tidemark repo init s3 --bucket backups
  tidemark backup create onedrive --user '*'
  tidemark backup list
  tidemark restore onedrive --user user1@example.test --at yesterday`
	root.Version = buildVersion()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.AddCommand(
		a.group("repo", "repo", "Create, connect to and look after a repository"),
		a.group("backup", "backup", "Make, list, inspect and delete backups"),
	)

	flags := root.PersistentFlags()
	flags.StringVar(&a.configFlag, "config", "", "settings `FILE` (default $TIDEMARK_CONFIG, or tidemark/tidemark.toml in the user's config directory)")
	flags.BoolVar(&a.json, "json", false, "print the result as one JSON document")
	flags.BoolVarP(&a.quiet, "quiet", "q", false, "print only results that were asked for, and problems")
	flags.BoolVarP(&a.verbose, "verbose", "v", false, "log each step")
	flags.BoolVarP(&a.yes, "yes", "y", false, "do not ask before destroying data")
	choiceVar(flags, &a.logFormat, "log-format", "form of the messages on standard error", "text", "json")

	markStart(a, root)
	return root
}

// group returns a command that only holds those registered under parent.
func (a *app) group(parent, use, short string) *cobra.Command {
	cmd := newGroup(use, short)
	for _, build := range commands[parent] {
		cmd.AddCommand(build(a))
	}
	return cmd
}

// newGroup returns a command that refuses to run alone: a cron line that lacks
// a word must not pass for a backup.
func newGroup(use, short string) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2,
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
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
}

// markStart notes when a command begins to run. Any error before that is
// cobra's, about flags or arguments. It also gives each group its commands'
// first examples.
func markStart(a *app, cmd *cobra.Command) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			a.start()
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

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
