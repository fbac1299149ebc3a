package e2e

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestDriveRestoreWithEachPolicyAndToAnotherUser(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	d, other := tenant.AddUser("user1@example.test").Drive(), tenant.AddUser("user2@example.test").Drive()
	const odd = "finance/q1 #5 100% a+b 'é' 数据 🎉.txt"
	d.Write(odd, "odd")
	d.Write("finance/plan.txt", "plan")
	d.Write("empty", "")
	d.Mkdir("hollow")
	d.WriteContent("large.bin", graphtest.Generated(1, 11<<20))
	contents, entries := driveContents(d, ""), d.Tree()
	id := createLocal(m, "onedrive", "--user", "user1@example.test").ID
	restore := func(args ...string) testenv.Result {
		return m.Run(append([]string{"restore", "onedrive", "--backup", id}, args...)...)
	}

	handover := []string{"--to-resource", "USER2@example.test", "--destination", "Handover"}
	restore(append(handover, "--dry-run")...).Want(0, "would be created", odd)
	if len(other.Tree()) > 0 {
		t.Errorf("the dry run made %v", other.Tree())
	}
	refusal := tenant.Inject(graphtest.Rule{Item: "Handover/finance/plan.txt", Fault: graphtest.Fault{Status: 423}})
	restore(handover...).Want(3, "finance/plan.txt")
	refusal.Remove()
	restore(handover...).Want(0, "Restored 1 item", "3 skipped")
	got := driveContents(other, "Handover/")
	got.Want(t, contents)
	for _, was := range entries {
		if now, _ := other.Stat("Handover/" + was.Path); !now.Modified.Equal(was.Modified) || !now.Created.Equal(was.Created) {
			t.Errorf("%s has the times %v and %v, want %v and %v", was.Path, now.Created, now.Modified, was.Created, was.Modified)
		}
	}

	planID := d.Write("finance/plan.txt", "edited")
	inPlace := []string{"--destination", "/", "--folder", `\FINANCE`, "--file", "*.TXT", "--collisions"}
	restore(append(inPlace, "skip")...).Want(0, "1 skipped and different", "finance/plan.txt", "--collisions update")
	restore(append(inPlace, "copy")...).Want(0, "1 under a new name")
	restore(append(inPlace, "replace")...).Want(2, "--yes")
	want := maps.Clone(contents)
	want["finance/plan.txt"], want["finance/plan (restored).txt"] = "edited", "plan"
	driveContents(d, "").Want(t, want)
	restore(append(inPlace, "replace", "--yes")...).Want(0, "2 replaced")
	if d.Read("id:"+planID) != "plan" {
		t.Errorf("the replaced file holds %q", d.Read("id:"+planID))
	}
	d.Move("finance", "money")
	d.Write("money/plan.txt", "edited again")
	restore(append(inPlace, "update", "--yes")...).Want(0, "1 replaced", `where it is now: "money"`)
	if _, made := d.Stat("finance"); made || d.Read("id:"+planID) != "plan" {
		t.Errorf("after an update the drive holds %v", driveContents(d, ""))
	}
	restore("--file", "*.none").Want(1, "nothing in the backup matches")
}

func TestSharingComesBackOnRequestAndNobodyIsNotified(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	d, colleague := tenant.AddUser("user1@example.test").Drive(), tenant.AddUser("user2@example.test")
	d.Write("team/plan.txt", "plan")
	d.Write("public.txt", "public")
	d.Share("team", graphtest.Grant{Role: "write", User: colleague})
	d.Share("public.txt", graphtest.Grant{Role: "read", Link: "anonymous"})
	had, private := d.Access("team/plan.txt"), d.Access("")
	id := createLocal(m, "onedrive", "--user", "user1@example.test").ID
	wantAccess := func(path string, want []string) {
		t.Helper()
		if got := d.Access(path); !slices.Equal(got, want) {
			t.Errorf("%s is open to %v, want %v", path, got, want)
		}
	}

	m.OK("restore", "onedrive", "--backup", id, "--destination", "plain")
	wantAccess("plain/team/plan.txt", private)
	m.Run("restore", "onedrive", "--backup", id, "--destination", "shared", "--permissions").Want(3, "public.txt", "is not restored")
	wantAccess("shared/team/plan.txt", had)
	wantAccess("shared/public.txt", private)

	d.Delete("team")
	rolledBack := m.OK("rollback", "onedrive", "--backup", id, "--folder", "team", "--yes")
	wantAccess("team/plan.txt", private)
	inShell(t, m, "tidemark "+strings.Join(printed(t, rolledBack, "to put its sharing back afterwards:"), " "))
	wantAccess("team/plan.txt", had)
	if sent := tenant.Notifications(); len(sent) > 0 {
		t.Errorf("these were notified: %v", sent)
	}
}
