package outcome

// The reasons that concern reading a source.
const (
	NotMounted       Reason = "not-mounted"
	Emptied          Reason = "emptied"
	NotAFile         Reason = "not-a-file"
	SnapshotUnnamed  Reason = "snapshot-unnamed"
	SnapshotMissing  Reason = "snapshot-missing"
	VolumeInUse      Reason = "volume-in-use"
	VolumeUseUnknown Reason = "volume-use-unknown"
	VolumeChanged    Reason = "volume-changed"
)
