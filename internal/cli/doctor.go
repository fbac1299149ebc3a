package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) doctorCommand() *cobra.Command {
	var send service.TestMessages
	cmd := &cobra.Command{
		Use: "doctor", Short: "Check the set-up, and say how to mend it", Args: cobra.NoArgs,
		Long: `Check the settings, the cache, reading and writing the repository, object lock,
the sign-in, each Graph permission that the sources need, a download, the
certificate, the clock and the paths. It names the tenant, and says whether the
app could restore, without writing to the tenant. Run it as the user who runs
the backups. The exit code is 1 if a check fails, and 2 if the settings cannot
be read.`,
		Example: "  tidemark doctor\n  tidemark doctor --test-webhook",
		RunE: func(cmd *cobra.Command, _ []string) error {
			checks := &driver.Checks{Each: a.printCheck, Explain: a.explain}
			err := a.load()
			path := a.service.Settings.Path
			if _, missing := os.Stat(path); missing != nil {
				path = "the defaults, since there is no " + path
			}
			if checks.Try("settings", err, path, "correct that; `tidemark settings example` shows every key") {
				given, _ := config.ReadSecret(passphraseVariable, a.service.Settings.PassphraseFile)
				a.service.Doctor(cmd.Context(), checks, given == "", send)
			}
			failed := checks.Count(driver.Failed)
			if err := a.printIfJSON(struct {
				OK     bool           `json:"ok"`
				Checks []driver.Check `json:"checks"`
			}{failed == 0, checks.All}); err != nil {
				return err
			}
			if failed > 0 {
				return max(outcome.Of(err).Code, outcome.Failed).Mark(errors.New(human.Plural(failed, "check") + " failed"))
			}
			a.say("No check failed.")
			return nil
		},
	}
	cmd.Flags().BoolVar(&send.Webhook, "test-webhook", false, "also send a test message to the webhook")
	cmd.Flags().BoolVar(&send.Mail, "test-mail", false, "also send a test message by mail")
	return cmd
}

func (a *app) printCheck(c driver.Check) {
	if a.json || a.quiet && c.Remedy == "" {
		return
	}
	verdict := string(c.Verdict)
	if c.Verdict == driver.Failed {
		verdict = strings.ToUpper(verdict)
	}
	a.printLabelled(fmt.Sprintf("%-8s %-15s ", verdict, c.Name), c.Detail)
	for line := range strings.Lines(c.Remedy) {
		a.printLabelled("         -> ", strings.TrimSpace(line))
	}
	a.flush()
}
