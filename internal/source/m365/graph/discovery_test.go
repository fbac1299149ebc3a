package graph

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
)

func names[T any](all []T, name func(T) string) string {
	var list []string
	for _, v := range all {
		list = append(list, name(v))
	}
	slices.Sort(list)
	return strings.Join(list, " ")
}

func upn(u User) string { return u.UPN }

func TestUsersAndGroups(t *testing.T) {
	tenant := graphtest.New(t)
	tenant.SetQuirks(graphtest.Quirks{PageSize: 2})
	odd := tenant.AddUser("o'dd+#1@example.test").SetType("")
	shared := tenant.AddUser("shared@example.test").Disable()
	guest := tenant.AddUser("guest@example.test").SetType("Guest")
	tenant.AddUser("user1@example.test")
	group := tenant.AddGroup("R&D's staff", odd, guest)
	group.Nest(tenant.AddGroup("twin", shared, odd))
	tenant.AddGroup("twin")
	c, ctx := mustNew(t, configFor(tenant)), t.Context()

	if users, err := c.Users(ctx); names(users, upn) != "o'dd+#1@example.test shared@example.test user1@example.test" {
		t.Errorf("got %v, %v", users, err)
	}
	if user, err := c.User(ctx, "O'dd+#1@example.test"); user.ID != odd.ID {
		t.Errorf("got %v, %v", user, err)
	}
	for _, name := range []string{"nobody@example.test", "", "..", "../groups"} {
		if user, err := c.User(ctx, name); !errors.Is(err, ErrNotFound) {
			t.Errorf("%q: got %v, %v", name, user, err)
		}
	}
	if _, err := c.UserDrive(ctx, odd.ID); !errors.Is(err, ErrNoDrive) {
		t.Errorf("got %v for a user without a drive", err)
	}
	for _, key := range []string{group.Name, group.ID} {
		if users, err := c.GroupMembers(ctx, key); names(users, upn) != "o'dd+#1@example.test shared@example.test" {
			t.Errorf("%s: got %v, %v", key, users, err)
		}
	}
	_, err := c.GroupMembers(ctx, "twin")
	wantError(t, err, "2 groups")
	_, err = c.GroupMembers(ctx, "none")
	wantError(t, err, "not found")

	tenant.Grant("GroupMember.Read.All")
	c = mustNew(t, configFor(tenant))
	_, err = c.Users(ctx)
	wantError(t, err, "User.Read.All", "admin consent")
	_, err = c.GroupMembers(ctx, group.ID)
	wantError(t, err, "User.Read.All")
}

func TestEachSiteIsListedOnceAndFoundByAddress(t *testing.T) {
	tenant := graphtest.New(t)
	tenant.AddUser("user1@example.test").Drive()
	finance := tenant.AddSite("finance")
	sub := finance.AddSubsite("année 1")
	sub.AddSubsite("deep")
	tenant.AddSite("finance2")
	c := mustNew(t, configFor(tenant))
	for _, withSubsites := range []bool{false, true} {
		tenant.SetQuirks(graphtest.Quirks{PageSize: 2, SubsitesInAllSites: withSubsites})
		if sites, err := c.Sites(t.Context()); names(sites, Site.Name) != "finance finance2" {
			t.Errorf("got %v, %v", sites, err)
		}
	}
	for _, address := range []string{sub.URL(), sub.URL() + "/?web=1", strings.TrimPrefix(sub.URL(), "https://"), sub.ID} {
		if site, err := c.Site(t.Context(), address); site.ID != sub.ID || site.Name() != "année 1" {
			t.Errorf("%s: got %v, %v", address, site, err)
		}
	}
	if _, err := c.Site(t.Context(), finance.URL()+"/none"); !errors.Is(err, ErrNotFound) {
		t.Errorf("got %v for an unknown site", err)
	}
}

func TestTheRootSiteDoesNotHideOtherSiteCollections(t *testing.T) {
	sites := TopSites([]Site{
		{ID: "h,1,1", URL: "https://h", Title: "root"},
		{ID: "h,1,2", URL: "https://h/sub"},
		{ID: "h,2,1", URL: "https://h/sites/a"},
	})
	if got := names(sites, Site.Name); got != "a root" {
		t.Errorf("got %s", got)
	}
}

func TestPermissionsNameEachKindOfGranteeAndNoLink(t *testing.T) {
	tenant := graphtest.New(t)
	owner, other := tenant.AddUser("user1@example.test"), tenant.AddUser("user2@example.test")
	drive, group := owner.Drive(), tenant.AddGroup("staff")
	id := drive.Write("a.txt", "a")
	drive.Share("a.txt", graphtest.Grant{Role: "read", Group: group})
	drive.Share("a.txt", graphtest.Grant{Role: "read", SiteGroup: "Visitors"})
	drive.Share("a.txt", graphtest.Grant{Role: "write", Email: "out@other.test"})
	drive.Share("a.txt", graphtest.Grant{Role: "write", Link: "users", LinkUsers: []*graphtest.User{other}})
	drive.Share("a.txt", graphtest.Grant{Role: "read", Link: "anonymous", Password: true, Expires: time.Date(2099, 1, 2, 0, 0, 0, 0, time.UTC)})

	permissions, err := mustNew(t, configFor(tenant)).Permissions(t.Context(), drive.ID, id)
	stored, _ := json.Marshal(permissions)
	if err != nil || len(permissions) != 6 || tenant.Leaks(string(stored)) != nil {
		t.Fatalf("got %s, %v", stored, err)
	}
	for _, want := range []string{
		`{"roles":["owner"],"grantees":[{"kind":"user","id":"` + owner.ID + `","name":"user1","email":"user1@example.test"}]}`,
		`{"kind":"group","id":"` + group.ID + `","name":"staff","members":true}`,
		`{"kind":"siteGroup",`,
		`{"kind":"invitee","email":"out@other.test"}`,
		`"email":"user2@example.test"}],"link":{"type":"edit","scope":"users"}}`,
		`"link":{"type":"view","scope":"anonymous","password":true},"expires":"2099-01-02T00:00:00Z"`,
	} {
		if !strings.Contains(string(stored), want) {
			t.Errorf("%s lacks %s", stored, want)
		}
	}
}
