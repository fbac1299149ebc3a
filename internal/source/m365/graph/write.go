package graph

import "errors"

// WriteAttempts is how often any write is sent when each look finds that it was not made.
const WriteAttempts = 6

// Write is a change that does harm when it is made twice, such as creating an
// item. When its reply is lost, only a look at the service tells whether it
// has to be sent again.
type Write struct {
	// Send makes one attempt.
	Send func() error
	// Look is called with the error of an attempt whose outcome is unclear, and
	// reports whether the change has been made. An error from it ends the write.
	Look func(cause error) (made bool, err error)
	// AlsoUnclear, if set, says which errors beside ErrUnknownOutcome call for a look.
	AlsoUnclear func(error) bool
	// Attempts limits the calls of Send. If it is zero, Look has to set the limit.
	Attempts int
}

// Do sends the write, looks after each unclear outcome, and sends it again only
// if it has not been made. When the attempts run out, it returns the last one's error.
func (w Write) Do() error {
	for attempt := 1; ; attempt++ {
		err := w.Send()
		unclear := errors.Is(err, ErrUnknownOutcome) || w.AlsoUnclear != nil && w.AlsoUnclear(err)
		if !unclear {
			return err
		}
		if made, lookErr := w.Look(err); made || lookErr != nil {
			return lookErr
		}
		if attempt == w.Attempts {
			return err
		}
	}
}
