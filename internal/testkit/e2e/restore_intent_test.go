//go:build unix

package e2e

import (
	"archive/zip"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestLocalFilesThatDifferAreNamedAndUpdated(t *testing.T) {
	m := localMachine(t)
	stat := func(name string) os.FileInfo {
		info, err := os.Lstat(m.Path("share/" + name))
		testenv.Check(t, err)
		return info
	}
	for _, name := range []string{"same", "touched", "grown", "disguised", "opened", "now a link", "deleted"} {
		m.Write("share/"+name, name)
	}
	testenv.Check(t, os.Symlink("same", m.Path("share/link")))
	want, id := testenv.ReadDir(t, m.Path("share")), createLocal(m, "files", "share").ID
	same, touched, was := stat("same"), stat("touched"), stat("disguised").ModTime()
	m.Write("share/touched", "touched")
	m.Write("share/grown", "grown a lot")
	m.Write("share/disguised", "DISGUISED")
	testenv.Check(t, os.Chtimes(m.Path("share/disguised"), was, was))
	testenv.Check(t, os.Chmod(m.Path("share/opened"), 0o666))
	for _, name := range []string{"link", "now a link", "deleted"} {
		testenv.Check(t, os.Remove(m.Path("share/"+name)))
	}
	testenv.Check(t, os.Symlink("grown", m.Path("share/link")))
	testenv.Check(t, os.Symlink("same", m.Path("share/now a link")))

	inPlace := []string{"restore", "files", "--backup", id, "--destination", "share"}
	m.OK(inPlace...).Want(0, "Restored 1 item", "2 skipped; 5 skipped and different", "disguised", "--collisions update")
	m.OK(append(inPlace, "--quiet")...).Want(0, "disguised")
	if doc := restoreJSON(m, inPlace[1:]...); doc.Skipped != 8 || !slices.Equal(doc.Differing, []string{"disguised", "grown", "link", "now a link", "opened"}) {
		t.Errorf("got %+v", doc)
	}
	update := append(inPlace, "--collisions", "update")
	m.Run(update...).Want(2, "overwrite what differs", "--yes")
	m.OK(append(update, "--dry-run")...).Want(0, "would be replaced  grown", "would be skipped   same")
	m.OK(append(update, "--yes")...).Want(0, "5 replaced; 3 skipped\n")
	testenv.ReadDir(t, m.Path("share")).Want(t, want)
	if !os.SameFile(same, stat("same")) || !os.SameFile(touched, stat("touched")) || stat("opened").Mode() == 0o666 {
		t.Error("a file that did not differ was rewritten, or a mode was not put back")
	}
	m.OK(append(update, "--yes")...).Want(0, "Restored 0 items")
}

func TestTheAdviceAfterAnInterruptCarriesOnInTheFirstFolder(t *testing.T) {
	t.Parallel()
	for _, user := range []string{"user1@example.test", "*"} {
		tenant, m := driveMachine(t)
		d := driveUsers(tenant, 1, 6)[0]
		want := driveContents(d, "")
		createLocal(m, "onedrive")
		var writes atomic.Int64
		reached, interrupted := make(chan struct{}), make(chan struct{})
		reach := sync.OnceFunc(func() { close(reached) })
		tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
			if r.Drive != nil && r.Method != "GET" && writes.Add(1) == 6 {
				reach()
				<-interrupted
			}
			return nil
		})
		running := m.Start("restore", "onedrive", "--user", user, "--parallel", "1", "--file", "file-*", "--collisions", "copy", "--config", m.Path("tidemark.toml"))
		select {
		case <-reached:
		case <-time.After(time.Minute):
		}
		testenv.Check(t, running.Process.Signal(os.Interrupt))
		r := running.Result()
		close(interrupted)
		advice := regexp.MustCompile(`to carry on, run: (.* --destination '(Restored [^']*)'.*)`).FindStringSubmatch(r.Want(1, "interrupted").Stderr)
		if advice == nil || strings.Contains(r.Stderr, "run the command again") {
			t.Fatalf("no advice, or two\n%s", r)
		}

		// Neither the time nor a newer backup may lead it astray.
		d.Write("file-0000005.dat", "newer")
		createLocal(m, "onedrive")
		inShell(t, m.With("TIDEMARK_CONFIG=elsewhere.toml", "TZ=Asia/Tokyo"), advice[1])
		driveContents(d, advice[2]+"/").Want(t, want)
		if len(d.Files()) != 2*len(want) {
			t.Errorf("the drive has %v", d.Files())
		}
	}
}

func TestABackupsIDAndAZipsNameAreEnough(t *testing.T) {
	m := localMachine(t)
	m.Write("share/a.txt", "a")
	m.Write("share/b.txt", "b")
	id := createLocal(m, "files", "share").ID
	m.OK("restore", "--dry-run", "--backup", id, "--destination", "found").Want(0, "would be created")
	m.OK("restore", "--backup", id, "--destination", "found", "--file", "a.txt", "--no-owner", "--parallel", "2")
	testenv.ReadDir(t, m.Path("found")).Want(t, testenv.Contents{"a.txt": "a"})
	m.Run("restore").Want(2, "needs a command")
	m.Run("restore", "--backup", id).Want(2, "--destination")
	m.Run("restore", "--backup", id, "--destination", "x", "--permissions").Want(2, "has no flag --permissions")
	m.Run("restore", "--json", "--backup", id, "--destination", "x", "--destination", "y").Want(2, "given twice")
	m.OK(printed(t, m.Run("rollback", "--backup", id).Want(2, "files backups have no rollback"), "directory out:")...)

	for _, args := range [][]string{{"all.zip", "--archive"}, {"new/ALL.ZIP"}} {
		m.OK(append([]string{"export", "--backup", id}, args...)...).Want(0, "to "+args[0]+" in")
		archive, err := zip.OpenReader(m.Path(args[0]))
		testenv.Check(t, err)
		if len(archive.File) != 2 {
			t.Errorf("%s has %d entries", args[0], len(archive.File))
		}
		testenv.Check(t, archive.Close())
	}
	m.Run("export", "all.zip", "--backup", id).Want(1, "exists already")
	m.OK("export", "directory.zip/", "--backup", id)
	testenv.ReadDir(t, m.Path("directory.zip")).Want(t, testenv.Contents{"a.txt": "a", "b.txt": "b"})
}

