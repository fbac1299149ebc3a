package outcome

// The reasons that concern the settings.
const (
	NoSources          Reason = "no-sources"
	NoHostName         Reason = "no-host-name"
	BadSignInSettings  Reason = "bad-sign-in-settings"
	UnnamedExclusion   Reason = "unnamed-exclusion"
	WebhookFailed      Reason = "webhook-failed"
	NoSettingsPath     Reason = "no-settings-path"
	SettingsUnwritable Reason = "settings-unwritable"
)
