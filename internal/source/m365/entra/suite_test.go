package entra_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/entra"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	sim "github.com/tidemark-backup/tidemark/internal/testkit/graphtest/entra"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// roster has groups, and as their records users, whose text is their job title.
type roster struct {
	*directory
	groups, people map[string]*sim.Object
}

func newRoster(t *testing.T, quirks sim.Quirks) *roster {
	r := &roster{newDirectory(t), map[string]*sim.Object{}, map[string]*sim.Object{}}
	r.SetQuirks(quirks)
	return r
}

func (r *roster) AddGroup(name string) { r.groups[name] = r.group(name) }

func (r *roster) DeleteGroup(name string) {
	for _, member := range r.groups[name].Linked("members") {
		member.Delete()
	}
	r.groups[name].Delete()
}

func (r *roster) Put(group, key, text string) {
	if r.people[key] == nil || !r.people[key].Exists() {
		r.people[key] = r.user(key)
		r.groups[group].Link("members", r.people[key])
	}
	r.people[key].Set("jobTitle", text)
}

func (r *roster) Remove(_, key string) { r.people[key].Delete() }

func (r *roster) RenameGroup(from, to string) { r.groups[to] = r.groups[from].Set("displayName", to) }

func (r *roster) MoveRecord(key, from, to string) {
	r.groups[from].Unlink("members", r.people[key])
	r.groups[to].Link("members", r.people[key])
}

func (r *roster) View(held sourcetest.Held) testenv.Contents {
	view, homeless := testenv.Contents{}, map[string]bool{}
	for path := range held.Contents {
		if name, isUser := strings.CutPrefix(path, "Users/"); isUser && name != "" {
			homeless[name] = true
		}
	}
	for path, content := range held.Contents {
		if !strings.HasPrefix(path, "Groups/") || content == "" {
			continue
		}
		group := parse(r.t, content)
		view[group.Name+"/"] = ""
		for _, member := range group.Links["members"] {
			var title string
			testenv.Check(r.t, json.Unmarshal(parse(r.t, held.Contents["Users/"+member.Name+".json"]).Properties["jobTitle"], &title))
			view[group.Name+"/"+strings.TrimSuffix(member.Name, "@example.test")] = title
			delete(homeless, member.Name+".json")
		}
	}
	for name := range homeless {
		view[name] = "a user in no group"
	}
	return view
}

// A change of a member is one of up to two groups too.
var traits = sourcetest.RecordTraits{Companions: 2}

func TestSuite(t *testing.T) {
	sourcetest.RunRecords(t, traits, func(t *testing.T) sourcetest.Records { return newRoster(t, sim.Quirks{Replay: true}) })
}

func TestProperty(t *testing.T) {
	sourcetest.PropertyOfRecords(t, 6, traits, func(t *testing.T, seed uint64) sourcetest.Records {
		return newRoster(t, sim.Quirks{Replay: seed%2 == 0, NoLatest: seed%3 == 0})
	})
}

// churn changes a directory at random.
type churn struct {
	*directory
	random *rand.Rand
	serial int
	all    []*sim.Object
}

// pick returns an object of one of some types that exists, or nil.
func (c *churn) pick(types ...string) *sim.Object {
	found := slices.DeleteFunc(slices.Clone(c.all), func(o *sim.Object) bool { return !o.Exists() || !slices.Contains(types, o.Type) })
	if len(found) == 0 {
		return nil
	}
	return found[c.random.IntN(len(found))]
}

func (c *churn) name(prefix string) string {
	c.serial++
	return fmt.Sprint(prefix, c.serial)
}

// stepMembers changes users, groups and the links between them.
func (c *churn) stepMembers() {
	user, other, group, either := c.pick(sim.User), c.pick(sim.User), c.pick(sim.Group), c.pick(sim.User, sim.User, sim.Group)
	switch roll := c.random.IntN(100); {
	case user == nil || roll < 10:
		c.all = append(c.all, c.user(c.name("u")))
	case group == nil || roll < 17:
		c.all = append(c.all, c.group(c.name("g")))
	case roll < 45:
		if either != group {
			group.Link("members", either)
		}
	case roll < 52:
		group.Link("owners", user)
	case roll < 58:
		if user != other {
			user.Link("manager", other)
		}
	case roll < 68:
		if members := group.Linked("members"); len(members) > 0 {
			group.Unlink("members", members[c.random.IntN(len(members))])
		}
	case roll < 72:
		group.Unlink("owners", group.Linked("owners")...)
	case roll < 78:
		either.Set("displayName", c.name("renamed"))
	case roll < 87:
		either.Delete()
	case roll < 93:
		either.Purge()
	default:
		for _, o := range c.all {
			if o.Type != sim.Principal && c.random.IntN(2) == 0 && o.Undelete() {
				break
			}
		}
	}
}

