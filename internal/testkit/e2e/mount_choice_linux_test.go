package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestTheMountTellsHostsApartAndLeadsPastAnAlarm(t *testing.T) {
	m := localMachine(t).With("TIDEMARK_HOST=web1")
	good, flagged, _ := attackedDirectory(t, m)
	createLocal(m, "files", "share", "--host", "web2")
	running := mountAll(t, m)

	for pattern, want := range map[string]int{
		"*share@web1/last-good/letter07.docx": 1, "*share@web2/latest/letter07.docx.locked": 1, "*share@web2/last-good": 0, "*share": 0,
	} {
		if found, _ := filepath.Glob(m.Path("mnt/files/" + pattern)); len(found) != want {
			t.Errorf("%s is %v", pattern, found)
		}
	}
	testenv.Check(t, running.Process.Signal(os.Interrupt))
	running.Result().Want(0, "on web1 comes after the suspicious backup "+flagged, "last-good leads to backup "+good)
}
