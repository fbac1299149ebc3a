package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func TestAnAcceptedItemStaysNamedAndTriedAndFailsNoRun(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drives := driveUsers(tenant, 2, 1)
	infect := func(user int, path string) {
		drives[user].Write(path, "virus")
		drives[user].MarkMalware(path)
	}
	accept := func(args ...string) testenv.Result {
		return m.Run(append([]string{"backup", "accept", "--user", "user1@example.test"}, args...)...)
	}
	const item = "Tools/key [1].exe"
	infect(0, item)
	configure(m, "[onedrive]")
	m.Run("run").Want(3, item)

	accept().Want(2, "--file")
	accept("--file", item, "--file", "typo.exe").Want(1, "nothing was accepted", item)
	m.OK("backup", "accept", "--list").Want(0, "Nothing is accepted")
	accept("--file", strings.ToUpper(item)).Want(0, item)
	accept("--file", strings.ToUpper(item)).Want(0)
	wantSilence(t, m.OK("run", "--quiet"))
	m.OK("repo", "maintenance")
	if b := runReport(m.OK("run", "--json").Want(0, item+": accepted")).Backups[0]; b.Status != backup.Complete || b.Stats.Failed != 1 || b.Accepted[0].Path != item {
		t.Errorf("got %+v", b)
	}
	m.OK("status").Want(0, "2 protected", "accepted: "+item)
	pages := startUI(t, m, "--offline")
	pages.get("").want(200, "Accepted as unreadable: "+item).follow("user1@example.test").want(200, "lacks what was accepted", item)
	pages.get("search", "q", "missing").want(200, "has gaps")
	m.Run("export", "lacking", "--user", "user1@example.test").Want(3, item)
	var list []service.Accepted
	m.OK("backup", "accept", "--list", "--json").Decode(&list)
	if len(list) != 1 || len(list[0].Items) != 1 {
		t.Errorf("got %+v", list)
	}

	// Another item counts, and so does the same path in another drive.
	infect(0, "Tools/other.exe")
	infect(1, item)
	for _, b := range runReport(m.Run("run", "--json").Want(3)).Backups {
		if b.Status != backup.Partial || len(b.Errors) != 1 {
			t.Errorf("got %+v", b)
		}
	}
	m.OK("backup", "accept", "--user", "*", "--file", "*.exe")
	m.OK("run")

	drives[0].Write(item, "cleaned")
	m.OK("run")
	m.OK("export", "out", "--user", "user1@example.test", "--file", item)
	testenv.ReadDir(t, m.Path("out")).Want(t, testenv.Contents{"Tools/": "", item: "cleaned"})

	accept("--undo", "--file", "other.exe").Want(1, "not accepted")
	accept("--undo", "--file", "*.exe").Want(0, "counts again")
	m.Run("run", "--quiet").Want(3, "Tools/other.exe")
}

func TestAWideGlobAcceptsNoLaterFailure(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drive := driveUsers(tenant, 1, 1)[0]
	infect := func(path string) {
		drive.Write(path, "virus in "+path)
		drive.MarkMalware(path)
	}
	acceptAll := func() { m.OK("backup", "accept", "--user", "user1@example.test", "--file", "*") }
	wantErrors := func(want ...string) {
		t.Helper()
		var got []string
		for _, p := range runReport(m.Run("run", "--json")).Backups[0].Errors {
			got = append(got, p.Path)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got errors for %q, want %q", got, want)
		}
	}
	configure(m, "[onedrive]")
	infect("first.exe")
	wantErrors("first.exe")
	acceptAll()
	infect("second.exe")
	drive.Move("first.exe", "Tools/first.exe")
	wantErrors("second.exe")
	acceptAll()
	wantErrors()
	m.Run("restore", "onedrive", "--user", "user1@example.test", "--destination", "back").Want(3, "Tools/first.exe", "second.exe")

	// Once an item has been read, its next failure is news.
	drive.Write("second.exe", "cleaned")
	wantErrors()
	infect("second.exe")
	wantErrors("second.exe")
}
