//go:build unix

package e2e

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// restoreResult is the JSON of a restore or an export.
type restoreResult struct {
	Resource, Backup, Host, Destination string
	Status                              backup.Status
	engine.Report
	Alarm   *engine.OpenAlarm
	LeftOut timeline.LeftOut
	Items   []struct{ Path, Action, Backup string }
}

func restoreJSON(m *testenv.Machine, args ...string) (doc restoreResult) {
	m.OK(slices.Concat([]string{"restore"}, args, []string{"--json"})...).Decode(&doc)
	return doc
}

// onlyFiles drops the folders.
func onlyFiles(contents testenv.Contents) testenv.Contents {
	maps.DeleteFunc(contents, func(path, _ string) bool { return strings.HasSuffix(path, "/") })
	return contents
}

func TestDeletedLocalFilesComeEachFromTheLastBackupThatHasThem(t *testing.T) {
	m := localMachine(t)
	remove := func(name string) { testenv.Check(t, os.RemoveAll(m.Path("share/"+name))) }
	rename := func(from, to string) { testenv.Check(t, os.Rename(m.Path("share/"+from), m.Path("share/"+to))) }
	for _, name := range []string{"early.txt", "q1/late.txt", "q1/stays.txt", "renamed.txt", "old/same.txt", "old/edited.txt", "old/lost.txt", "back.txt", "log", "log.1", "reused.txt"} {
		m.Write("share/"+name, name)
	}
	for i := range 120 {
		m.Write(fmt.Sprintf("share/q1/%03d.tmp", i), "scratch")
	}
	first := createLocal(m, "files", "share")
	deleted := []string{"files", "--path", "share", "--deleted"}
	m.OK(append([]string{"restore"}, append(deleted, "--destination", "none", "--at", "now")...)...).Want(0, "nothing has vanished")

	remove("early.txt")
	remove("back.txt")
	remove("reused.txt")
	m.Write("share/q1/late.txt", "second version")
	rename("renamed.txt", "q1/other name.txt")
	rename("log", "log.1")
	createLocal(m, "files", "share")
	m.OK("restore", "--backup", first.ID, "--file", "back.txt", "--destination", "share")
	second := createLocal(m, "files", "share")

	since := time.Now().Format(time.RFC3339Nano)
	remove("q1/late.txt")
	rename("old", "new")
	remove("new/lost.txt")
	m.Write("share/new/edited.txt", "edited")
	m.Write("share/reused.txt", "something else")
	createLocal(m, "files", "share", "--exclude", "*.tmp")

	plan := restoreJSON(m, append(deleted, "--destination", "found", "--dry-run")...)
	if got, want := fmt.Sprint(plan.Items), fmt.Sprintf("[{early.txt created %s} {old/lost.txt created %[2]s} {q1/late.txt created %[2]s}]", first.ID, second.ID); got != want {
		t.Errorf("the plan is %s, want %s", got, want)
	}
	if want := (timeline.LeftOut{Returned: 1, Superseded: 1, Excluded: 120}); plan.LeftOut != want {
		t.Errorf("left out: %+v, want %+v", plan.LeftOut, want)
	}
	for _, name := range []string{"none", "found"} {
		if _, err := os.Stat(m.Path(name)); err == nil {
			t.Errorf("%s was made, although nothing was to be written", name)
		}
	}
	for name, c := range map[string]struct {
		flags []string
		want  testenv.Contents
	}{
		"all":    {nil, testenv.Contents{"early.txt": "early.txt", "old/lost.txt": "old/lost.txt", "q1/late.txt": "second version"}},
		"since":  {[]string{"--since", since}, testenv.Contents{"old/lost.txt": "old/lost.txt", "q1/late.txt": "second version"}},
		"at":     {[]string{"--at", since}, testenv.Contents{"early.txt": "early.txt", "reused.txt": "reused.txt"}},
		"folder": {[]string{"--folder", "old"}, testenv.Contents{"old/lost.txt": "old/lost.txt"}},
		"file":   {[]string{"--file", "e*.txt"}, testenv.Contents{"early.txt": "early.txt"}},
	} {
		restoreJSON(m, slices.Concat(deleted, c.flags, []string{"--destination", name})...)
		onlyFiles(testenv.ReadDir(t, m.Path(name))).Want(t, c.want)
	}
	refused := []string{"restore", "files", "--path", "share", "--destination", "x"}
	m.Run(append(refused, "--since", "3d")...).Want(2, "--since goes with --deleted")
	m.Run(append(refused, "--deleted", "--since", "2999-01-01")...).Want(2, "in the future")
	m.Run(append(refused, "--deleted", "--folder", "nowhere")...).Want(1, `folder "nowhere"`)
	m.Run(append(refused, "--deleted", "--file", "stays.txt")...).Want(1, "nothing that has vanished matches")
}

