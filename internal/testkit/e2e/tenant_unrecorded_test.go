package e2e

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestChoosingByTenantNamesWhatTheFirstReleaseBackedUp(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	unpackReleased(t, m, "format1")
	m.Run("backup", "list", "--tenant", "any").Want(1, "leaves out the backups of", "which record none")
}
