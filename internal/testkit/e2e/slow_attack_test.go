package e2e

import (
	"fmt"
	"maps"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestAnAttackUnderTheLimitsOfEachBackupIsRolledBack(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	drive := tenant.AddUser("user1@example.test").Drive()
	name := func(i int) string { return fmt.Sprintf("reports/%d.docx", i) }
	for i := range 60 {
		drive.Write(name(i), name(i))
	}
	backUpOne(m, "onedrive")
	drive.Write(name(59), "the morning's work")
	good := backUpOne(m, "onedrive")
	var harmed []string
	for i := range 36 {
		drive.Write(name(i), "scrambled "+name(i))
		drive.Move(name(i), name(i)+".locked")
		if i%12 == 11 {
			harmed = append(harmed, backUpOne(m, "onedrive"))
		}
	}
	m.OK("backup", "list").Want(0, "leads up to the open alarm on "+harmed[1], "24 of 60 items got another extension over several backups", "after the open alarm on "+harmed[1])
	m.OK("backup", "details", "--backup", harmed[0]).Want(0, "holds some of the changes", "the last good backup is "+good)

	m.OK("rollback", "--alarmed", "--yes")
	backUpOne(m, "onedrive")
	m.OK("backup", "clear-alarm", "--user", "user1@example.test")
	newest := backUpOne(m, "onedrive")
	for _, b := range m.OK("backup", "list", "--json").Backups() {
		if b.Suspicious || (b.ClearedAlarm != "") != (b.ID == harmed[1]) {
			t.Errorf("backup %s has the alarm %q, and had %q", b.ID, b.Alarm, b.ClearedAlarm)
		}
	}
	m.OK("export", "onedrive", "now", "--backup", newest)
	m.OK("export", "onedrive", "then", "--backup", good)
	if now, then := testenv.ReadDir(t, m.Path("now")), testenv.ReadDir(t, m.Path("then")); len(now) < 60 || !maps.Equal(now, then) {
		t.Errorf("the drive has\n%v\nwant\n%v", now, then)
	}
}
