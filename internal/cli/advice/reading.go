package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var reading = outcome.Advice{
	outcome.NotMounted:       "mount its file system, or accept it as it is with --allow-empty",
	outcome.Emptied:          "check what writes it, or accept it as it is with --allow-empty",
	outcome.NotAFile:         "for a block device, use 'tidemark backup create volume'",
	outcome.SnapshotUnnamed:  "have it print the path as its last line, or give --snapshot-path",
	outcome.SnapshotMissing:  "have the snapshot command print the path as its last line, or give --snapshot-path",
	outcome.VolumeInUse:      "unmount it, back up a snapshot with --snapshot-command, or accept the risk with --force",
	outcome.VolumeUseUnknown: "--force reads it regardless",
	outcome.VolumeChanged:    "stop what writes to it, back up a snapshot with --snapshot-command, or accept the risk with --force",
}
