package restore_test

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/testkit/drivetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/drives"
)

func TestAGroupsOwnersAreNotItsMembers(t *testing.T) {
	t.Parallel()
	const owner = "owner user1@example.test"
	// team shares one folder with a team's members, and one inside it with its owners alone.
	team := func(s *scene) {
		group := s.tenant.AddGroup("Sales")
		group.MakeUnified()
		s.from.Write("team/plan.txt", "plan")
		s.from.Write("team/pay/list.txt", "pay")
		s.from.Write("audit/report.txt", "report")
		s.from.Share("team", drives.Grant{Role: "write", Group: group})
		s.from.BreakInheritance("team/pay")
		s.from.Share("team/pay", drives.Grant{Role: "write", Group: group, Owners: true})
		s.from.Share("audit", drives.Grant{Role: "read", Group: s.tenant.AddGroup("Auditors")})
	}
	released := func(s *scene) {
		team(s)
		s.backup = s.series.Backup(drivetest.AsReleased(drive.New(s.client, drive.Options{}).OneDrive(s.user.ID)))
	}
	cases{
		"the members get what they had, and the owners' grant is named": func(s *scene) {
			team(s)
			s.backUp()
			s.restore(s.target(s.from, sharedInto("R")), "the owners of sales@example.test")
			s.access(s.from, "R/team/plan.txt", owner, "write group:Sales")
			s.access(s.from, "R/team/pay/list.txt", owner)
		},
		"nothing is lost where the owners still have it": func(s *scene) {
			team(s)
			s.backUp()
			s.from.Delete("team/pay/list.txt")
			s.restore(s.target(s.from, sharedInto("/")))
			s.access(s.from, "team/pay/list.txt", owner, "write owners:Sales")
		},
		"a backup of the first release gives a team's members nothing, and says so": func(s *scene) {
			released(s)
			s.restore(s.target(s.from, sharedInto("R")), "owners alone")
			s.access(s.from, "R/team/pay/list.txt", owner)
			s.access(s.from, "R/audit/report.txt", owner, "read group:Auditors")
		},
		"nor do they inherit it in place": func(s *scene) {
			released(s)
			s.from.Delete("team/pay")
			s.restore(s.target(s.from, sharedInto("/")), "owners alone")
			s.access(s.from, "team/pay/list.txt", owner)
			s.access(s.from, "team/plan.txt", owner, "write group:Sales")
		},
		"an app that may not read groups knows a security group by its lack of an address": func(s *scene) {
			released(s)
			s.tenant.Withdraw("GroupMember.Read.All")
			s.signIn()
			s.restore(s.target(s.from, sharedInto("R")), "GroupMember.Read.All")
			s.access(s.from, "R/audit/report.txt", owner, "read group:Auditors")
			s.access(s.from, "R/team/pay/list.txt", owner)
		},
		"but not one that is called as a team's owners are": func(s *scene) {
			s.from.Write("pay/list.txt", "pay")
			s.from.Share("pay", drives.Grant{Role: "write", Group: s.tenant.AddGroup("Sales Owners"), Owners: true})
			s.backup = s.series.Backup(drivetest.AsReleased(drive.New(s.client, drive.Options{}).OneDrive(s.user.ID)))
			s.tenant.Withdraw("GroupMember.Read.All")
			s.signIn()
			s.restore(s.target(s.from, sharedInto("R")), "owners alone")
			s.access(s.from, "R/pay/list.txt", owner)
		},
		"the next backup tells them apart, though nothing has changed": func(s *scene) {
			released(s)
			s.backUp()
			s.restore(s.target(s.from, sharedInto("R")), "the owners of sales@example.test")
			s.access(s.from, "R/team/plan.txt", owner, "write group:Sales")
		},
	}.run(t)
}
