package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) holdGroup() *cobra.Command {
	return newGroup("hold", "Keep all backups of a user, a site or a path until further notice",
		a.holdAddCommand(), a.holdListCommand(), a.holdReleaseCommand())
}

func (a *app) holdAddCommand() *cobra.Command {
	var (
		resources resourceFlags
		reason    string
		dryRun    bool
	)
	cmd := &cobra.Command{
		Use: "add NAME", Short: "Begin a hold, or add to one", Args: cobra.ExactArgs(1),
		Long: `Put users, sites, teams or paths under a named hold. Until it is released, none of their
backups, present or future, can be pruned, deleted or erased, from any machine.
Their deleted backups that are still stored can be undeleted for as long as it lasts.

A hold on a user covers every source, and follows a new address. The user may have
no backup yet, or may have left. '*' stands for every user, site, team or path in the
repository, later ones too. With the name of a hold that exists, this adds to it.

The first hold raises the repository's format to 2. Releases that know nothing of
holds then refuse the repository, so upgrade every machine first.`,
		Example: "  tidemark hold add case-17 --user user1@example.test --reason 'Letter from counsel, 14 March'\n" +
			"  tidemark hold add audit --user '*' --site '*' --dry-run",
		RunE: func(cmd *cobra.Command, args []string) error {
			req := service.HoldRequest{
				Name: args[0], Reason: reason, IDs: resources.ids, Host: strings.TrimSpace(resources.host), Tenant: strings.TrimSpace(resources.tenant),
				Names: resources.byOwner(),
			}
			if err := req.Check(); err != nil {
				return err
			}
			return a.addHold(cmd.Context(), req, dryRun)
		},
	}
	flags := cmd.Flags()
	resources.register(flags)
	flags.Lookup("host").Usage = "only paths of the machine with this `NAME` (default: of every machine)"
	flags.StringVar(&reason, "reason", "", "a line of `TEXT` that says why")
	flags.BoolVar(&dryRun, "dry-run", false, "show what the hold would keep, and change nothing")
	return cmd
}

func (a *app) addHold(ctx context.Context, req service.HoldRequest, dryRun bool) error {
	if err := a.open(ctx); err != nil {
		return err
	}
	plan, err := a.service.PlanHold(ctx, req)
	if err != nil {
		return err
	}
	document := struct {
		DryRun bool `json:"dryRun"`
		*service.NewHold
	}{dryRun, plan}
	if dryRun {
		if plan.NewerFormat {
			a.warn("%s", lines("this would give the repository format 2, which releases that know nothing of holds refuse\nfirst upgrade every machine that uses it"))
		}
		a.say("The hold %s would keep %s of %s. It would keep later backups too. Nothing was changed.", plan.Name, plan.Keeps(), plan.Covers())
		return a.printIfJSON(document)
	}
	err = a.service.ApplyHold(ctx, plan)
	if plan.NewerFormat {
		a.warn("%s", lines("the repository now has format 2, and releases that know nothing of holds refuse it\nupgrade every machine that uses it"))
	}
	if !plan.Done {
		return err
	}
	if plan.Existed {
		a.say("Added %s to the hold %s.", plan.Added.Covers(), plan.Name)
	}
	a.say("The hold %s keeps %s of %s. It keeps later backups too.", plan.Name, plan.Keeps(), plan.Covers())
	return errors.Join(a.printIfJSON(document), err)
}

func (a *app) holdListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the holds and what they keep", Args: cobra.NoArgs,
		Example: "  tidemark hold list\n  tidemark hold list --json",
		RunE: a.withService(func(ctx context.Context, s *service.Service, _ []string) error {
			holds, err := s.Holds(ctx)
			if err != nil && !errors.Is(err, store.ErrDamaged) {
				return err
			}
			damage := outcome.Partial.Mark(err)
			if a.json {
				return errors.Join(a.printJSON(holds), damage)
			}
			if len(holds) == 0 {
				if damage == nil {
					a.say("There is no hold.")
				}
				return damage
			}
			t := a.table("NAME", "SINCE", "KEEPS")
			for _, h := range holds {
				t.row(h.Name, human.Time(h.Since), h.Keeps())
				for _, target := range h.Targets {
					if target.ID == "" {
						t.below(target.String())
					} else {
						t.below(target.Owner + " " + a.label(target.Name, target.ID))
					}
				}
				for _, reason := range h.Reasons {
					t.below("reason: " + reason)
				}
			}
			return errors.Join(t.end(), damage)
		}),
	}
}

func (a *app) holdReleaseCommand() *cobra.Command {
	var dryRun bool
	cmd := &cobra.Command{
		Use: "release NAME", Short: "End a hold", Args: cobra.ExactArgs(1),
		Long: `End a hold. That deletes nothing by itself, but the next prune applies its policy
to the backups again, unless another hold keeps them. Maintenance then frees
the deleted backups whose undelete period has ended meanwhile.`,
		Example: "  tidemark hold release case-17 --dry-run\n  tidemark hold release case-17 --yes",
		RunE: a.withService(func(ctx context.Context, s *service.Service, args []string) error {
			plan, err := s.PlanRelease(ctx, args[0])
			if err != nil {
				return err
			}
			document := struct {
				DryRun bool `json:"dryRun"`
				*service.Release
			}{dryRun, plan}
			a.say("The hold %s keeps %s of %s.\n%s", plan.Name, plan.Keeps(), plan.Covers(), describeRelease(plan))
			if dryRun {
				a.say("This would release it. Nothing was changed.")
				return a.printIfJSON(document)
			}
			if err := a.confirm(ctx, "release the hold %s", plan.Name); err != nil {
				return err
			}
			err = s.ApplyRelease(ctx, plan)
			if outcome.Of(err).Code == outcome.Partial {
				return errors.Join(a.printIfJSON(document), err)
			} else if err != nil {
				return err
			}
			a.say("Released the hold %s.", plan.Name)
			return a.printIfJSON(document)
		}),
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what the hold keeps, and change nothing")
	return cmd
}

func describeRelease(plan *service.Release) lines {
	text := fmt.Sprintf("Without it, %s can be pruned, deleted and erased.", human.Plural(plan.Backups-plan.StillHeld, "backup"))
	if plan.StillHeld > 0 {
		text += fmt.Sprintf(" Other holds keep %d.", plan.StillHeld)
	}
	if plan.Expiring > 0 {
		text += fmt.Sprintf("\n%s can then no longer be undeleted.", human.Plural(plan.Expiring, "deleted backup"))
	}
	return lines(text)
}

// sayHeld follows a prune or its plan.
func (a *app) sayHeld(backups int) {
	if backups > 0 {
		a.say("Holds keep %s; `tidemark hold list` shows them.", human.Plural(backups, "backup"))
	}
}
