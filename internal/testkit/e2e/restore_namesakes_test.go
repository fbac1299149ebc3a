package e2e

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestAFolderIsMergedWithItsNamesakeOnlyIfThatIsNew(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drive := tenant.AddUser("user1@example.test").Drive()
	drive.Write("Plans/a.txt", "plan")
	drive.Write("Drafts/a.txt", "draft")
	drive.Write("Notes/old.txt", "old")
	first := m.OK("backup", "create", "onedrive", "--json").Backups()[0]

	drive.Delete("Plans")
	drive.Move("Drafts", "Plans")
	m.OK("restore", "onedrive", "--backup", first.ID, "--folder", "Plans", "--destination", "/", "--collisions", "update", "--yes")
	want := testenv.Contents{"Plans/a.txt": "draft", "Plans (restored)/a.txt": "plan", "Notes/old.txt": "old"}
	testenv.Contents(drive.Files()).Want(t, want)

	drive.Delete("Notes")
	drive.Write("Notes/new.txt", "new")
	m.OK("backup", "create", "onedrive")
	m.OK("restore", "onedrive", "--user", "user1@example.test", "--deleted", "--folder", "Notes", "--destination", "/")
	want["Notes/new.txt"] = "new"
	testenv.Contents(drive.Files()).Want(t, want)
}
