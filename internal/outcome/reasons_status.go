package outcome

// The reasons that concern the status.
const (
	SelectionUnknown Reason = "selection-unknown"
	NeverRun         Reason = "never-run"
	Overdue          Reason = "overdue"
	AlarmOpen        Reason = "alarm-open"
	DrillFailed      Reason = "drill-failed"
	LocksDue         Reason = "locks-due"
	Vanished         Reason = "vanished"
)
