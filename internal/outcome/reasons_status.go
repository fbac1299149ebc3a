package outcome

// The reasons that concern the status.
const (
	SelectionUnknown Reason = "selection-unknown"
	NeverRun         Reason = "never-run"
	Overdue          Reason = "overdue"
	AlarmOpen        Reason = "alarm-open"
	DrillFailed      Reason = "drill-failed"
	LocksDue         Reason = "locks-due"
	Deselected       Reason = "deselected"
	NotSelected      Reason = "not-selected"
	Narrowed         Reason = "narrowed"
	Unavailable      Reason = "unavailable"
	DrillAwaited     Reason = "drill-awaited"
	NothingAccepted  Reason = "nothing-accepted"
	Vanished         Reason = "vanished"
)
