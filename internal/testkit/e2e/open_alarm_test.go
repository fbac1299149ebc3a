package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// attackedDirectory backs up "share" before an attack, after it, and once more. The
// attack replaces all but notes.txt with encrypted copies.
func attackedDirectory(t *testing.T, m *testenv.Machine) (good, flagged, later string) {
	m.Write("share/notes.txt", "spared")
	for i := range 30 {
		m.Write(fmt.Sprintf("share/letter%02d.docx", i), fmt.Sprint("letter ", i))
	}
	good = createLocal(m, "files", "share").ID
	for i := range 30 {
		name := fmt.Sprintf("share/letter%02d.docx", i)
		m.Write(name+".locked", fmt.Sprint("encrypted ", i))
		testenv.Check(t, os.Remove(m.Path(name)))
	}
	made := m.Run("backup", "create", "files", "share", "--json").Backups()[0]
	if !made.Suspicious {
		t.Fatal("the attack raised no alarm")
	}
	return good, made.ID, m.Run("backup", "create", "files", "share", "--json").Backups()[0].ID
}

func TestAnAlarmTravelsWithTheBackupsAfterIt(t *testing.T) {
	m := localMachine(t)
	good, flagged, later := attackedDirectory(t, m)

	for _, command := range []string{
		"restore files --path share --destination found", "export out --backup " + later, "backup details --backup " + flagged,
		"diff " + good, "find letter07", "history letter07.docx.locked", "backup list",
	} {
		m.Run(strings.Fields(command)...).Want(0, "alarm", flagged, "--backup "+good)
	}
	var listed []struct {
		backup.Backup
		OpenAlarm *engine.OpenAlarm
	}
	m.OK("backup", "list", "--json").Decode(&listed)
	if alarm := listed[2].OpenAlarm; listed[0].OpenAlarm != nil || alarm == nil || alarm.Backup != flagged || alarm.LastGood != good {
		t.Errorf("the list has %+v", listed)
	}

	var hits []struct {
		Alarm    engine.OpenAlarm
		LastGood struct{ Backup, Restore string }
	}
	m.OK("find", "letter07 locked", "--json").Decode(&hits)
	if len(hits) != 1 || hits[0].Alarm.Backup != flagged || hits[0].LastGood.Backup != good {
		t.Fatalf("the hits are %+v", hits)
	}
	inShell(t, m, hits[0].LastGood.Restore)
	wantFile(t, m, "restored/letter07.docx", "letter 7")

	quiet := func(args ...string) {
		t.Helper()
		if r := m.OK(args...); strings.Contains(r.Stdout+r.Stderr, "alarm") {
			t.Errorf("a needless warning\n%s", r)
		}
	}
	quiet("export", "good", "--backup", good)
	quiet("find", "notes")
	m.OK("backup", "clear-alarm", "--path", "share")
	quiet("backup", "details", "--path", "share")
	quiet("find", "letter07")
}
