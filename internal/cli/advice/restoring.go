package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var restoring = outcome.Advice{
	outcome.ResourceGone:      "name where to restore to with --to-resource",
	outcome.MailboxGone:       "if the account is gone, name another with --to-resource, or use `tidemark export`",
	outcome.NoDrive:           "give the user a licence and have them open OneDrive once, or name another with --to-resource",
	outcome.FileInTheWay:      "move it away, or use --collisions copy, update or replace",
	outcome.DirectoryInTheWay: "move it away, or use --collisions copy",
	outcome.NotADirectory:     "give a directory as --destination",
	outcome.NotAFolder:        "choose another --destination",
	outcome.NoSharingStored:   "restore without --permissions, or choose another backup",
}
