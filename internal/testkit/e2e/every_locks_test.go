//go:build linux

package e2e

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestARunThatStaysUpExtendsLocksWhileUpkeepIsHeldUp(t *testing.T) {
	b := newBucketLockedFor(t, store.Governance, "2d")
	b.Write("docs/file", "never changes")
	b.addSettings("[[files]]\npath = 'docs'\n")
	b.OK("backup", "create", "files", "docs")
	b.timePasses(31 * time.Hour)

	// Upkeep gets as far as the maintenance, and hangs there.
	released := make(chan struct{})
	b.gate.OnRequest(func(p *testenv.Passage) {
		if p.Writes() && strings.HasPrefix(p.Blob(), "tidemark.lease.") {
			<-released
		}
	})
	before, began := b.needed(), time.Now().Truncate(time.Second)
	run := startStayingUp(t, b.Machine)
	defer func() {
		close(released)
		testenv.Check(t, run.Process.Signal(syscall.SIGTERM))
		run.Result()
	}()
	run.await("longer locks", func() bool { return !b.earliestLockOf(before).Before(began.Add(2 * oneDay)) })
}
