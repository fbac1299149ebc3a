//go:build linux || darwin

package mount

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// Serve shows backups, given oldest first, in an empty directory that only the
// caller's user can read. It returns once ctx has ended and it has unmounted, or
// once someone else has.
func Serve(ctx context.Context, backups timeline.Timeline, records []store.Record, dir string, opts Options) error {
	if err := prepare(dir); err != nil {
		return err
	}
	top, err := newIndex(ctx, backups, records)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	root := &node{session: &session{ctx, opts.Log}, entry: entry{mode: folderMode, modified: backups.Engine.Repo().Now(), folder: top}}
	// Nothing changes, so the kernel may remember it all.
	remember, debug := 24*time.Hour, slog.NewLogLogger(opts.Log.Handler(), slog.LevelDebug)
	server, err := fs.Mount(dir, root, &fs.Options{
		EntryTimeout: &remember, AttrTimeout: &remember, UID: uint32(os.Getuid()), GID: uint32(os.Getgid()), Logger: debug,
		MountOptions: fuse.MountOptions{
			FsName: "tidemark", Name: "tidemark", Options: []string{"ro"}, DisableXAttrs: true, Logger: debug,
			// Root needs no helper program. Reads in order keep the read-ahead going.
			DirectMount: true, SyncRead: true,
		},
	})
	if err != nil {
		return fmt.Errorf("mount %s: %w\n%s; `export` and `tidemark ui` work without it", dir, err, installHint)
	}
	opts.Ready()

	unmounted := make(chan struct{})
	go func() {
		server.Wait()
		close(unmounted)
	}()
	select {
	case <-unmounted:
		return nil
	case <-ctx.Done():
	}
	// A shell that is still in the directory must not leave a dead mount behind.
	if server.Unmount() != nil {
		if err := detach(dir); err != nil {
			return fmt.Errorf("unmount %s: %w\nleave the directory, then run `%s %s`", dir, err, unmountCommand, names.Quote(dir))
		}
	}
	return nil
}

func prepare(dir string) error {
	entries, err := os.ReadDir(dir)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return os.MkdirAll(dir, 0o700)
	case errors.Is(err, syscall.ENOTCONN), errors.Is(err, syscall.ENXIO):
		return fmt.Errorf("%s is still mounted by a program that was killed\nrun `%s %s`", dir, unmountCommand, names.Quote(dir))
	case len(entries) > 0:
		return fmt.Errorf("%s is not empty, and a mount would hide what is in it\nname an empty directory, or a new one", dir)
	}
	return err
}
