//go:build unix

package e2e

import (
	"fmt"
	"maps"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func TestARestoreOfEveryoneGivesEachTheirOwn(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drives := driveUsers(tenant, 4, 1)
	for i, d := range drives {
		d.Write("mine.txt", fmt.Sprint("of ", i))
	}
	drives[0].Write("rare.txt", "rare")
	id := createLocal(m, "onedrive").ID
	at := time.Now().Format(time.RFC3339Nano)
	for _, d := range drives {
		d.Write("mine.txt", "overwritten")
	}
	drives[1].Delete("file-0000000.dat")
	tenant.AddUser("user5@example.test").Drive().Write("new.txt", "new")
	m.OK("backup", "create", "onedrive")
	tenant.User("user3@example.test").Delete()

	everyone := func(flags ...string) testenv.Result {
		return m.Run(append([]string{"restore", "onedrive", "--user", "*"}, flags...)...)
	}
	everyone("--to-resource", "user1@example.test").Want(2, "would be mixed")
	m.Run("restore", "onedrive", "--site", "*").Want(2, "chosen with --user")
	everyone("--backup", id).Want(2, "leave out --backup")
	m.Run("restore", "onedrive", "--user", "user1@example.test,user2@example.test", "--to-resource", "user4@example.test").Want(2, "would be mixed")
	m.Run("restore", "files", "--path", "a", "--path", "b", "--destination", "x").Want(2, "would be mixed")
	everyone("--file", "rare.txt", "--dry-run").Want(0, "would be created   rare.txt", "5 users: 1 complete, 4 skipped")
	everyone("--file", "none.txt").Want(1, "nothing was restored")
	everyone("--deleted", "--destination", "Found").Want(0, "5 users: 4 complete, 1 skipped")
	if len(driveContents(drives[1], "Found/")) != 1 || len(driveContents(drives[0], "Found/")) != 0 {
		t.Errorf("--deleted gave %v and %v", drives[0].Files(), drives[1].Files())
	}
	m.Run("restore", "onedrive", "--user", "user1@example.test,user3@example.test,nobody@example.test", "--dry-run").
		Want(3, "no longer in the tenant", "nobody@example.test: no backup found", "1 complete, 2 failed")

	update := []string{"--at", at, "--destination", "/", "--collisions", "update"}
	if asked := everyone(update...).Want(2, `in "/" of 3 users`); strings.Count(asked.Stderr, "--yes") != 1 || drives[0].Read("mine.txt") != "overwritten" {
		t.Fatalf("want one question, and no change\n%s", asked)
	}
	drives[1].Refuse(423)
	var docs []restoreResult
	everyone(append(update, "--yes", "--json")...).Want(3).Decode(&docs)
	statuses := map[string]backup.Status{}
	for _, doc := range docs {
		statuses[strings.TrimSuffix(doc.Resource, "@example.test")] = doc.Status
	}
	if want := map[string]backup.Status{
		"user1": backup.Complete, "user2": backup.Failed, "user3": backup.Skipped, "user4": backup.Complete, "user5": backup.Skipped,
	}; !maps.Equal(statuses, want) {
		t.Errorf("got %v, want %v", statuses, want)
	}
	for _, i := range []int{0, 3} {
		if got := drives[i].Read("mine.txt"); got != fmt.Sprint("of ", i) || docs[i].Replaced != 1 {
			t.Errorf("drive %d has %q after %+v", i, got, docs[i])
		}
	}
}

func TestEachAlarmedResourceGoesBackToItsOwnLastGoodBackup(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drives := append(driveUsers(tenant, 3, 0), tenant.AddSite("team").Drive())
	write := func(content string, indexes ...int) {
		for n := range 21 {
			name := fmt.Sprintf("%02d.txt", n)
			for _, i := range indexes {
				if i < len(drives) {
					drives[i].Write(name, content+name)
				} else {
					m.Write("share/"+name, content+name)
				}
			}
		}
	}
	const share = 4
	backUp := func() []backup.Backup {
		createLocal(m, "sharepoint")
		createLocal(m, "files", "share")
		return m.OK("backup", "create", "onedrive", "--json").Backups()
	}
	write("good ", 0, 1, 2, 3, share)
	first := backUp()
	m.OK("rollback", "--alarmed").Want(0, "no open alarm")
	write("encrypted ", 0, 3, share)
	drives[1].Write("later work.txt", "work")
	attacked := backUp()
	write("encrypted ", 1)
	drives[2].Write("00.txt", "an edit")
	last := backUp()

	// The alarm is on the backup before the newest, and each way to that one names it.
	for _, args := range [][]string{
		{"restore", "onedrive", "--user", "user1@example.test", "--dry-run"},
		{"export", "onedrive", "out", "--user", "user1@example.test"},
		{"rollback", "--backup", last[0].ID, "--dry-run"},
		{"restore", "onedrive", "--user", "*", "--dry-run"},
	} {
		r := m.OK(append(args, "--quiet", "--json")...)
		docs := make([]struct{ Alarm *engine.OpenAlarm }, 1)
		if strings.HasPrefix(r.Stdout, "[") {
			r.Decode(&docs)
		} else {
			r.Decode(&docs[0])
		}
		if alarm := docs[0].Alarm; alarm == nil || alarm.Backup != attacked[0].ID || alarm.LastGood != first[0].ID || !strings.Contains(r.Stderr, "--backup "+first[0].ID) {
			t.Errorf("the alarm is %+v\n%s", alarm, r)
		}
	}

	m.Run("rollback", "--alarmed", "--at", "now").Want(2, "leave out --at")
	m.Run("rollback", "--alarmed", "--dry-rum", "--yes").Want(2, "--dry-rum")
	m.Run("rollback", "--alarmed", "--user=").Want(2, "--user is empty")
	m.Run("rollback", "--alarmed", "--user", "nobody@example.test").Want(1, "no backup found")
	m.OK("rollback", "--alarmed", "--user", "user2@example.test", "--dry-run").Want(0, "user2@example.test: 21 to overwrite")
	m.OK("rollback", "sharepoint", "--alarmed", "--dry-run").Want(0, "21 to overwrite")
	m.Run("rollback", "files", "--alarmed").Want(1, "has no rollback")
	m.Run("rollback", "--alarmed").Want(2, "63 to overwrite", "--yes")
	done := m.Run("rollback", "--alarmed", "--yes").Want(3, "has no rollback")
	for i, want := range []string{"good 00.txt", "good 00.txt", "an edit", "good 00.txt"} {
		if got := drives[i].Read("00.txt"); got != want {
			t.Errorf("drive %d has %q, want %q", i, got, want)
		}
	}
	if drives[1].Read("later work.txt") != "work" {
		t.Error("the second user went back to the first one's backup")
	}
	m.OK(printed(t, done, "to get its last good backup:")...)
	if content, _ := os.ReadFile(m.Path("share.restored/00.txt")); string(content) != "good 00.txt" {
		t.Errorf("the advice for the directory gives %q", content)
	}
	m.OK(printed(t, done, "clear the alarm:")...).Want(0, "Cleared the alarm", "user1@example.test")

	m.OK("backup", "delete", "--backup", first[1].ID, "--yes")
	m.OK("backup", "delete", "--backup", attacked[1].ID, "--yes")
	stuck := m.Run("rollback", "onedrive", "--alarmed", "--yes").Want(1, "user2@example.test: no backup from before its alarm")
	m.OK(printed(t, stuck, "can be undeleted:")...).Want(0, attacked[1].ID)
}

func TestAnAlarmCausesNoSecondRollback(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drives := driveUsers(tenant, 2, 21)
	done, stuck := drives[0], drives[1]
	createLocal(m, "onedrive")
	encrypt(done, "")
	encrypt(stuck, "")
	createLocal(m, "onedrive")
	var locked atomic.Bool
	locked.Store(true)
	tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if !locked.Load() || r.Drive != stuck || r.Method == "GET" {
			return nil
		}
		return &graphtest.Fault{Status: 423}
	})
	first := m.Run("rollback", "--alarmed", "--yes").Want(3)
	m.OK(append(printed(t, first, "to undo it:"), "--yes")...)
	// Neither an undone rollback nor one that failed stands in the way at once.
	m.Run("rollback", "--alarmed", "--yes").Want(3, "user1@example.test: complete", "user2@example.test: failed")

	done.Write("work.txt", "work")
	stuck.Write("work.txt", "work")
	again := m.OK("rollback", "--alarmed", "--user", "user1@example.test", "--yes", "--quiet").Want(0, "left alone: it was rolled back at", "clear-alarm")
	locked.Store(false)
	createLocal(m, "onedrive")
	m.Run("rollback", "--alarmed", "--yes").Want(3, "user2@example.test: left alone: the rollback of")
	if done.Read("work.txt") != "work" || stuck.Read("work.txt") != "work" {
		t.Fatal("later work was undone")
	}
	m.OK(append(printed(t, again, "all the same:"), "--yes")...).Want(0, "1 set aside")

	// A second attack takes it back to before that one, and not to before the first.
	done.Write("more work.txt", "work")
	createLocal(m, "onedrive")
	encrypt(done, "")
	createLocal(m, "onedrive")
	m.OK("rollback", "--alarmed", "--user", "user1@example.test", "--yes").Want(0, "user1@example.test: complete")
	if done.Files()["more work.txt"] != "work" {
		t.Errorf("the work between the attacks was undone: %v", done.Files())
	}
	m.OK("rollback", "--alarmed", "--user", "user1@example.test", "--yes").Want(0, "left alone")
}

