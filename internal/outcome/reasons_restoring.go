package outcome

// The reasons that concern restoring.
const (
	ResourceGone        Reason = "resource-gone"
	MailboxGone         Reason = "mailbox-gone"
	NoDrive             Reason = "no-drive"
	FileInTheWay        Reason = "file-in-the-way"
	DirectoryInTheWay   Reason = "directory-in-the-way"
	NotADirectory       Reason = "not-a-directory"
	NotAFolder          Reason = "not-a-folder"
	NoSharingStored     Reason = "no-sharing-stored"
	BackupOfOtherTenant Reason = "backup-of-other-tenant"
	ExcludedByFlags     Reason = "excluded-by-flags"
	NotCaughtUp         Reason = "not-caught-up"
	MixedRestore        Reason = "mixed-restore"
	OneBackupForMany    Reason = "one-backup-for-many"
)
