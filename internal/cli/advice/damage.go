package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

const stillDamaged = "a backup that stays damaged still gives out all that is intact; delete it once you do not need that"

var damage = outcome.Advice{
	outcome.RepairGaveUp:        "if you have a copy of the lost files, put them back within a week; then make a backup, and run `tidemark repo verify`",
	outcome.RepairUnfinished:    "make a backup, which fetches it again, then run `tidemark repo verify`\n" + stillDamaged,
	outcome.IndexDamaged:        "run `tidemark repo verify --repair`, which rebuilds it from the stored data and brings back the backups that it finds there",
	outcome.BackupsVanished:     "put the repository's lost files back if you have a copy; if not, run `tidemark repo verify --repair`",
	outcome.OlderBackupsDamaged: stillDamaged,
	outcome.RepositoryDamaged:   "put the named files back if you have a copy; if not, run `tidemark repo verify --repair` and then make a backup",
	outcome.DrillUnread:         "run `tidemark doctor`",
	outcome.DrillDiffers: "if they cannot be read, run `tidemark repo verify --read-data --repair`; if the source hid a change, " +
		"back up files with --change-detection data, or save the item again; then make a backup and repeat the drill",
	outcome.RecordsUnreadable: "run `tidemark repo verify`",
	outcome.CommitRefused:     "run the backup again; if this comes back, run `tidemark repo verify`",
	outcome.Damaged:           "run `tidemark repo verify` and follow its advice",
	outcome.ContentDamaged:    "run `tidemark repo verify --read-data --repair`",
	outcome.BackupUnreadable:  "run `tidemark repo verify --repair`, make a backup, and delete the backups that `tidemark repo verify` still names",
	outcome.NeedsRepair:       "run `tidemark repo verify --repair`",
}
