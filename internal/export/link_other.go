//go:build !linux && !darwin

package export

import (
	"errors"
	"os"
	"time"
)

func dateLink(*os.Root, string, time.Time) error { return errors.ErrUnsupported }
