package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var restoring = outcome.Advice{
	outcome.ResourceGone:        "if it is gone, or the backup is of another tenant, name where to restore to with --to-resource",
	outcome.MailboxGone:         "if the account is gone, or the backup is of another tenant, name another with --to-resource, or export the backup, as `tidemark export --help` shows",
	outcome.NoDrive:             "give the user a licence and have them open OneDrive once, or name another with --to-resource",
	outcome.FileInTheWay:        "move it away, or use --collisions copy, update or replace",
	outcome.DirectoryInTheWay:   "move it away, or use --collisions copy",
	outcome.NotADirectory:       "give a directory as --destination",
	outcome.NotAFolder:          "choose another --destination",
	outcome.NoSharingStored:     "restore without --permissions, or choose another backup",
	outcome.BackupOfOtherTenant: "use the settings of its own tenant; or, to restore it into this one, name the user or site with --to-resource",
	outcome.ExcludedByFlags:     "back it up as you usually do, and then restore again",
	outcome.NotCaughtUp:         "mend that and try again; or leave out --deleted, which restores all of that backup that is missing",
	outcome.MixedRestore:        "restore them one by one, each with its own --to-resource or --destination",
	outcome.OneBackupForMany:    "leave out --backup: each is then restored from its newest backup, or the newest at --at",
}
