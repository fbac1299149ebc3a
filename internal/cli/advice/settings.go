package advice

import (
	"github.com/dustin/go-humanize/english"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/outcome"
)

func settings(schema config.Schema) outcome.Advice {
	var tables []string
	for _, section := range schema {
		tables = append(tables, section.Heading())
	}
	return outcome.Advice{
		outcome.NoSources:          "add " + english.WordSeries(tables, "or") + ", as `tidemark settings example` shows",
		outcome.NoHostName:         "give one with --host",
		outcome.BadSignInSettings:  "the settings file can hold these too, under [microsoft]: see `tidemark settings example`",
		outcome.OtherTenant:        "unset the AZURE_* variables, or name that tenant's own settings file with --config",
		outcome.UnnamedExclusion:   "to leave out all mail, use --data contacts,events",
		outcome.WebhookFailed:      "check its address, and try it with `tidemark doctor --test-webhook`",
		outcome.MailFailed:         "check the smtp_ keys under [notify], and try them with `tidemark doctor --test-mail`",
		outcome.NoSettingsPath:     "name it with --config or TIDEMARK_CONFIG",
		outcome.SettingsUnwritable: "name one that can be written with --config or TIDEMARK_CONFIG",
	}
}
