//go:build linux || darwin

package export

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// dateLink sets the time of a symbolic link itself.
func dateLink(in *os.Root, name string, modified time.Time) error {
	dir, err := in.Open(".")
	if err != nil {
		return err
	}
	defer dir.Close()
	stamp := unix.NsecToTimespec(modified.UnixNano())
	return unix.UtimesNanoAt(int(dir.Fd()), name, []unix.Timespec{stamp, stamp}, unix.AT_SYMLINK_NOFOLLOW)
}
