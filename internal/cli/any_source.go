package cli

import (
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// anySource lets a group of commands, one for each source, be run without naming
// the source. The group takes the flags of them all, and holds the values until
// it is known whose they are.
type anySource struct {
	group *cobra.Command
	held  []heldValue
	// source is one that was named, and that has no command in the group.
	source string
}

type heldValue struct{ flag, value string }

// holder is a flag of the group that stands in for one of its commands'.
type holder struct {
	in   *anySource
	flag *pflag.Flag
}

func (h holder) Type() string { return h.flag.Value.Type() }

func (h holder) String() string {
	value, _ := h.in.value(h.flag.Name)
	return value
}

func (h holder) Set(value string) error {
	h.in.held = append(h.in.held, heldValue{h.flag.Name, value})
	return nil
}

// withAnySource has a group call run if one of some flags is given, and ask for a
// source as before if not.
func (a *app) withAnySource(group *cobra.Command, run func(*anySource) error, when ...string) *cobra.Command {
	s, flags := &anySource{group: group}, group.Flags()
	flags.SetNormalizeFunc(mailboxIsUser)
	// The service is made with this one before the source is known.
	flags.Var(count{&a.parallel, maxParallel}, "parallel", "")
	flags.Lookup("parallel").Hidden = true
	for _, cmd := range group.Commands() {
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if flags.Lookup(f.Name) == nil {
				flags.AddFlag(&pflag.Flag{Name: f.Name, Value: holder{s, f}, NoOptDefVal: f.NoOptDefVal, Hidden: true})
			}
		})
	}
	// A misspelt --dry-run must not be passed over.
	group.FParseErrWhitelist.UnknownFlags = false
	askForSource := group.RunE
	group.RunE = func(cmd *cobra.Command, args []string) error {
		source, err := a.sourceArg(args)
		if err != nil || len(args) > 1 || !slices.ContainsFunc(when, flags.Changed) {
			return askForSource(cmd, args)
		}
		s.source = source
		return run(s)
	}
	return group
}

// value returns the last that was given for a flag.
func (s *anySource) value(flag string) (value string, given bool) {
	for _, h := range s.held {
		if h.flag == flag {
			value, given = h.value, true
		}
	}
	return value, given
}

// handOver sets the flags of one of the group's commands. It refuses those that only
// others have, unless they are optional.
func (s *anySource) handOver(cmd *cobra.Command, optional ...string) error {
	cmd.SetContext(s.group.Context())
	cmd.Flags().AddFlagSet(cmd.InheritedFlags())
	for _, h := range s.held {
		if cmd.Flags().Lookup(h.flag) != nil {
			if err := cmd.Flags().Set(h.flag, h.value); err != nil {
				return usage(err)
			}
		} else if !slices.Contains(optional, h.flag) {
			return usagef("`%s %s` has no flag --%s", s.group.Name(), cmd.Name(), h.flag)
		}
	}
	return nil
}

// runForBackup runs the command of the source that --backup is a backup of.
func (a *app) runForBackup(s *anySource) error {
	ctx, ref := s.group.Context(), new(backupRef)
	ref.id, _ = s.value("backup")
	q, err := ref.query(s.source)
	if err == nil {
		err = a.open(ctx)
	}
	if err != nil {
		return err
	}
	saved, err := a.service.Pick(ctx, q)
	if err != nil {
		return err
	}
	for _, cmd := range s.group.Commands() {
		if cmd.Name() != saved.Source {
			continue
		}
		if err := s.handOver(cmd); err != nil {
			return err
		}
		return cmd.RunE(cmd, nil)
	}
	return usagef("%s backups have no %s\nto write this one into the directory out: tidemark export out --backup %s", saved.Source, s.group.Name(), saved.ID)
}
