package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var status = outcome.Advice{
	outcome.SelectionUnknown: "--offline goes by the repository alone",
	outcome.NeverRun:         "`tidemark run` backs up what the settings select",
	outcome.Overdue:          "if one is gone for good, say so with `tidemark backup retire`",
	outcome.AlarmOpen:        "look into it, then run `tidemark backup clear-alarm`",
	outcome.DrillFailed:      "run `tidemark repo verify --against-source` and follow its advice",
	outcome.LocksDue:         "run `tidemark repo maintenance` to extend them",
	outcome.Vanished:         "run `tidemark repo verify --repair`, which brings back what is still stored",
}
