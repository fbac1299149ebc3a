package files

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// entries adds a directory's items to c and returns its directories.
func (w *walk) entries(ctx context.Context, v *dirVisit, h *handle, path []string, listed *dirListing, c *source.Collection) ([]*dirVisit, error) {
	var below []*dirVisit
	if w.rehearsal != nil {
		listed.plain = make([]fileStat, len(listed.names))
	} else {
		c.Items = make([]source.Item, 0, len(listed.names))
	}
	path = append(slices.Clip(path), "")
	for i, name := range listed.names {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		path[len(path)-1] = name
		var statErr error
		m, isPlain := listed.plainFile(i)
		if !isPlain {
			m, statErr = h.stat(name)
		}
		if errors.Is(statErr, fs.ErrNotExist) || m.is(typeSocket) {
			continue
		}
		isDir := m.is(typeDir)
		if statErr != nil {
			// The base says whether it is a directory, or an unreachable mount would
			// count as a file.
			var err error
			_, isDir, err = w.base.Folder(ctx, entryID(v.id, name, true))
			if err != nil {
				return nil, err
			}
		}
		w.doubts.saw(path, isDir)
		rules, judged, excluded := w.filter.judge(path, isDir || statErr != nil, v.ignores)
		switch {
		case excluded:
			suffix := ""
			if isDir {
				suffix = "/"
				w.doubts.add(rules.OutOfReach(judged))
				w.mounts.forget(entryID(v.id, name, true))
			}
			w.report.exclude(path, suffix)
		case isDir && w.filter.isOwn(path, m.identity):
			w.report.exclude(path, "/ (tidemark's own)")
		case isDir:
			below = append(below, v.child(h, name, &m, statErr))
		case statErr != nil:
			entry := backup.Entry{ID: entryID(v.id, name, false), Name: name}
			c.Items = append(c.Items, source.Item{Entry: entry, Err: statErr})
		case w.rehearsal != nil:
			listed.rehearse(h, i, &m)
		default:
			if item := w.item(v, h, name, &m, isPlain); !errors.Is(item.Err, fs.ErrNotExist) {
				c.Items = append(c.Items, item)
			}
		}
	}
	return below, nil
}

func (v *dirVisit) child(h *handle, name string, m *fileStat, statErr error) *dirVisit {
	child := &dirVisit{
		dir: v.dir.child(name), id: entryID(v.id, name, true), place: &source.Place{Parent: v.id, Name: name},
		err: statErr, ignores: v.ignores, fileSystem: v.fileSystem,
	}
	if statErr != nil {
		return child
	}
	child.stat = *m
	child.xattrs, child.err = h.xattrs(name)
	child.newDevice = m.device != v.stat.device
	if child.newDevice {
		child.fileSystem = child.id
	}
	return child
}
