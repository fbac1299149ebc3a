package outcome

// The reasons that concern choosing backups and resources.
const (
	NoBackups       Reason = "no-backups"
	UnknownBackups  Reason = "unknown-backups"
	UnknownResource Reason = "unknown-resource"
	NothingToRetire Reason = "nothing-to-retire"
	NothingBackedUp Reason = "nothing-backed-up"
	NewestUnknown   Reason = "newest-unknown"
	TooManyHits     Reason = "too-many-hits"
	EmptyPolicy     Reason = "empty-policy"
	SeveralHosts    Reason = "several-hosts"
	SeveralAccounts Reason = "several-accounts"
	NotUndeletable  Reason = "not-undeletable"
)
