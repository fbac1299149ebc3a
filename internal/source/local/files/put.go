package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const bufferSize = 256 << 10

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// Put makes the item under a temporary name and then gives it its own.
func (f *folder) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	name := localName(item.UniqueName)
	result, err := f.decide(ctx, name, item)
	if err != nil || f.target.options.DryRun {
		return result, err
	}
	group := f.target.links.lock(&item.Entry)
	defer group.unlock()
	if result.Action == source.Kept {
		result.Notes = append(result.Notes, group.kept(f.dir, name)...)
		return result, nil
	}
	h, err := f.dir.acquire()
	if err != nil {
		return result, err
	}
	defer f.dir.release()
	f.makeWritable(h)

	var missing unrestored
	temp := f.target.tempName()
	linked := group.link(ctx, h, temp, item, &missing)
	if !linked {
		err = f.makeItem(ctx, h, temp, item, &missing)
	}
	if err == nil {
		name, err = publish(h, temp, name, result.Action)
	}
	if err != nil {
		_ = h.remove(temp)
		return result, fatalIfFull(err)
	}
	if !linked {
		group.restored(f.dir, name)
	}
	result.Missing, result.Notes = missing, renameNote(item.Name, name)
	return result, nil
}

// decide says what is to be done with an item, and changes nothing.
func (f *folder) decide(ctx context.Context, name string, item source.Stored) (source.Result, error) {
	policy := f.target.options.Collisions
	switch {
	case !f.had(name):
		return source.Result{Action: source.Created}, nil
	case policy == source.Replace:
		return source.Result{Action: source.Replaced}, nil
	case policy == source.Copy:
		return source.Result{Action: source.Copied}, nil
	}
	switch differs, err := f.differs(ctx, name, item); {
	case err != nil && (policy == source.Update || source.IsFatal(err)):
		return source.Result{}, fmt.Errorf("kept, since it could not be compared with the backup: %w", err)
	case err != nil:
		return source.Result{Action: source.Kept, Notes: []string{"kept, and not compared with the backup: " + err.Error()}}, nil
	case differs && policy == source.Update:
		return source.Result{Action: source.Replaced}, nil
	default:
		return source.Result{Action: source.Kept, Differs: differs}, nil
	}
}

// publish returns the name that the item got. Where letter case does not count,
// two names of one backup can clash; the second becomes a copy.
func publish(h *handle, temp, name string, action source.Action) (string, error) {
	if action != source.Replaced {
		return firstFree(name, extension(name), func(name string) error { return h.rename(temp, name) })
	}
	if m, err := h.stat(name); err == nil && m.is(typeDir) {
		if err := h.removeEmptyDir(name); err != nil {
			return "", outcome.DirectoryInTheWay.Errorf("the destination has a directory in this file's place: %w", err)
		}
	}
	return name, h.renameOver(temp, name)
}

func (f *folder) makeItem(ctx context.Context, h *handle, name string, item source.Stored, missing *unrestored) error {
	var err error
	switch item.Kind {
	case backup.Symlink:
		err = makeSymlink(ctx, h, name, item)
	case backup.Marker:
		err = makeNode(h, name, item.POSIX)
	default:
		err = f.makeFile(ctx, h, name, item, missing)
	}
	if err != nil {
		return err
	}
	if item.Kind != backup.File {
		f.setAttributes(namedFile{h, name}, item, missing)
	}
	// The time comes last: on NFS, closing a file sets it.
	if !item.Modified.IsZero() {
		missing.add("modification time", h.setTime(name, item.Modified))
	}
	return nil
}

func (f *folder) setAttributes(to attributeSetter, item source.Stored, missing *unrestored) {
	if f.inherits && item.Kind != backup.Symlink {
		// The removal fails harmlessly if the default ACL gave the file no ACL of its own.
		_ = to.removeXattr(accessACL)
	}
	f.target.applyAttributes(to, item.POSIX, missing)
}

func makeSymlink(ctx context.Context, h *handle, name string, item source.Stored) error {
	const maxTarget = 64 << 10 // More than any system takes, so a cut one is refused.
	content, err := item.Open(ctx)
	if err != nil {
		return err
	}
	defer content.Close()
	target, err := io.ReadAll(io.LimitReader(content, maxTarget))
	if err != nil {
		return err
	}
	if err := h.symlink(string(target), name); err != nil {
		return fmt.Errorf("make the link: %w", err)
	}
	return nil
}

func makeNode(h *handle, name string, info *backup.POSIXInfo) error {
	if info == nil {
		return errors.New("it has no content and is neither a FIFO nor a device")
	}
	what := "device node"
	switch info.Mode & typeMask {
	case typeFIFO:
		what = "FIFO"
	case typeBlock, typeChar:
	default:
		return fmt.Errorf("its type %#o is unknown", info.Mode&typeMask)
	}
	if err := h.mknod(name, info.Mode&typeMask, info.Major, info.Minor); err != nil {
		return fmt.Errorf("make the %s: %w", what, withHint(err))
	}
	return nil
}

func (f *folder) makeFile(ctx context.Context, h *handle, name string, item source.Stored, missing *unrestored) error {
	content, err := item.Open(ctx)
	if err != nil {
		return err
	}
	defer content.Close()
	out, err := h.create(name)
	if err != nil {
		return fmt.Errorf("create the file: %w", err)
	}
	if err := writeContent(ctx, out, content, item.POSIX != nil && item.POSIX.Sparse); err != nil {
		_ = out.Close()
		return err
	}
	f.setAttributes(out, item, missing)
	if err := out.Close(); err != nil {
		return fmt.Errorf("write the file: %w", err)
	}
	return nil
}

func writeContent(ctx context.Context, out file, content io.Reader, holes bool) error {
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	var blank sparse.Blank
	if holes {
		blank = sparse.AllBlank
	}
	size, err := sparse.Copy(ctx, content, buffer[:], blank, func(data []byte, offset int64) error {
		if holes {
			return sparse.WriteAt(out, data, offset)
		}
		_, err := out.WriteAt(data, offset)
		return err
	})
	if err == nil && holes {
		return out.Truncate(size)
	}
	return err
}