func TestWhatWasDeletedSinceTheLastBackupComesBack(t *testing.T) {
	m := localMachine(t)
	m.Write("share/stays.txt", "stays")
	m.Write("share/project/plan.txt", "plan")
	for _, name := range []string{"share/project/drafts", "share/old/empty"} {
		testenv.Check(t, os.MkdirAll(m.Path(name), 0o700))
	}
	createLocal(m, "files", "share")
	testenv.Check(t, os.RemoveAll(m.Path("share/project")))
	testenv.Check(t, os.Rename(m.Path("share/old"), m.Path("share/new")))

	deleted := []string{"restore", "files", "--path", "share", "--deleted", "--destination"}
	m.OK(append(deleted, "none", "--at", "now")...).Want(0, "nothing has vanished")
	m.OK(append(deleted, "share/found")...).Want(0, "1 item and 1 empty folder had vanished")
	testenv.ReadDir(t, m.Path("share/found")).Want(t, testenv.Contents{"project/": "", "project/drafts/": "", "project/plan.txt": "plan"})
	// The copies in another folder do not stand in the way of a restore in place.
	m.OK(append(deleted, "share")...)
	wantFile(t, m, "share/project/plan.txt", "plan")
	createLocal(m, "files", "share")
	m.OK(append(deleted, "share")...).Want(0, "nothing has vanished")

	testenv.Check(t, os.RemoveAll(m.Path("share")))
	m.Run(append(deleted, "share")...).Want(1, "no new backup could be taken", "leave out --deleted")
}

func TestARestoreBacksUpNothingThatFlagsKeptOut(t *testing.T) {
	m := localMachine(t)
	m.Write("share/plan.txt", "plan")
	m.Write("share/secret.key", "secret")
	createLocal(m, "files", "share", "--exclude", "*.key")
	m.OK("restore", "files", "--path", "share", "--deleted", "--destination", "found", "--quiet").Want(0, "is not seen", "back it up as you usually do")
	if backups := m.OK("backup", "list", "--json").Backups(); len(backups) != 1 {
		t.Errorf("there are %d backups", len(backups))
	}
}

func TestANamesakeDoesNotHideADeletedContactOrEvent(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	box, start := tenant.AddUser(mailUser).Mailbox(), time.Date(2024, 3, 1, 9, 0, 0, 0, time.UTC)
	add := func(company string, start time.Time) (deleteBoth func()) {
		contact := box.Contacts().Add(graphtest.Contact{DisplayName: "Sam Smith", CompanyName: company})
		event := box.Calendar().Add(graphtest.Event{Subject: "Interview", Start: start, End: start.Add(time.Hour)})
		return func() { contact.Delete(); event.Delete() }
	}
	deleteBoth := add("One", start)
	createLocal(m, "exchange")
	deleteBoth()
	add("Other", start.Add(2*time.Hour))
	if doc := restoreJSON(m, "exchange", "--user", mailUser, "--deleted", "--destination", "/"); doc.Created != 2 {
		t.Errorf("got %+v", doc)
	}
}

func TestDeletedFilesComeFromBeforeTheRansomware(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	d, good := tenant.AddUser("user1@example.test").Drive(), testenv.Contents{}
	for i := range 30 {
		name := fmt.Sprintf("docs/%02d.docx", i)
		d.Write(name, name)
		m.Write("share/"+name, name)
		good[name] = name
	}
	backUpBoth := func() (suspicious bool) {
		local := createLocal(m, "files", "share", "--allow-empty")
		return createLocal(m, "onedrive").Suspicious && local.Suspicious
	}
	backUpBoth()
	for name := range good {
		d.Write(name, "encrypted "+name)
		m.Write("share/"+name, "encrypted "+name)
		if name >= "docs/05" {
			d.Move(name, name+".locked")
			testenv.Check(t, os.Rename(m.Path("share/"+name), m.Path("share/"+name+".locked")))
		}
	}
	if !backUpBoth() {
		t.Fatal("the attack raised no alarm")
	}
	d.Delete("docs")
	testenv.Check(t, os.RemoveAll(m.Path("share/docs")))
	backUpBoth()

	m.OK("restore", "onedrive", "--user", "user1@example.test", "--deleted", "--destination", "/", "--quiet").Want(0, "comes after the suspicious backup", "30 items, such as", "came with an alarm")
	onlyFiles(driveContents(d, "")).Want(t, good)
	if doc := restoreJSON(m, "files", "--path", "share", "--deleted", "--destination", "share"); doc.LeftOut.Ransomed != 25 || doc.Alarm == nil {
		t.Errorf("got %+v", doc)
	}
	onlyFiles(testenv.ReadDir(t, m.Path("share"))).Want(t, good)
}

