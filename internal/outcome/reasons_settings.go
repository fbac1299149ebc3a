package outcome

// The reasons that concern the settings.
const (
	NoSources          Reason = "no-sources"
	NoHostName         Reason = "no-host-name"
	BadSignInSettings  Reason = "bad-sign-in-settings"
	OtherTenant        Reason = "other-tenant"
	UnnamedExclusion   Reason = "unnamed-exclusion"
	WebhookFailed      Reason = "webhook-failed"
	MailFailed         Reason = "mail-failed"
	NoSettingsPath     Reason = "no-settings-path"
	SettingsUnwritable Reason = "settings-unwritable"
)
