package source

import "errors"

var (
	// ErrAbsent, from Changes, says that there is nothing to back up, as for a
	// user without a drive. The resource is skipped, or fails if it has backups.
	ErrAbsent = errors.New("nothing to back up")
	// ErrUnavailable, from Changes, says that the provider has archived or locked the
	// resource, so that no run can read it until an admin acts.
	ErrUnavailable = errors.New("archived or locked")
	// ErrGone, from an Item's Open or Read, says that the Source has confirmed
	// the item's deletion since listing it. The item is left out without error.
	ErrGone = errors.New("deleted since it was listed")
	// ErrAgain, from an Item's Open or Read, has the engine drop what it read
	// and open the item again, for at most Attempts times in all.
	ErrAgain = errors.New("the content has to be read again")
)

// Attempts is how often the engine opens an item that keeps giving ErrAgain.
const Attempts = 4

type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

// Fatal marks an error that would hit every further item too, such as a dead
// credential or a full disk. It ends the backup or the restore.
func Fatal(err error) error {
	if err == nil {
		return nil
	}
	return fatal{err}
}

// IsFatal reports whether err is, or wraps, an error marked by Fatal.
func IsFatal(err error) bool {
	return errors.As(err, new(fatal))
}
