package e2e

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/local/files"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// backUpAnAfternoon backs up the directory "share" every five minutes from noon of a day, each
// time with another version of one file. It returns the IDs by the time of day.
func backUpAnAfternoon(t *testing.T, m *testenv.Machine, day time.Time, count int) map[string]string {
	now, ids := day.Add(12*time.Hour), map[string]string{}
	at := m.InitLocal()
	host, err := os.Hostname()
	testenv.Check(t, err)
	var clock atomic.Int64
	clock.Store(now.Unix())
	repo, err := store.Open(t.Context(), at, store.Options{Passphrase: testenv.Passphrase, CacheDir: t.TempDir(), Now: func() time.Time { return time.Unix(clock.Load(), 0) }})
	testenv.Check(t, err)
	for i := range count {
		m.Write("share/plan.txt", strings.Repeat("x", i+1))
		from, err := files.New(m.Path("share"), files.Options{})
		testenv.Check(t, err)
		job := engine.Job{Source: "files", Resource: m.Path("share"), ResourceID: host + ":" + m.Path("share"), Host: host, From: from}
		made, err := engine.New(repo, nil).Backup(t.Context(), []engine.Job{job}, engine.BackupOptions{})
		testenv.Check(t, err)
		ids[now.Format("15:04")], now = made[0].ID, now.Add(5*time.Minute)
		clock.Store(now.Unix())
	}
	// Nothing has changed since.
	confirmed := map[string]int64{ids[now.Add(-5*time.Minute).Format("15:04")]: time.Now().Unix()}
	testenv.Check(t, repo.WriteCurrent(t.Context(), "test", store.CurrentNote{Confirmed: confirmed}))
	testenv.Check(t, repo.Close(t.Context()))
	return ids
}

func TestAMomentIsFoundAmongManyBackups(t *testing.T) {
	t.Parallel()
	const count = 84
	m, day := testenv.NewMachine(t, "TZ=UTC"), time.Now().UTC().Truncate(24*time.Hour).AddDate(0, 0, -4)
	ids, date := backUpAnAfternoon(t, m, day, count), day.Format(time.DateOnly)
	wantLines := func(output string, lines int, texts ...string) {
		t.Helper()
		for _, text := range texts {
			if !strings.Contains(output, text) {
				t.Errorf("no %q in\n%s", text, output)
			}
		}
		if got := strings.Count(output, "\n"); got != lines {
			t.Errorf("%d lines, want %d:\n%s", got, lines, output)
		}
	}
	wantLines(m.OK("backup", "list").Stdout, 1+count)
	wantLines(onTerminal(t, m, 400, "backup", "list"), 1+7, ids["14:55"], "last of 12 since 14:00: 12 changed")
	wantLines(onTerminal(t, m, 400, "backup", "list", "--all"), 1+count)
	wantLines(m.OK("backup", "list", "--at", date+" 14:34").Stdout, 1+10, ids["14:10"], ids["14:55"], "1 changed; --at takes this one")
	if list := m.OK("backup", "list", "--since", date+" 18:50", "--json").Backups(); len(list) != 2 || list[0].ID != ids["18:50"] {
		t.Errorf("since 18:50: %v", list)
	}
	wantLines(onTerminal(t, m, 400, "history", "plan.txt"), 1+2*7, "[last of 12 since 14:00]")
	wantLines(m.OK("history", "plan.txt", "--at", date+" 14:34").Stdout, 1+2*10, ids["14:30"])
	m.OK("backup", "details", "--path", "share", "--at", date+" 14:35").Want(0, ids["14:35"], "give --backup "+ids["14:30"])

	s := startUI(t, m)
	resource := []string{"source", "files", "resource", m.OK("backup", "list", "--json").Backups()[0].ResourceID}
	page := func(pairs ...string) uiAnswer { return s.get("backups", append(pairs, resource...)...) }
	around := page("time", date+" 14:34").want(200, "Backups around", "Change per hour", "newest at that time").rows()
	if want := fmt.Sprintf("12 %s 15:00 %[1]s 14:05", date); fmt.Sprint(len(around), " ", around[0], " ", around[len(around)-1]) != want {
		t.Errorf("around 14:34: %q", around)
	}
	s.get("").want(200, "Protected1 of 1", "unchanged ")
	page().want(200, "still unchanged at")
	page("day", date, "hour", "14").want(200, "12 backups on", "in the hour from 14:00")
	page("day", date, "hour", "24").want(404)
	page("time", "noonish").want(400, "is not a time")
	s.get("backups", "time", date+" 14:34").want(200, "The newest backup of each resource", ids["14:30"], "!"+ids["14:25"])
	if options := strings.Count(s.get("changes", "backup", ids["18:55"]).body, "<option"); options != 12+5 {
		t.Errorf("%d backups are offered to compare with, want the last 12 and one for each earlier hour", options)
	}

	wantLines(onTerminal(t, m, 400, "backup", "prune", "--keep-hourly", "3", "--dry-run"), 1+3, "81", "keep: hourly", "keep: newest")
	wantLines(m.OK("backup", "prune", "--keep-hourly", "3", "--yes").Stdout, 1+count-3)
	wantLines(m.OK("backup", "list").Stdout, 1+3, ids["16:55"], ids["17:55"], ids["18:55"])
	wantLines(onTerminal(t, m, 400, "backup", "list", "--deleted"), 1+7, "last of 11 since 18:00")
}
