//go:build !linux && !darwin

package mount

import (
	"context"
	"errors"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// Serve says that this system cannot mount.
func Serve(context.Context, timeline.Timeline, []store.Record, string, Options) error {
	return errors.New("mounting needs FUSE, which tidemark can use only on Linux and macOS\n" +
		"browse with `tidemark ui`, copy files out with `export`, or install WSL 2 and mount there")
}
