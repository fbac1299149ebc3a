package cli

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
	"github.com/tidemark-backup/tidemark/internal/ui"
)

func (a *app) uiCommand() *cobra.Command {
	var (
		listen string
		opts   ui.Options
	)
	cmd := &cobra.Command{
		Use: "ui", Short: "Browse, search and download backups in a web browser", Args: cobra.NoArgs,
		Long: `Serve read-only pages on this machine until Ctrl-C, and print their address. The
address holds a token that is new at each start: whoever has it, and can reach
the port, can read every backup. With --config given several times, or naming a
folder, the pages show all those tenants.

It listens on loopback only. To use it from another machine, give it a fixed
port and forward that: ssh -L 8765:127.0.0.1:8765 HOST`,
		Example: `  tidemark ui
  tidemark ui --listen 127.0.0.1:8765
  tidemark ui --config /etc/tidemark/tenants`,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			opts.Address, err = ui.ParseAddress(listen)
			if err != nil {
				return usage(err)
			}
			opts.Log, opts.Explain, opts.Ready = a.log, a.explain, a.printAddress
			if !a.severalSettings() {
				return a.serveOne(cmd.Context(), opts)
			}
			tenants, err := a.tenants(cmd.Context())
			if err != nil {
				return err
			}
			opts.Explain = a.explainForTenant
			return ui.ServeTenants(cmd.Context(), tenants, opts)
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:0", "the loopback `ADDRESS`, or just the port, to listen on; port 0 is any free one")
	cmd.Flags().BoolVar(&opts.Offline, "offline", false, "go by the repository alone, without asking Microsoft who should have backups")
	return cmd
}

func (a *app) serveOne(ctx context.Context, opts ui.Options) error {
	if err := a.load(); err != nil {
		return err
	}
	path, settings := a.service.Settings.Path, a.suggested
	// A command from a page is pasted into another shell, which may lack the variable.
	if os.Getenv("TIDEMARK_CONFIG") != "" {
		settings = suggest.For(path)
	}
	return ui.Serve(ctx, service.Tenant{Path: path, New: func() (*service.Service, error) {
		s, err := a.newService(path)
		s.Drivers = s.Drivers.Fresh()
		return s, err
	}}, settings, opts)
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