// step changes anything.
func (c *churn) step() {
	user, principal, holder := c.pick(sim.User), c.pick(sim.Principal), c.pick(sim.User, sim.Group, sim.Principal)
	switch roll := c.random.IntN(100); {
	case user == nil || roll < 65:
		c.stepMembers()
	case principal == nil || roll < 69:
		app, principal := c.AddApp(c.name("app"), "Read")
		c.all = append(c.all, app.Link("owners", user), principal)
	case roll < 75:
		user.Set("userPrincipalName", c.name("u")+"@example.test")
	case roll < 79:
		if group := c.pick(sim.Group); group != nil {
			group.Link("members", principal)
		}
	case roll < 82:
		c.all = append(c.all, c.GrantRole(holder, principal, "Read"))
	case roll < 85:
		c.all = append(c.all, c.GiveConsent(principal, c.pick(sim.Principal), user, "Read "+c.name("Scope")))
	case roll < 88:
		c.all = append(c.all, c.Assign(sim.UserAdministrator, holder, "/"))
	case roll < 90:
		c.all = append(c.all, c.MakeEligible(sim.GlobalAdministrator, user, time.Time{}))
	case roll < 92:
		c.all = append(c.all, c.Add(sim.Unit, sim.Properties{"displayName": c.name("unit")}).Link("members", user))
	case roll < 94:
		c.all = append(c.all, c.AddPolicy(c.name("policy"), user))
	case roll < 96:
		principal.Set("displayName", c.name("app"))
	default:
		c.pick(sim.Application, sim.Principal, sim.Grant, sim.Consent, sim.Assignment, sim.Eligibility, sim.Unit, sim.Policy).Delete()
	}
}

func TestAnIncrementalBackupOfEveryKindEqualsAFirstOne(t *testing.T) {
	run := cases(t)
	for seed := range uint64(5) {
		run(fmt.Sprint("seed ", seed), func(_ *testing.T, n *nights) {
			n.SetQuirks(sim.Quirks{Replay: seed%2 == 0})
			n.tenant.SetQuirks(graphtest.Quirks{PageSize: 4})
			c := &churn{directory: n.directory, random: rand.New(rand.NewPCG(seed, 0))}
			for round := range 8 {
				for range 1 + c.random.IntN(3) + 60*max(0, 1-round) {
					c.step()
				}
				n.backUpExactly()
			}
		})
	}
}

// links has each link between the users and groups of a tenant, and each of them, by name.
func (d *directory) links() map[string]bool {
	all := map[string]bool{}
	for _, o := range slices.Concat(d.All(sim.User), d.All(sim.Group)) {
		name := fmt.Sprint(o.Get("displayName"))
		if all[name] {
			d.t.Errorf("there are twins called %s", name)
		}
		all[name] = true
		for _, relation := range []string{"members", "owners", "manager"} {
			for _, other := range o.Linked(relation) {
				all[fmt.Sprint(name, " ", relation, " ", other.Get("displayName"))] = true
			}
		}
	}
	return all
}

func TestARestoreAfterRandomChangesGivesTheSameGroupsAndMembers(t *testing.T) {
	run := cases(t)
	for seed := range testenv.Seeds[uint64](10) {
		run(fmt.Sprint("seed ", seed), func(t *testing.T, n *nights) {
			c := &churn{directory: n.directory, random: rand.New(rand.NewPCG(seed, 1))}
			for range 70 {
				c.stepMembers()
			}
			b, want := n.backUp(), n.links()
			for range 40 {
				c.stepMembers()
			}
			type membership struct{ group, member *sim.Object }
			var since []membership
			for _, group := range n.All(sim.Group) {
				for _, member := range group.Linked("members") {
					since = append(since, membership{group, member})
				}
			}
			if seed%2 == 1 {
				n.SetQuirks(sim.Quirks{Lag: 2})
				n.tenant.Flaky(0.02, seed)
			}
			n.restore(b, entra.Options{Recreate: true})
			got := n.links()
			for link := range want {
				if !got[link] {
					t.Errorf("%q did not come back", link)
				}
			}
			for _, m := range since {
				if !slices.Contains(m.group.Linked("members"), m.member) {
					t.Errorf("%s has lost %s", m.group.Get("displayName"), m.member.Get("displayName"))
				}
			}
			// What was made again has had no chance to get members of its own.
			for _, group := range n.All(sim.Group) {
				for _, member := range group.Linked("members") {
					made := !slices.Contains(c.all, group) || !slices.Contains(c.all, member)
					if link := fmt.Sprint(group.Get("displayName"), " members ", member.Get("displayName")); made && !want[link] {
						t.Errorf("%q was never so", link)
					}
				}
			}
		})
	}
}

func TestARestoreOfEverythingRemovesNothingAndSettlesInOneRun(t *testing.T) {
	run := cases(t)
	for seed := range uint64(4) {
		run(fmt.Sprint("seed ", seed), func(t *testing.T, n *nights) {
			c := &churn{directory: n.directory, random: rand.New(rand.NewPCG(seed, 2))}
			for range 120 {
				c.step()
			}
			b := n.backUp()
			for range 60 {
				c.step()
			}
			before := n.backUp()
			first, second := n.tryRestore(b, request{Options: everything}), n.tryRestore(b, request{Options: everything})
			// Only an administrator in the bin is tried again.
			if first.err != nil || second.Written() > 0 || strings.Contains(fmt.Sprint(first.Errors), "answered 400") {
				t.Errorf("the first run:\n%v\nthe second:\n%v", first, second)
			}
			for line := range strings.Lines(n.explain(before, n.backUp())) {
				if regexp.MustCompile(`removed|deleted|lost|cleared|disabled|switched`).MatchString(line) && !strings.Contains(line, "the manager") {
					t.Errorf("after the restore: %s", line)
				}
			}
		})
	}
}
