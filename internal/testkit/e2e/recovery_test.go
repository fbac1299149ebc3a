package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// inShell runs a command line as if it had been pasted.
func inShell(t *testing.T, m *testenv.Machine, line string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-c", line)
	cmd.Dir = m.Dir
	cmd.Env = append(slices.Clone(m.Env), "PATH="+filepath.Dir(testenv.Binary(t))+string(os.PathListSeparator)+os.Getenv("PATH"))
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", line, err, output)
	}
}

type foundItem struct {
	Source, Path, Restore string
	Deleted, Current      bool
	Formerly              []string
}

func TestWhatVanishedIsFoundAndItsCommandBringsItBack(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	user := tenant.AddUser("user1@example.test")
	d, box := user.Drive(), user.Mailbox()
	const sheet = "it's $HOME/Budget [v2] {a,b}.xlsx"
	d.Write(sheet, "figures")
	d.Write("other/"+sheet, "other figures")
	gone, filed := box.Inbox().Add(graphtest.Mail{Subject: "Re: budget 1/2"}), box.Inbox().Add(graphtest.Mail{Subject: "Budget, filed"})
	m.Write("share/-budget *.csv", "local")
	m.Write("share/-budget 2.csv", "stays")
	night := func() {
		for _, args := range [][]string{{"onedrive"}, {"exchange"}, {"files", "share"}} {
			m.OK(append([]string{"backup", "create"}, args...)...)
		}
	}
	night()
	d.Delete(sheet)
	gone.Delete()
	filed.MoveTo(box.Inbox().AddFolder("Filed"))
	testenv.Check(t, os.Remove(m.Path("share/-budget *.csv")))
	night()

	var hits []foundItem
	m.OK("find", "BUDGET", "--json").Decode(&hits)
	if len(hits) != 6 {
		t.Errorf("want 6 hits, each once: %+v", hits)
	}
	m.OK("find", "*budget*", "--deleted", "--json").Decode(&hits)
	if len(hits) != 3 {
		t.Fatalf("want 3 deleted hits: %+v", hits)
	}
	for _, hit := range hits {
		inShell(t, m, hit.Restore)
	}
	testenv.ReadDir(t, m.Path("restored")).Want(t, testenv.Contents{"-budget *.csv": "local"})
	if files := d.Files(); len(files) != 2 || !slices.ContainsFunc(d.Tree(), func(e graphtest.Entry) bool {
		return strings.HasPrefix(e.Path, "Restored ") && strings.HasSuffix(e.Path, sheet) && files[e.Path] == "figures"
	}) {
		t.Errorf("the drive has %q", files)
	}
	var subjects []string
	for _, folder := range box.Root().Walk() {
		for _, message := range folder.Messages() {
			subjects = append(subjects, message.Mail().Subject)
		}
	}
	slices.Sort(subjects)
	if !slices.Equal(subjects, []string{"Budget, filed", "Re: budget 1/2"}) {
		t.Errorf("the mailbox has %q", subjects)
	}

	m.Run("find", "payroll").Want(1, `nothing matches "payroll" in 6 backups`)
	m.Run("find", "budget", "--user", "nobody@example.test").Want(1, "no backup found")
	m.Run("diff", "now", "--user", "user1@example.test").Want(1, "--source")
	m.OK("diff", m.OK("backup", "list", "exchange", "--json").Backups()[0].ID).Want(0, "1 added, 1 moved, 1 deleted")
}

func TestDiffAndHistoryOfADirectory(t *testing.T) {
	m := localMachine(t)
	for _, path := range []string{"projects/logs/build.log", "projects/brief.txt", "plan.txt", "scratch.log", "memo.txt"} {
		m.Write("share/"+path, path)
	}
	first := createLocal(m, "files", "share")
	m.Write("share/plan.txt", "the second plan")
	m.Write("share/new/nda.txt", "new")
	testenv.Check(t, os.Remove(m.Path("share/scratch.log")))
	testenv.Check(t, os.Rename(m.Path("share/projects"), m.Path("share/new/projects")))
	testenv.Check(t, os.Rename(m.Path("share/memo.txt"), m.Path("share/note.txt")))
	second := createLocal(m, "files", "share")

	const want = `added    new/
added    new/nda.txt
moved    projects/ -> new/projects/
moved    memo.txt -> note.txt
changed  plan.txt
deleted  scratch.log
`
	for _, args := range [][]string{{first.ID[:6], second.ID}, {first.Started.Format(time.RFC3339Nano), "now", "--path", "share"}} {
		if got := m.OK(append([]string{"diff"}, args...)...); got.Stdout != want {
			t.Errorf("want\n%s%s", want, got)
		}
	}
	m.Run("diff", "yesterday").Want(1, "the oldest is from")
	m.Run("diff", "03/04/2026", "--path", "share").Want(2, "ambiguous")

	m.Write("share/new/projects/brief.txt", "a longer brief than before")
	createLocal(m, "files", "share")
	var versions []foundItem
	m.OK("history", "share/new/projects/brief.txt", "--json").Decode(&versions)
	if len(versions) != 2 || !slices.Equal(versions[0].Formerly, []string{"projects/brief.txt"}) || !versions[1].Current {
		t.Fatalf("got %+v", versions)
	}
	inShell(t, m, versions[0].Restore)
	if got := testenv.ReadDir(t, m.Path("restored"))["new/projects/brief.txt"]; got != "projects/brief.txt" {
		t.Errorf("the first version came back as %q", got)
	}
	m.Run("history", "brief.txt").Want(1, "tidemark find brief.txt")
}
