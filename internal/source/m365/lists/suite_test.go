package lists_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/lists/read"
	"github.com/tidemark-backup/tidemark/internal/source/m365/lists/record"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	sim "github.com/tidemark-backup/tidemark/internal/testkit/graphtest/lists"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// records has a list for each group, and a row for each record.
type records struct {
	site   *sim.Site
	from   read.Source
	feed   sim.Feed
	hidden bool
	// The lookup leads to the list's own first row, which is edited and deleted like any other.
	ids map[string]int
}

func newRecords(tenant *graphtest.Tenant, client *graph.Client, name string, feed sim.Feed, hidden bool) *records {
	site := tenant.AddSite(name)
	return &records{tenant.ListsOf(site), read.Source{Client: client, Site: siteOf(site)}, feed, hidden, map[string]int{}}
}

func (r *records) Source() source.Source   { return r.from }
func (r *records) DeleteGroup(name string) { r.site.List(name).Remove() }

func (r *records) RenameGroup(from, to string) { r.site.List(from).Rename(to) }

func (r *records) AddGroup(name string) {
	list := r.site.AddList(name, sim.Column{Name: "Key"}, sim.Column{Name: "Text", Type: sim.Note, Hidden: r.hidden})
	list.AddColumn(sim.Column{Name: "First", Type: sim.Lookup, Multiple: true, Target: list})
	list.SetFeed(r.feed)
}

func (r *records) Put(group, key, text string) {
	list, values := r.site.List(group), sim.Values{"Key": key, "Text": text, "Title": text[:3] + text[len(text)-3:], "First": []int{1}}
	if id := r.ids[list.ID+key]; id != 0 {
		list.Set(id, values)
	} else {
		r.ids[list.ID+key] = list.Add(values)
	}
}

func (r *records) Remove(group, key string) {
	list := r.site.List(group)
	list.Delete(r.ids[list.ID+key])
	delete(r.ids, list.ID+key)
}

func (*records) View(held sourcetest.Held) testenv.Contents {
	view := testenv.Contents{}
	for path, entry := range held.Entries {
		group, _, _ := strings.Cut(strings.TrimPrefix(path, "Lists/"), "/")
		var row record.Row
		switch kind := record.KindOf(&entry); {
		case kind == record.KindList:
			view[group+"/"] = ""
		case kind == record.KindRow && group != "People" && json.Unmarshal([]byte(held.Contents[path]), &row) == nil:
			view[group+"/"+row.Fields.Text("Key")] += row.Fields.Text("Text")
		}
	}
	return view
}

func TestTheSuite(t *testing.T) {
	tenant, sites := graphtest.New(t), 0
	client := signIn(t, tenant)
	// A renamed list has another schema.json, and two of them swap names.
	sourcetest.RunRecords(t, sourcetest.RecordTraits{Companions: 2}, func(*testing.T) sourcetest.Records {
		sites++
		return newRecords(tenant, client, fmt.Sprint("site", sites), sim.Awkward, true)
	})
}

func TestAnIncrementalEqualsAFullBackup(t *testing.T) {
	tenant := graphtest.New(t)
	client := signIn(t, tenant)
	sourcetest.PropertyOfRecords(t, 8, sourcetest.RecordTraits{}, func(_ *testing.T, seed uint64) sourcetest.Records {
		feeds := []sim.Feed{{}, sim.Awkward, {PageSize: 1, OmitFields: 1}, {Unsupported: true, PageSize: 2}}
		return newRecords(tenant, client, fmt.Sprint("site", seed), feeds[seed%4], seed/4%2 == 0)
	})
}

// churner changes the two lists of a shop at random.
type churner struct {
	*world
	random            *rand.Rand
	customers, orders *sim.List
	made              int
}

func (c *churner) some(ids []int) (chosen []int) {
	for _, id := range ids {
		if c.random.IntN(3) == 0 {
			chosen = append(chosen, id)
		}
	}
	return chosen
}

func (c *churner) one(ids []int) any {
	if len(ids) == 0 || c.random.IntN(4) == 0 {
		return nil
	}
	return ids[c.random.IntN(len(ids))]
}

func (c *churner) step() {
	people := []int{c.Person(ann), c.Person(bob)}
	list, values := c.customers, sim.Values{"Contact": c.one(people), "Orders": c.some(c.orders.IDs())}
	if c.random.IntN(2) == 0 {
		list, values = c.orders, sim.Values{
			"Customer": c.one(c.customers.IDs()), "Team": c.some(people), "Net_x002d_amount": c.one([]int{0, -7, 12}), "Margin": c.one([]int{1, 2}),
			"Tags": []string{"red", "blue"}[:c.random.IntN(3)], "State": []string{"", "open", "paid"}[c.random.IntN(3)],
		}
	}
	c.made++
	switch id, exists := c.one(list.IDs()).(int); {
	case !exists || c.random.IntN(5) == 0:
		values["Title"] = fmt.Sprint("row ", c.made)
		list.Add(values)
	case c.random.IntN(3) == 0:
		list.Delete(id)
	default:
		list.Set(id, values)
	}
}

func TestARestoreOfTwoListsThatReferToEachOtherGivesTheSameValuesAndReferences(t *testing.T) {
	h := sourcetest.New(t)
	for seed := range testenv.Seeds[uint64](8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			c := &churner{world: newWorld(t, h), random: rand.New(rand.NewPCG(seed, 0))}
			c.customers, c.orders = c.shop()
			c.orders.SetFeed(sim.Awkward)
			other := c.tenant.AddSite("other")
			there := c.tenant.ListsOf(other)
			there.Person(bob)
			there.Person(ann)
			for range 2 {
				for range 20 {
					c.step()
				}
				c.backUp()
			}
			then := map[string]testenv.Contents{"Customers": meaning(c.Site, "Customers"), "Orders": meaning(c.Site, "Orders")}
			for range 20 {
				c.step()
			}
			if seed%2 == 1 {
				c.tenant.Flaky(0.05, seed)
			}

			c.restoreWhole(request{destination: "copy"})
			c.restoreWhole(request{to: other})
			c.restoreWhole(request{collisions: source.Update})
			for name, rows := range then {
				meaning(c.Site, name+" (copy)").Want(t, rows)
				meaning(there, name).Want(t, rows)
				// What was added after the backup stays.
				now := meaning(c.Site, name)
				for title := range now {
					if _, isOld := rows[strings.TrimSuffix(title, " again")]; !isOld {
						delete(now, title)
					}
				}
				now.Want(t, rows)
			}
		})
	}
}
