package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var status = outcome.Advice{
	outcome.SelectionUnknown: "--offline goes by the repository alone",
	outcome.NeverRun:         "`tidemark run` backs up what the settings select",
	outcome.Overdue:          "if one is gone for good, say so as `tidemark backup retire --help` shows",
	outcome.AlarmOpen:        "`tidemark status` shows the way back for each, and the command that clears it",
	outcome.DrillFailed:      "run `tidemark repo verify --against-source` and follow its advice",
	outcome.LocksDue:         "run `tidemark repo maintenance` to extend them",
	outcome.Deselected:       "see them with `tidemark status --not-backed-up`; select them again or, if this is meant, run `tidemark backup retire --deselected`",
	outcome.NotSelected:      "add it to the selection in the settings file",
	outcome.Narrowed:         "if that is not meant, undo the change to the exclusions before retention deletes the earlier backups",
	outcome.Unavailable:      "the backups are kept; reactivate or unlock it in the SharePoint admin center, or exclude it in the settings",
	outcome.DrillAwaited:     "run `tidemark repo verify --against-source`, and follow its advice",
	outcome.NothingAccepted:  "`tidemark backup accept --list` shows what is accepted",
	outcome.Vanished:         "run `tidemark repo verify --repair`, which brings back what is still stored",
}
