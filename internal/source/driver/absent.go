package driver

import "context"

// AbsenceChecker is a Driver that also finds owners who have nothing to back up, such
// as users without a mailbox.
type AbsenceChecker interface {
	// Absent reports whether a resource that Find has returned is certainly such a one.
	// It may be called from several goroutines.
	Absent(ctx context.Context, resourceID string) bool
}
