package e2e

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestRetentionKeepsTheLastReadableVersionOfAnAcceptedItem(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drive := driveUsers(tenant, 1, 1)[0]
	drive.Write("books/edited.xlsm", "good")
	drive.Write("books/replaced.xlsm", "good too")
	configure(m, "[onedrive]\n[retention]\nkeep_last = 1\nkeep_within = 0")
	readable := runOnce(m)
	drive.Delete("books/replaced.xlsm")
	for _, path := range []string{"books/edited.xlsm", "books/replaced.xlsm"} {
		drive.Write(path, "virus")
		drive.MarkMalware(path)
	}
	m.Run("run").Want(3)
	m.OK("backup", "accept", "--user", "user1@example.test", "--file", "*.xlsm")
	runOnce(m)
	wantListed(t, m, readable, runOnce(m))
	m.Run("export", "out", "--user", "user1@example.test", "--file", "*.xlsm").Want(3, "books/edited.xlsm", "books/replaced.xlsm")
	testenv.ReadDir(t, m.Path("out")).Want(t, testenv.Contents{"books/": "", "books/edited.xlsm": "good"})

	drive.Write("books/replaced.xlsm", "cleaned")
	wantListed(t, m, runOnce(m))
}