func TestDeletedFilesOfALibraryGoToOneFolderOnce(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	site := tenant.AddSite("team")
	d := site.Drive()
	for _, name := range []string{"plans/a.txt", "plans/stays.txt", "again/b.txt", "moved.txt", "binned.txt", "plans/film.mov"} {
		d.Write(name, name)
	}
	createLocal(m, "sharepoint")
	d.Delete("plans/a.txt")
	d.Delete("again")
	d.Write("again/c.txt", "c")
	binned := d.Delete("binned.txt")
	d.Move("moved.txt", "plans/elsewhere.txt")
	createLocal(m, "sharepoint")
	d.Move("plans", "projects")
	d.Delete("again")
	d.Undelete(binned)
	createLocal(m, "sharepoint", "--exclude-path", "*.mov")

	args := []string{"sharepoint", "--site", site.URL(), "--deleted", "--destination", "Found"}
	if doc := restoreJSON(m, append(args, "--folder", "documents/PROJECTS")...); doc.Created != 1 || doc.LeftOut.Excluded != 1 {
		t.Errorf("by the folder's present name: %+v", doc)
	}
	restoreJSON(m, args...)
	driveContents(d, "Found/").Want(t, testenv.Contents{"projects/": "", "projects/a.txt": "plans/a.txt", "again/": "", "again/b.txt": "again/b.txt", "again/c.txt": "c"})
	createLocal(m, "sharepoint")
	if doc := restoreJSON(m, args...); doc.Written()+doc.Skipped > 0 || doc.LeftOut.Returned != 5 {
		t.Errorf("after the restore has been backed up: %+v", doc)
	}
}

func TestDeletedMailContactsAndEventsComeBack(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	box := tenant.AddUser(mailUser).Mailbox()
	inbox, trash := box.Inbox(), box.Folder("deleteditems")
	project, news := inbox.AddFolder("Project"), inbox.AddFolder("News")
	mail := map[string]*graphtest.Message{}
	for subject, folder := range map[string]*graphtest.MailFolder{
		"binned": inbox, "purged": inbox, "filed": inbox, "rescued": inbox, "erased": inbox, "carried": project, "excluded": news, "old rubbish": trash,
	} {
		mail[subject] = folder.Add(graphtest.Mail{Subject: subject, Body: subject})
	}
	contact, kept := box.Contacts().Add(graphtest.Contact{DisplayName: "Gone"}), box.Contacts().Add(graphtest.Contact{DisplayName: "Kept"})
	start := time.Date(2024, 3, 1, 9, 0, 0, 0, time.UTC)
	event := box.Calendar().Add(graphtest.Event{Subject: "Review", Start: start, End: start.Add(time.Hour)})
	createLocal(m, "exchange")
	for _, subject := range []string{"binned", "purged", "rescued"} {
		mail[subject].MoveTo(trash)
	}
	mail["filed"].MoveTo(inbox.AddFolder("Filed"))
	mail["erased"].Delete()
	project.MoveTo(trash)
	contact.Delete()
	kept.MoveTo(box.Contacts().AddFolder("Friends"))
	event.Delete()
	createLocal(m, "exchange")
	mail["purged"].Delete()
	mail["rescued"].MoveTo(inbox)
	backUp := func() { createLocal(m, "exchange", "--exclude-folder", "Inbox/News") }
	backUp()

	args := []string{"exchange", "--user", mailUser, "--deleted"}
	if doc := restoreJSON(m, append(args, "--email-subject", "purged", "--dry-run")...); len(doc.Items) != 1 {
		t.Errorf("the filter picks %+v", doc.Items)
	}
	if doc := restoreJSON(m, append(args, "--destination", "/")...); doc.Written() != 6 || doc.LeftOut.Excluded != 1 {
		t.Errorf("got %+v", doc)
	}
	if left := trash.Messages(); len(left) != 1 {
		t.Errorf("Deleted Items has %d messages: want the old rubbish alone, and the rest moved back", len(left))
	}
	var subjects []string
	for _, message := range slices.Concat(inbox.Messages(), inbox.Find("Project").Messages()) {
		subjects = append(subjects, message.Mail().Subject)
	}
	slices.Sort(subjects)
	if want := []string{"binned", "carried", "erased", "purged", "rescued"}; !slices.Equal(subjects, want) {
		t.Errorf("the inbox has %q, want %q", subjects, want)
	}
	if len(box.Contacts().Items()) != 1 || len(box.Calendar().Items()) != 1 || len(box.Sent()) > 0 {
		t.Errorf("%d contacts, %d events, and sent: %v", len(box.Contacts().Items()), len(box.Calendar().Items()), box.Sent())
	}
	backUp()
	m.OK(append([]string{"restore"}, args...)...).Want(0, "nothing has vanished", "restored already")
}

func TestADeletedFileWhoseLastVersionIsDamagedComesFromTheBackupBefore(t *testing.T) {
	m := localMachine(t)
	m.Write("share/stays.txt", "stays")
	m.Write("share/plan.txt", "first")
	createLocal(m, "files", "share")
	m.Write("share/plan.txt", "second")
	m.Write("share/once.txt", "once")
	b := createLocal(m, "files", "share")
	at := store.Location{Type: store.Filesystem, Path: m.Path("repo")}
	audit, locator := newAuditor(t, at), testenv.NewLocator(t, at)
	for _, name := range []string{"plan.txt", "once.txt"} {
		locator.Flip(audit.nodeAt(b, name).Object)
		testenv.Check(t, os.Remove(m.Path("share/"+name)))
	}
	createLocal(m, "files", "share")
	m.Run("restore", "files", "--path", "share", "--deleted", "--destination", "found").Want(3, "error: once.txt", "the version in backup "+b.ID+" is damaged")
	testenv.ReadDir(t, m.Path("found")).Want(t, testenv.Contents{"plan.txt": "first"})
}
