package restore_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

func sharedInto(destination string) restore.Options {
	options := into(destination, source.Skip)
	options.Permissions = true
	return options
}

func (s *scene) access(d *graphtest.Drive, path string, want ...string) {
	s.Helper()
	if got := d.Access(path); !slices.Equal(got, want) {
		s.Errorf("%s has %q, want %q", path, got, want)
	}
}

// shareTeam fills from with grants that can all be restored.
func (s *scene) shareTeam() {
	a, b := s.tenant.AddUser("a@example.test"), s.tenant.AddUser("b@example.test")
	for _, path := range []string{"team/plan.txt", "team/private/pay.txt", "team/secret.txt", "team/sub/raised.txt", "linked.txt"} {
		s.from.Write(path, path)
	}
	s.from.Share("team", graphtest.Grant{Role: "read", User: a})
	s.from.Share("team", graphtest.Grant{Role: "write", Group: s.tenant.AddGroup("staff")})
	s.from.BreakInheritance("team/private")
	s.from.Share("team/private", graphtest.Grant{Role: "read", User: b, Expires: time.Now().Add(time.Hour)})
	s.from.BreakInheritance("team/secret.txt")
	s.from.Share("team/sub/raised.txt", graphtest.Grant{Role: "write", User: a})
	s.from.Share("linked.txt", graphtest.Grant{Role: "write", Link: "users", LinkUsers: []*graphtest.User{a, b}})
	s.backUp()
}

// sameAccess compares from with its restored copy in to.
func (s *scene) sameAccess() {
	s.Helper()
	for _, e := range s.from.Tree() {
		want := strings.ReplaceAll(strings.Join(s.from.Access(e.Path), "\n"), "owner user1", "owner user2")
		s.access(s.to, "R/"+e.Path, strings.Split(want, "\n")...)
	}
	if sent := s.tenant.Notifications(); len(sent) > 0 {
		s.Errorf("mail was sent: %q", sent)
	}
}

func TestPermissions(t *testing.T) {
	const owner2 = "owner user2@example.test"
	cases{
		"grants, links for named people and broken inheritance come back": func(s *scene) {
			s.shareTeam()
			options := sharedInto("R")
			options.DryRun = true
			s.restore(s.target(s.to, options))
			if s.writes() > 0 {
				s.Fatal("a dry run wrote")
			}
			s.restore(s.target(s.to, sharedInto("R")))
			s.sameAccess()
			s.tenant.ResetStats()
			s.restore(s.target(s.to, sharedInto("R")))
			if s.writes() > 0 {
				s.Error("a second run wrote")
			}
		},
		"a later run adds the sharing to what an earlier one restored": func(s *scene) {
			s.shareTeam()
			s.restore(s.target(s.to, into("R", source.Skip)))
			s.access(s.to, "R/team", owner2)
			s.restore(s.target(s.to, sharedInto("R")))
			s.sameAccess()
		},
		"a flaky service changes nothing about that": func(s *scene) {
			s.shareTeam()
			s.tenant.Inject(graphtest.Rule{Kind: graphtest.KindShare, Times: 3, Rate: 0.5, Fault: graphtest.Fault{Status: 504, Applied: true}})
			s.tenant.Inject(graphtest.Rule{Kind: graphtest.KindShare, Times: 3, Rate: 0.5, Seed: 1, Fault: graphtest.Fault{Reset: true}})
			s.restore(s.target(s.to, sharedInto("R")))
			s.sameAccess()
		},
		"a change that arrives with the last attempt counts": func(s *scene) {
			s.from.Write("a.txt", "a")
			s.backUp()
			s.to.Mkdir("R")
			s.to.Share("R", graphtest.Grant{Role: "read", Link: "organization"})
			s.tenant.Inject(graphtest.Rule{Kind: graphtest.KindShare, Times: graph.WriteAttempts - 1, Fault: graphtest.Fault{Status: 504}})
			s.tenant.Inject(graphtest.Rule{Kind: graphtest.KindShare, Times: 1, Fault: graphtest.Fault{Status: 504, Applied: true}})
			s.restore(s.target(s.to, sharedInto("R")))
			s.sameAccess()
		},
		"what cannot come back is named once, and nobody gains": func(s *scene) {
			leaver := s.tenant.AddUser("leaver@example.test")
			s.from.Write("d/a.txt", "a")
			for _, g := range []graphtest.Grant{
				{Role: "read", Link: "anonymous", Password: true}, {Role: "write", Link: "organization"}, {Role: "read", Email: "guest@other.test"},
				{Role: "read", User: leaver}, {Role: "read", User: s.tenant.AddUser("expired@example.test"), Expires: time.Now().Add(-time.Hour)},
			} {
				s.from.Share("d", g)
			}
			s.from.Share("d/a.txt", graphtest.Grant{Role: "owner", User: s.tenant.AddUser("boss@example.test")})
			s.backUp()
			leaver.Delete()
			s.restore(s.target(s.to, sharedInto("R")), "password", "organization link", "guest@other.test", "leaver@", "boss@")
			s.access(s.to, "R/d/a.txt", owner2)
		},
		"nothing is inherited from a destination that is shared more widely": func(s *scene) {
			s.shareTeam()
			s.to.Mkdir("R")
			s.to.Share("R", graphtest.Grant{Role: "write", Link: "anonymous"})
			s.restore(s.target(s.to, sharedInto("R")))
			s.sameAccess()
			s.access(s.to, "R", owner2, "write link:anonymous")
		},
		"a namesake in the destination is not shared": func(s *scene) {
			s.shareTeam()
			s.to.Write("team/plan.txt", "someone else's")
			s.restore(s.target(s.to, sharedInto("/")))
			s.access(s.to, "team/plan.txt", owner2)
			s.access(s.to, "team/sub", owner2, "read a@example.test", "write group:staff")
		},
		"what cannot be kept from others is not left there": func(s *scene) {
			s.from.Write("d/a.txt", "a")
			s.from.Write("b.txt", "b")
			s.backUp()
			s.to.Mkdir("R")
			s.to.Share("R", graphtest.Grant{Role: "read", Link: "organization"})
			s.tenant.SetQuirks(graphtest.Quirks{SharingDisabled: true})
			s.restore(s.target(s.to, sharedInto("R")), "more people", "sharingDisabled")
			s.holds(s.to, testenv.Contents{})
		},
		"a site's groups count at home and not in another site": func(s *scene) {
			site, other := s.tenant.AddSite("sales"), s.tenant.AddSite("other")
			site.Drive().Write("a.txt", "a")
			s.backUpSite(site)
			s.restore(s.siteTarget(site, sharedInto("R")))
			s.access(site.Drive(), "R/a.txt", site.Drive().Access("a.txt")...)
			s.restore(s.siteTarget(other, sharedInto("R")), "sales Members", "sales Visitors")
			s.access(other.Drive(), "R/a.txt", "owner sitegroup:other Owners")
		},
		"a backup without sharing is refused": func(s *scene) {
			s.from.Write("a.txt", "a")
			s.backup = s.series.Backup(drive.New(s.client, drive.Options{NoSharing: true}).OneDrive(s.user.ID))
			if _, err := s.try(s.target(s.to, sharedInto("R"))); err == nil || !strings.Contains(err.Error(), "no sharing") || s.writes() > 0 {
				s.Fatalf("got %v after %d writes", err, s.writes())
			}
		},
	}.run(t)
}
