//go:build unix

package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
)

func TestAnAttackOnATenthOfAMailboxIsRolledBack(t *testing.T) {
	t.Parallel()
	tenant, box, offline := mailSetup(t)
	m := offline.With(tenant.Env()...)
	box.Inbox().Generate(400)
	start := time.Date(2025, 3, 3, 9, 0, 0, 0, time.UTC)
	meeting := box.Calendar().Add(graphtest.Event{Subject: "Review", Start: start, End: start.Add(time.Hour), Attendees: []string{"user2@example.test"}})
	good := m.OK(backUpMail...).Backups()[0]

	bodies, untouched := map[string]string{}, map[string]bool{}
	for i, message := range box.Inbox().Messages() {
		bodies[message.Mail().MessageID] = strings.Join(strings.Fields(message.Mail().Body), " ")
		switch i % 40 {
		case 0, 10:
			message.Edit(func(mail *graphtest.Mail) { mail.Body = "encrypted" })
		case 20:
			message.MoveTo(box.Folder("deleteditems"))
		case 30:
			message.Delete()
		default:
			untouched[message.ID()] = true
		}
	}
	arrived := box.Inbox().Add(graphtest.Mail{Subject: "Arrived since", Body: "New."})
	bodies[arrived.Mail().MessageID], untouched[arrived.ID()] = "New.", true

	m.OK("rollback", "exchange", "--user", mailUser, "--at", "now", "--folder", "Inbox", "--dry-run").Want(0, "20 to overwrite, 10 to move back, 10 to bring back", "Edited since")
	command := []string{"rollback", "exchange", "--backup", good.ID}
	m.Run(command...).Want(2, "--yes")
	if writes := box.Stats().Writes; writes != 0 {
		t.Fatalf("%d writes without consent", writes)
	}
	m.OK(append(command, "--yes")...).Want(0, "complete, 20 overwritten, 10 moved back, 10 brought back")

	kept, written := 0, 0
	for _, message := range box.Inbox().Messages() {
		if mail := message.Mail(); strings.Join(strings.Fields(mail.Body), " ") != bodies[mail.MessageID] {
			t.Errorf("%s says %q", mail.Subject, mail.Body)
		}
		if untouched[message.ID()] {
			kept++
		} else {
			written++
		}
	}
	// Beside the 40, one folder is made and the 20 edited messages are moved into it.
	if writes := box.Stats().Writes; kept != 360+1 || written != 40 || writes != 40+1+20 {
		t.Errorf("%d messages kept their ids and %d were written, with %d requests", kept, written, writes)
	}
	box.ResetStats()
	m.OK(append(command, "--yes")...).Want(0, "nothing to roll back")
	if writes := box.Stats().Writes; writes != 0 {
		t.Errorf("the second rollback wrote %d times", writes)
	}

	meeting.Edit(func(e *graphtest.Event) { e.Subject = "encrypted" })
	r := m.Run(append(command, "--yes")...).Want(3, "attendees")
	_, advice, _ := strings.Cut(r.Stdout+r.Stderr, "`tidemark ")
	advice, _, _ = strings.Cut(advice, "`")
	m.OK(strings.Fields(strings.ReplaceAll(advice, "'", ""))...)
	if events := box.Calendar().Items(); len(events) != 2 || events[1].Event().Subject != "Review" || len(box.Sent()) > 0 {
		t.Errorf("the calendar has %d events, and %v was sent", len(events), box.Sent())
	}
}
