//go:build linux || darwin

package files

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// handle is an open directory. No method follows a symbolic link.
type handle struct {
	fd   file
	os   *os.File
	path string
}

// file is a bare descriptor: an os.File costs several more system calls.
type file int

// retryEINTR repeats a call that a signal cut short, as happens on CIFS and FUSE.
func retryEINTR(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func openAt(at file, name string, flags int, mode uint32) (file, error) {
	var fd int
	err := retryEINTR(func() (err error) {
		fd, err = unix.Openat(int(at), name, flags|unix.O_CLOEXEC, mode)
		return err
	})
	return file(fd), err
}

func openDirAt(at file, name, path string, flags int) (*handle, error) {
	fd, err := openAt(at, name, flags|unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	return &handle{fd: fd, os: os.NewFile(uintptr(fd), path), path: path}, nil
}

func openHandle(path string) (*handle, error) { return openDirAt(unix.AT_FDCWD, path, path, 0) }

func (h *handle) sub(name string) (*handle, error) {
	return openDirAt(h.fd, name, h.path+"/"+name, unix.O_NOFOLLOW)
}

func (h *handle) close() { _ = h.os.Close() }

// list returns the names in the directory. It works once for each handle.
func (h *handle) list() ([]string, error) { return h.os.Readdirnames(-1) }

func (h *handle) stat(name string) (fileStat, error) {
	var st unix.Stat_t
	err := retryEINTR(func() error { return unix.Fstatat(int(h.fd), name, &st, unix.AT_SYMLINK_NOFOLLOW) })
	return fileStatOf(&st), err
}

func (f file) stat() (fileStat, error) {
	var st unix.Stat_t
	err := retryEINTR(func() error { return unix.Fstat(int(f), &st) })
	return fileStatOf(&st), err
}

//nolint:unconvert // the types of these fields differ between systems
func fileStatOf(st *unix.Stat_t) fileStat {
	m := fileStat{
		identity: identity{uint64(st.Dev), st.Ino},
		mode:     uint32(st.Mode), uid: st.Uid, gid: st.Gid, size: st.Size,
		modified: time.Unix(st.Mtim.Unix()), changed: time.Unix(st.Ctim.Unix()),
	}
	m.linked = st.Nlink > 1 && !m.is(typeDir)
	// The slack keeps small files that live in their inode from counting.
	m.sparse = m.is(typeRegular) && st.Blocks*512+4096 <= st.Size
	if m.is(typeBlock) || m.is(typeChar) {
		m.major, m.minor = unix.Major(uint64(st.Rdev)), unix.Minor(uint64(st.Rdev))
	}
	return m
}

func (h *handle) readlink(name string) (string, error) {
	target, err := readGrowing(func(buffer []byte) (int, error) {
		n, err := unix.Readlinkat(int(h.fd), name, buffer)
		if err == nil && n == len(buffer) {
			return 0, unix.ERANGE
		}
		return n, err
	})
	return string(target), err
}

// readGrowing gives a call larger buffers until its answer fits.
func readGrowing(call func(buffer []byte) (int, error)) ([]byte, error) {
	const limit = 64 << 20
	for size := 256; ; size *= 4 {
		buffer := make([]byte, size)
		var n int
		err := retryEINTR(func() (err error) {
			n, err = call(buffer)
			return err
		})
		// macOS cuts a resource fork short without an error.
		switch full := errors.Is(err, unix.ERANGE) || err == nil && n == size; {
		case full && size < limit:
			continue
		case full:
			return nil, unix.E2BIG
		case err != nil:
			return nil, err
		}
		return bytes.Clone(buffer[:n]), nil
	}
}

func (h *handle) xattrs(name string) ([]backup.Xattr, error) {
	if h.lacksXattrs(name) {
		return nil, nil
	}
	path := h.pathTo(name)
	names, err := readGrowing(func(b []byte) (int, error) { return unix.Llistxattr(path, b) })
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var all []backup.Xattr
	for attr := range bytes.FieldsFuncSeq(names, func(r rune) bool { return r == 0 }) {
		value, err := readGrowing(func(b []byte) (int, error) { return unix.Lgetxattr(path, string(attr), b) })
		if errors.Is(err, errNoXattr) || errors.Is(err, errors.ErrUnsupported) {
			continue
		} else if err != nil {
			return nil, err
		}
		all = append(all, backup.Xattr{Name: attr, Value: value})
	}
	slices.SortFunc(all, func(a, b backup.Xattr) int { return bytes.Compare(a.Name, b.Name) })
	return all, nil
}

// open opens a file for reading. It does not wait, should it be a FIFO by now.
func (h *handle) open(name string) (file, error) {
	const flags = unix.O_RDONLY | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY
	f, err := openAt(h.fd, name, flags|noAtime, 0)
	if errors.Is(err, unix.EPERM) { // Only the owner may ask for noAtime.
		return openAt(h.fd, name, flags, 0)
	}
	return f, err
}

// isLeased reports whether open failed because a file server, such as Samba,
// first has to recall the file from a client.
func isLeased(err error) bool { return errors.Is(err, unix.EWOULDBLOCK) }

func (f file) Read(p []byte) (n int, err error) {
	err = retryEINTR(func() (err error) {
		n, err = unix.Read(int(f), p)
		return err
	})
	if err == nil && n == 0 && len(p) > 0 {
		err = io.EOF
	}
	return max(n, 0), err
}

func (f file) Seek(offset int64, whence int) (int64, error) { return unix.Seek(int(f), offset, whence) }

func (f file) Close() error { return unix.Close(int(f)) }

func identityOf(path string) (identity, error) {
	var st unix.Stat_t
	if err := retryEINTR(func() error { return unix.Stat(path, &st) }); err != nil {
		return identity{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return fileStatOf(&st).identity, nil
}
