package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/ui"
)

func (a *app) uiCommand() *cobra.Command {
	var listen string
	cmd := &cobra.Command{
		Use: "ui", Short: "Browse, search and download backups in a web browser", Args: cobra.NoArgs,
		Long: `Serve read-only pages on this machine until Ctrl-C, and print their address. The
address holds a token that is new at each start: whoever has it, and can reach
the port, can read every backup.

It listens on loopback only. To use it from another machine, give it a fixed
port and forward that: ssh -L 8765:127.0.0.1:8765 HOST`,
		Example: `  tidemark ui
  tidemark ui --listen 127.0.0.1:8765`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			address, err := ui.ParseAddress(listen)
			if err != nil {
				return usage(err)
			}
			if err := a.open(cmd.Context()); err != nil {
				return err
			}
			return ui.Serve(cmd.Context(), a.service.Timeline(), address, ui.Options{
				Log: a.log, Status: status.Options{MaxAge: time.Duration(a.service.Settings.Status.MaxAge)}, Settings: a.suggested, Ready: a.printAddress,
			})
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:0", "the loopback `ADDRESS`, or just the port, to listen on; port 0 is any free one")
	return cmd
}

func (a *app) printAddress(url string) {
	a.say("Open this address in a browser. Keep it to yourself, and press Ctrl-C to stop.")
	if a.json {
		_ = a.printJSON(struct { // close reports it.
			URL string `json:"url"`
		}{url})
	} else {
		a.printf("%s\n", url)
	}
	a.flush()
}
