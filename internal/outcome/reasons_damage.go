package outcome

// The reasons that concern damage, and the checks that find it.
const (
	RepairGaveUp        Reason = "repair-gave-up"
	RepairUnfinished    Reason = "repair-unfinished"
	IndexDamaged        Reason = "index-damaged"
	BackupsVanished     Reason = "backups-vanished"
	OlderBackupsDamaged Reason = "older-backups-damaged"
	RepositoryDamaged   Reason = "repository-damaged"
	DrillUnread         Reason = "drill-unread"
	DrillDiffers        Reason = "drill-differs"
	RecordsUnreadable   Reason = "records-unreadable"
	CommitRefused       Reason = "commit-refused"
	Damaged             Reason = "damaged"
	ContentDamaged      Reason = "content-damaged"
	BackupUnreadable    Reason = "backup-unreadable"
	NeedsRepair         Reason = "needs-repair"
)
