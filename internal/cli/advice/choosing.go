package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var choosing = outcome.Advice{
	outcome.NoBackups:       "`tidemark backup list` shows what the repository holds",
	outcome.UnknownBackups:  "check the name; `tidemark backup list` shows them all",
	outcome.UnknownResource: "check the name; `tidemark status` shows them all",
	outcome.NothingToRetire: "`tidemark status` shows them all",
	outcome.NothingBackedUp: "`tidemark backup create --help` shows how to make one",
	outcome.NewestUnknown:   "name one with --backup, and run `tidemark repo verify`",
	outcome.TooManyHits:     "narrow the pattern, or list a whole backup, as `tidemark backup details --help` shows",
	outcome.EmptyPolicy:     "give --keep-last, --keep-hourly, --keep-daily, --keep-weekly, --keep-monthly, --keep-yearly or --keep-within a value above 0",
	outcome.SeveralHosts:    "choose one with --host NAME",
	outcome.SeveralAccounts: "choose one with --resource-id ID in place of the name",
	outcome.NotUndeletable:  "`tidemark backup list --deleted` shows what can be undeleted",
}
