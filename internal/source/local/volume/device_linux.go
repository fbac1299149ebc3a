package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// openDevice claims the device if it can, which keeps it from being mounted
// while it is open.
func openDevice(path string, flag int) (file *os.File, busy bool, err error) {
	file, err = os.OpenFile(path, flag|unix.O_EXCL, 0)
	busy = errors.Is(err, unix.EBUSY)
	if busy {
		file, err = os.Open(path)
	}
	return file, busy, err
}

// usage looks for mounts of the volume and of all that is built on it:
// partitions, mapped devices and loop devices. A writer is reported first.
func (v *volume) usage() (usage, error) {
	loops := loopsOver(v.info)
	devices := loops
	if v.isDevice() {
		devices = append(slices.Clone(loops), deviceNumber(v.info))
	}
	if len(devices) == 0 {
		return usage{}, nil
	}
	table, err := os.ReadFile("/proc/self/mountinfo")
	if err != nil {
		return usage{}, err
	}
	if found := mountOf(string(table), withDependents(devices)); found.what != "" {
		return found, nil
	}
	if v.busy || slices.ContainsFunc(loops, isClaimed) {
		return usage{"in use (as swap, by LVM, RAID or ZFS, or mounted in another container)", true}, nil
	}
	return usage{}, nil
}

// deviceNumber returns "major:minor", as /proc and /sys spell it.
func deviceNumber(info fs.FileInfo) string {
	number := uint64(info.Sys().(*syscall.Stat_t).Rdev) //nolint:unconvert // it has 32 bits on some processors
	return fmt.Sprintf("%d:%d", unix.Major(number), unix.Minor(number))
}

func sysValue(path string) string {
	value, _ := os.ReadFile(path) // A device may go away while we look.
	return strings.TrimSuffix(string(value), "\n")
}

func glob(pattern string) []string {
	paths, _ := filepath.Glob(pattern) // The patterns are our own, and valid.
	return paths
}

func loopsOver(backing fs.FileInfo) (devices []string) {
	for _, loop := range glob("/sys/block/loop*") {
		if info, err := os.Stat(sysValue(loop + "/loop/backing_file")); err == nil && os.SameFile(info, backing) {
			devices = append(devices, sysValue(loop+"/dev"))
		}
	}
	return devices
}

func withDependents(devices []string) []string {
	devices = slices.Clone(devices)
	for i := 0; i < len(devices); i++ {
		sys := "/sys/dev/block/" + devices[i]
		above := glob(sys + "/holders/*")
		for _, marker := range glob(sys + "/*/partition") {
			above = append(above, filepath.Dir(marker))
		}
		for _, path := range above {
			if device := sysValue(path + "/dev"); device != "" && !slices.Contains(devices, device) {
				devices = append(devices, device)
			}
		}
	}
	return devices
}

func isClaimed(device string) bool {
	sys, err := os.Readlink("/sys/dev/block/" + device)
	if err != nil {
		return false
	}
	file, busy, err := openDevice("/dev/"+filepath.Base(sys), os.O_RDONLY)
	if err == nil {
		_ = file.Close()
	}
	return busy
}

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// mountOf searches a table in the format of /proc/self/mountinfo.
func mountOf(table string, devices []string) (found usage) {
	for line := range strings.Lines(table) {
		left, right, _ := strings.Cut(strings.TrimSpace(line), " - ")
		mount, super := strings.Split(left, " "), strings.Split(right, " ")
		if len(mount) < 5 || len(super) < 3 {
			continue
		}
		device := mount[2]
		// Btrfs and FUSE give a number of their own, so ask the named device.
		if node := mountEscapes.Replace(super[1]); strings.HasPrefix(device, "0:") && strings.HasPrefix(node, "/dev/") {
			if info, err := os.Stat(node); err == nil && info.Mode().Type() == fs.ModeDevice {
				device = deviceNumber(info)
			}
		}
		if !slices.Contains(devices, device) {
			continue
		}
		// The file system's own flag counts: one mount of it may be read-only
		// while another is not.
		at := mountEscapes.Replace(mount[4])
		if mode, _, _ := strings.Cut(super[2], ","); mode == "rw" {
			return usage{"mounted for writing at " + at, true}
		}
		found = usage{what: "mounted at " + at}
	}
	return found
}
