package files

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// differs reports whether what has this name is not what restoring item would
// give. Another modification time alone is no difference.
func (f *folder) differs(ctx context.Context, name string, item source.Stored) (bool, error) {
	h, err := f.dir.acquire()
	if err != nil {
		return false, err
	}
	defer f.dir.release()
	m, err := h.stat(name)
	if err != nil {
		return false, err
	}
	xattrs, err := h.xattrs(name)
	if err != nil {
		return false, err
	}
	switch {
	case !m.is(typeOf(item)) || f.target.accessDiffers(&m, xattrs, item.POSIX):
		return true, nil
	case item.Kind == backup.Marker:
		return m.major != item.POSIX.Major || m.minor != item.POSIX.Minor, nil
	case item.Kind == backup.Symlink:
		target, err := h.readlink(name)
		if err != nil {
			return false, fmt.Errorf("read what is there: %w", err)
		}
		return contentDiffers(ctx, item, strings.NewReader(target))
	case m.size != item.Size:
		return true, nil
	case new(Options).version(&m, xattrs, "") == item.Version:
		// It is the very file that was backed up, and nothing has touched it since.
		return false, nil
	case f.target.options.Collisions == source.Skip && !f.target.inPlace && m.modified.Equal(item.Modified):
		// An earlier run wrote it. To carry on from there must not mean reading it all again.
		return false, nil
	}
	return fileDiffers(ctx, item, h, name, m.sparse)
}

func typeOf(item source.Stored) uint32 {
	switch {
	case item.Kind == backup.Symlink:
		return typeSymlink
	case item.Kind != backup.Marker:
		return typeRegular
	case item.POSIX != nil:
		return item.POSIX.Mode & typeMask
	}
	return 0
}

// accessDiffers compares the mode, the ACL and the owner, as far as this restore
// could set them.
func (t *Target) accessDiffers(m *fileStat, xattrs []backup.Xattr, want *backup.POSIXInfo) bool {
	if want == nil || !hasOwners {
		return false
	}
	compared := uint32(permMask)
	if t.options.NoOwner || os.Geteuid() != 0 {
		compared &^= setUID | setGID
	} else if m.uid != want.UID || m.gid != want.GID {
		return true
	}
	return !m.is(typeSymlink) && (m.mode^want.Mode)&compared != 0 || !bytes.Equal(aclOf(xattrs), aclOf(want.Xattrs))
}

func aclOf(xattrs []backup.Xattr) []byte {
	if i := slices.IndexFunc(xattrs, func(x backup.Xattr) bool { return string(x.Name) == accessACL }); i >= 0 {
		return xattrs[i].Value
	}
	return nil
}

// fileDiffers compares the content of a file that has the item's size.
func fileDiffers(ctx context.Context, item source.Stored, h *handle, name string, hasHoles bool) (bool, error) {
	live, err := h.open(name)
	if err != nil {
		return false, fmt.Errorf("read what is there: %w", err)
	}
	defer live.Close()
	if hasHoles {
		return contentDiffers(ctx, item, sparse.NewFile(live, item.Size))
	}
	return contentDiffers(ctx, item, live)
}

func contentDiffers(ctx context.Context, item source.Stored, live io.Reader) (bool, error) {
	stored, err := item.Open(ctx)
	if err != nil {
		return false, err
	}
	defer stored.Close()
	same, err := sparse.Equal(ctx, live, stored)
	return err == nil && !same, err
}