func TestTheRestoreCommandsOfTwoVersionsGiveBoth(t *testing.T) {
	m := localMachine(t)
	for _, content := range []string{"one", "two"} {
		m.Write("share/a.txt", content)
		createLocal(m, "files", "share")
	}
	var versions []foundItem
	m.OK("history", "a.txt", "--json").Decode(&versions)
	for _, v := range versions {
		inShell(t, m, v.Restore)
	}
	var got []string
	for path, content := range onlyFiles(testenv.ReadDir(t, m.Dir)) {
		if strings.HasPrefix(path, "restored") {
			got = append(got, content)
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, []string{"one", "two"}) {
		t.Errorf("restored: %q", got)
	}
}

func TestARestoreSaysWhoseDataItIs(t *testing.T) {
	t.Parallel()
	own, other := tenantAt(t, "own.test"), tenantAt(t, "other.test")
	m := testenv.NewMachine(t, own.Env()...)
	m.InitLocal()
	b, elsewhere := createLocal(m, "onedrive"), m.With(other.Env()...)
	m.Run("restore", "onedrive", "--backup", b.ID, "--to-resource=").Want(2, "--to-resource is empty")
	m.Run("restore", "--backup", b.ID, "--to-resource", " ").Want(2, "--to-resource is empty")
	for _, args := range [][]string{{"restore", "--backup", b.ID}, {"rollback", "--backup", b.ID}, {"restore", "onedrive", "--user", "*"}} {
		elsewhere.Run(args...).Want(1, "is from another tenant: it was made in "+b.Tenant, "--to-resource")
	}
	elsewhere.OK("restore", "--backup", b.ID, "--to-resource", "user@other.test", "--destination", "Moved")
	if got := other.User("user@other.test").Drive().Read("Moved/a.txt"); got != "own.test" || len(own.User("user@own.test").Drive().Files()) != 1 {
		t.Errorf("the other tenant got %q, or a refused restore wrote", got)
	}

	m.Write("share/a.txt", "a")
	createLocal(m, "files", "share", "--host", "web2")
	args := []string{"files", "--path", "share", "--destination", "found"}
	m.With("TIDEMARK_HOST=web1").OK(append([]string{"restore", "--quiet"}, args...)...).Want(0, "of the host web2, and this machine is web1")
	if doc := restoreJSON(m.With("TIDEMARK_HOST=web1"), args...); doc.Host != "web2" || len(doc.Warnings) != 1 {
		t.Errorf("got %+v", doc)
	}
	if doc := restoreJSON(m.With("TIDEMARK_HOST=web2"), args...); len(doc.Warnings) != 0 {
		t.Errorf("on its own host: %+v", doc)
	}
}

func TestWhatDiffersInMicrosoft365IsNamedAndUpdated(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	user := tenant.AddUser(mailUser)
	d, inbox := user.Drive(), user.Mailbox().Inbox()
	d.Write("same.txt", "same")
	d.Write("plan.txt", "plan")
	inbox.Generate(50)
	createLocal(m, "onedrive")
	createLocal(m, "exchange")
	d.Write("plan.txt", "PLAN")
	for _, message := range inbox.Messages()[:40] {
		message.Edit(func(mail *graphtest.Mail) { mail.Body = "encrypted" })
	}
	for source, want := range map[string][2]string{
		"onedrive": {"1 skipped; 1 skipped and different", "1 replaced; 1 skipped\n"},
		"exchange": {"10 skipped; 40 skipped and different", "40 replaced; 10 skipped\n"},
	} {
		inPlace := []string{"restore", source, "--user", mailUser, "--destination", "/"}
		m.OK(inPlace...).Want(0, want[0], "--collisions update")
		m.OK(append(inPlace, "--collisions", "update", "--yes")...).Want(0, want[1])
	}
	encrypted := func(message *graphtest.Message) bool { return message.Mail().Body == "encrypted" }
	if left := inbox.Messages(); d.Read("plan.txt") != "plan" || len(left) != 50 || slices.ContainsFunc(left, encrypted) {
		t.Errorf("the file holds %q, and the inbox %d messages, which may be encrypted", d.Read("plan.txt"), len(left))
	}
}

func TestARestoreThatStopsSaysHowToCarryOn(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	d := driveUsers(tenant, 1, 4)[0]
	id := createLocal(m, "onedrive").ID
	d.SetQuota(4*20 + 2*20)
	stopped := m.Run("restore", "--backup", id, "--parallel", "1", "--quiet").Want(1, "carry on with: ")
	d.SetQuota(1 << 20)
	_, advice, _ := strings.Cut(stopped.Stderr, "carry on with: ")
	inShell(t, m.With("TZ=Asia/Tokyo"), advice)
	if len(d.Files()) != 8 {
		t.Errorf("the drive has %v", d.Files())
	}
}
