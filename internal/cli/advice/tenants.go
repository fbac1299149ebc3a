package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var tenants = outcome.Advice{
	outcome.TenantTooSlow:   "`tidemark doctor` checks its storage; if that is only slow, allow more time with --timeout",
	outcome.NoOwnPassphrase: "set passphrase_file there to a file that holds it",
}