func TestARestoreOfEverySiteGivesEachItsOwn(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	sales := tenant.AddSite("sales")
	libraries := map[string]*graphtest.Drive{"sales": sales.Drive(), "legal": tenant.AddSite("legal").Drive()}
	for name, d := range libraries {
		d.Write("plan.txt", name)
		d.Write("gone.txt", "gone from "+name)
	}
	createLocal(m, "sharepoint")
	for _, d := range libraries {
		d.Write("plan.txt", "overwritten")
		d.Delete("gone.txt")
	}
	everySite := []string{"restore", "sharepoint", "--site", "*", "--destination", "/"}
	before := time.Now().Format(time.RFC3339Nano)
	m.OK(append(everySite, "--deleted")...).Want(0, "2 sites: 2 complete")
	m.OK(append(everySite, "--dry-run")...).Want(0, "was taken before restore")
	m.OK("export", "out", "--site", sales.URL()).Want(0, "was taken before restore")
	for name, d := range libraries {
		driveContents(d, "").Want(t, testenv.Contents{"plan.txt": "overwritten", "gone.txt": "gone from " + name})
	}
	m.OK(append(everySite, "--at", before, "--collisions", "update", "--yes")...).Want(0, "1 replaced; 1 skipped", "2 sites: 2 complete")
	for name, d := range libraries {
		driveContents(d, "").Want(t, testenv.Contents{"plan.txt": name, "gone.txt": "gone from " + name})
	}
}

