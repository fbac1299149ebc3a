package cli

import (
	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/config"
)

func (a *app) settingsCommand() *cobra.Command {
	return newGroup("settings", "Write and find the settings file", &cobra.Command{
		Use: "example", Short: "Print a settings file that explains every key", Args: cobra.NoArgs,
		Long: "Print a settings file that explains every key. All of it is commented out.\n" +
			"`repo init` and `repo connect` start a new settings file with it.",
		Example: "  tidemark settings example > tidemark.toml",
		RunE: func(*cobra.Command, []string) error {
			if a.json {
				return a.printJSON(struct {
					Example string `json:"example"`
				}{config.Example})
			}
			_, err := a.stdout.WriteString(config.Example)
			return err
		},
	}, &cobra.Command{
		Use: "path", Short: "Print where the settings file is", Args: cobra.NoArgs,
		Example: "  tidemark settings path",
		RunE: func(*cobra.Command, []string) error {
			path, err := a.settingsPath()
			if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(struct {
					Path string `json:"path"`
				}{path})
			}
			a.printf("%s\n", path)
			return nil
		},
	})
}
