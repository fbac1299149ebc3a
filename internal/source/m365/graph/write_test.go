package graph

import (
	"errors"
	"strings"
	"testing"
)

func TestAWriteIsSentAgainOnlyIfItWasNotMade(t *testing.T) {
	refused, blind := errors.New("refused"), errors.New("cannot look")
	isRefused := func(err error) bool { return errors.Is(err, refused) }
	tests := []struct {
		name             string
		write            Write
		sendErr, lookErr error
		madeAtLook       int
		calls            string
		want             error
	}{
		{name: "a success needs no look", calls: "S"},
		{name: "a refusal is final", sendErr: refused, calls: "S", want: refused},
		{name: "a write that was made is not repeated", sendErr: ErrUnknownOutcome, madeAtLook: 1, calls: "SL"},
		{name: "a failed look ends the write", sendErr: ErrUnknownOutcome, lookErr: blind, calls: "SL", want: blind},
		{name: "the last attempt is looked for", write: Write{Attempts: 2}, sendErr: ErrUnknownOutcome, calls: "SLSL", want: ErrUnknownOutcome},
		{name: "other errors can call for a look", write: Write{AlsoUnclear: isRefused}, sendErr: refused, madeAtLook: 3, calls: "SLSLSL"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			var calls string
			tt.write.Send = func() error {
				calls += "S"
				return tt.sendErr
			}
			tt.write.Look = func(error) (bool, error) {
				calls += "L"
				return strings.Count(calls, "L") == tt.madeAtLook, tt.lookErr
			}
			if err := tt.write.Do(); !errors.Is(err, tt.want) || calls != tt.calls {
				t.Errorf("got %v after %s, want %v after %s", err, calls, tt.want, tt.calls)
			}
		})
	}
}