func TestARollbackWhoseOnlyStepFailsHasFailed(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	d := tenant.AddUser("user1@example.test").Drive()
	d.Write("a.txt", "good")
	id := createLocal(m, "onedrive").ID
	d.Write("a.txt", "bad")
	tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if r.Drive == nil || r.Method == "GET" {
			return nil
		}
		return &graphtest.Fault{Status: 423}
	})
	m.Run("rollback", "onedrive", "--backup", id, "--yes").Want(1, "failed, no step was completed")
}

func TestAnAlarmedMailboxIsRolledBackNoWiderThanAsked(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	box := tenant.AddUser(mailUser).Mailbox()
	box.Inbox().Generate(25)
	contact := box.Contacts().Add(graphtest.Contact{DisplayName: "One"})
	createLocal(m, "exchange")
	for _, message := range box.Inbox().Messages() {
		message.MoveTo(box.Folder("deleteditems"))
	}
	contact.Delete()
	createLocal(m, "exchange")

	m.Run("rollback", "--alarmed", "--data", "contacts", "--yes").Want(2, "has no flag --data")
	narrow := m.OK("rollback", "exchange", "--alarmed", "--data", "contacts", "--yes")
	m.OK(printed(t, narrow, "interrupted, run:")...).Want(0, "nothing to roll back")
	if len(box.Contacts().Items()) != 1 || len(box.Inbox().Messages()) != 0 {
		t.Errorf("%d contacts and %d messages are back, want 1 and none", len(box.Contacts().Items()), len(box.Inbox().Messages()))
	}
	m.OK("rollback", "--alarmed", "--yes").Want(0, "25 moved back")
}
