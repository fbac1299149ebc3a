package outcome

// The reasons why one of several settings files cannot be shown.
const (
	TenantTooSlow   Reason = "tenant too slow"
	NoOwnPassphrase Reason = "no passphrase of its own"
)
