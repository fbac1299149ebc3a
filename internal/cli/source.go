package cli

import (
	"context"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
)

// sourceSetup is what a source adds to its commands: help, and flags that set the
// options of a copy of its driver. A source works without any of it.
type sourceSetup struct {
	create            func(*cobra.Command) (driver.Driver, nameCheck)
	restore, rollback func(*cobra.Command) driver.Driver
	// beforeOpen may begin the work of `backup create`, while the repository is being opened.
	beforeOpen func(ctx context.Context, s *config.Settings, paths []string)
	// filter adds flags that pick items, to each command that takes the source's backups.
	filter func(*pflag.FlagSet) narrowing
}

// nameCheck is given the names of what to back up, and returns those to use.
type nameCheck func(names []string) ([]string, error)

// narrowing adds what some flags ask for to the filter for a backup of source.
type narrowing func(filter *engine.Filter, source string) error

// setups has a function for each type of driver, and sourceAdvice the next steps for the
// reasons that sources declare for themselves. Each source's file fills them, so a new source
// changes no other file of this package.
var (
	setups       = map[reflect.Type]func(*app, driver.Driver) sourceSetup{}
	sourceAdvice = outcome.Advice{}
)

func addSetup[D driver.Driver](setup func(*app, D) sourceSetup) {
	setups[reflect.TypeFor[D]()] = func(a *app, d driver.Driver) sourceSetup { return setup(a, d.(D)) }
}

func (a *app) setupOf(d driver.Driver) sourceSetup {
	if setup := setups[reflect.TypeOf(d)]; setup != nil {
		return setup(a, d)
	}
	return sourceSetup{}
}

// forEachSource builds a command for each driver, except where build returns nil.
func (a *app) forEachSource(build func(driver.Driver, sourceSetup) *cobra.Command) (commands []*cobra.Command) {
	for _, d := range a.drivers {
		if cmd := build(d, a.setupOf(d)); cmd != nil {
			commands = append(commands, cmd)
		}
	}
	return commands
}

func (a *app) traits(source string) driver.Traits { return a.drivers.Of(source).Traits() }

// ownerHelp begins the help of the flag that names a source's resources.
var ownerHelp = map[driver.Owner]string{
	driver.User: "the users' sign-in names (`UPN`)", driver.Site: "the sites' addresses (`URL`)",
	driver.Team: "the teams' names or IDs (`NAME`)",
}

// sourceArg reads an optional SOURCE argument.
func (a *app) sourceArg(args []string) (string, error) {
	if len(args) == 0 {
		return "", nil
	}
	if source := strings.ToLower(args[0]); slices.Contains(a.drivers.Names(), source) {
		return source, nil
	}
	return "", usagef("%q is not a source: choose from %s", args[0], strings.Join(a.drivers.Names(), ", "))
}
