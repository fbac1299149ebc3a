package volume

import (
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/tidemark-backup/tidemark/internal/sparse"
)

// volume is an open block device or image file.
type volume struct {
	file *os.File
	info fs.FileInfo
	size int64
	// busy says that the kernel would not give us the device for ourselves.
	busy bool
}

// usage says who else has a volume. The zero value is nobody.
type usage struct {
	// what completes the sentence "the volume is".
	what   string
	writes bool
}

func (v *volume) isDevice() bool { return !v.info.Mode().IsRegular() }

// nextData returns the first stretch from offset on that is not a hole.
func (v *volume) nextData(offset int64) (start, end int64) {
	if !sparse.MayHaveHoles(v.info) {
		return offset, v.size
	}
	return sparse.NextData(v.file, offset, v.size)
}

// holeAt is the volume's sparse.Blank.
func (v *volume) holeAt(offset int64) int64 {
	start, _ := v.nextData(offset)
	return start - offset
}

func open(path string, flag int) (*volume, error) {
	// The type is checked first, since opening a FIFO would block and opening a tape may
	// rewind it.
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	v := new(volume)
	switch info.Mode().Type() {
	case 0:
		v.file, err = os.OpenFile(path, flag, 0)
	case fs.ModeDevice:
		v.file, v.busy, err = openDevice(path, flag)
	case fs.ModeDir:
		err = fmt.Errorf("%s is a directory\ngive the path of a block device or an image file", path)
	default:
		err = fmt.Errorf("%s is neither a block device nor an image file", path)
	}
	if err != nil {
		return nil, err
	}
	v.info, err = v.file.Stat()
	if err == nil {
		v.size, err = v.file.Seek(0, io.SeekEnd)
	}
	if err == nil && v.size == 0 && v.isDevice() {
		err = fmt.Errorf("%s has a size of zero\ncheck that the device is attached", path)
	}
	if err != nil {
		_ = v.file.Close()
		return nil, err
	}
	return v, nil
}
