package cli

import (
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// carryOn is the command that goes on with one that was cut short. The same words
// would not: a default destination has the time in its name, and `--at 3d` moves on.
type carryOn struct {
	cmd *cobra.Command
	// fixed has a flag's name and then its value, for those that are not given as they were.
	fixed   [][2]string
	dropped []string
}

func (c *carryOn) fix(flag, value string) {
	c.fixed = append(c.fixed, [2]string{flag, value})
	c.drop(flag)
}

// fixTime leaves the flag as it is if there is no time.
func (c *carryOn) fixTime(flag string, at time.Time) {
	if !at.IsZero() {
		c.fix(flag, at.Format(time.RFC3339Nano))
	}
}

func (c *carryOn) drop(flags ...string) { c.dropped = append(c.dropped, flags...) }

// String leaves out --config, which the output adds.
func (c *carryOn) String() string {
	line := c.cmd.CommandPath()
	for _, flag := range c.fixed {
		line += " --" + flag[0] + " " + names.Quote(flag[1])
	}
	c.cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Name != "config" && !slices.Contains(c.dropped, f.Name) {
			line += asGiven(f)
		}
	})
	return line
}

// asGiven returns the words that set a flag as it is, each after a space. It is ""
// for one that was not given.
func asGiven(f *pflag.Flag) (words string) {
	values := []string{f.Value.String()}
	if list, ok := f.Value.(pflag.SliceValue); ok {
		values = list.GetSlice()
	}
	for _, value := range values {
		if f.Value.Type() == "stringSlice" && strings.ContainsAny(value, `,"`) {
			// Such a flag reads its value as a line of CSV.
			value = `"` + strings.ReplaceAll(value, `"`, `""`) + `"`
		}
		switch {
		case !f.Changed:
		case f.NoOptDefVal == "":
			words += " --" + f.Name + " " + names.Quote(value)
		case value == f.NoOptDefVal:
			words += " --" + f.Name
		default:
			words += " --" + f.Name + "=" + names.Quote(value)
		}
	}
	return words
}

// interruptedWith is errInterrupted for a command that another one carries on.
type interruptedWith string

func (i interruptedWith) Error() string { return "interrupted\nto carry on, run: " + string(i) }
func (interruptedWith) Unwrap() error   { return errInterrupted }

// adviseOnInterrupt has an interrupt from now on name this command.
func (a *app) adviseOnInterrupt(c *carryOn) {
	advice := interruptedWith(c.String())
	a.shutdown.advice.Store(&advice)
}

// interruption is the error that a signal ends the command with.
func (s *shutdown) interruption() error {
	if advice := s.advice.Load(); advice != nil {
		return *advice
	}
	return errInterrupted
}
