//go:build linux

package files

import (
	"os"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

func (w world) Read(p string) string { return string(must(os.ReadFile(w.path(p)))) }

func (w world) Target(policy source.Collisions, dryRun bool) source.Target {
	return NewTarget(w.top, TargetOptions{Collisions: policy, DryRun: dryRun, Origin: w.top})
}

func TestUpdateSuite(t *testing.T) {
	t.Parallel()
	sourcetest.RunUpdate(t, world{t, t.TempDir()})
}
