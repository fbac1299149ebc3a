package mail_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// ruleBook is a mailbox's settings as records. A group is a category. A record is a rule
// called "group/key", which looks for the record's text.
type ruleBook struct {
	*fixture
	test *testing.T
}

func newRuleBook(t *testing.T) sourcetest.Records {
	f := newFixture(t, nil)
	f.reading(mail.Settings)
	f.box.SetCategories()
	f.box.SetQuirks(graphtest.MailboxQuirks{MaxPage: 2})
	return ruleBook{f, t}
}

func (b ruleBook) AddGroup(name string) {
	b.box.SetCategories(append(b.box.Categories(), graphtest.MailCategory{Name: name, Color: "preset0"})...)
}

func (b ruleBook) DeleteGroup(name string) {
	b.box.SetCategories(slices.DeleteFunc(b.box.Categories(), func(c graphtest.MailCategory) bool { return c.Name == name })...)
	b.box.SetRules(slices.DeleteFunc(b.box.Rules(), func(r graphtest.MailRule) bool { return strings.HasPrefix(r.Name, name+"/") })...)
}

func (b ruleBook) Put(group, key, text string) {
	b.Remove(group, key)
	added := rule(group+"/"+key, fmt.Sprintf(`{"assignCategories":[%q]}`, group))
	added.Conditions = fmt.Appendf(nil, `{"bodyContains":[%q]}`, text)
	b.box.SetRules(append(b.box.Rules(), added)...)
}

func (b ruleBook) Remove(group, key string) {
	b.box.SetRules(slices.DeleteFunc(b.box.Rules(), func(r graphtest.MailRule) bool { return r.Name == group+"/"+key })...)
}

func (b ruleBook) View(held sourcetest.Held) testenv.Contents {
	var categories []graphtest.MailCategory
	testenv.Check(b.test, json.Unmarshal([]byte(held.Contents["settings/categories.json"]), &categories))
	var stored struct {
		Rules []struct {
			DisplayName string
			Conditions  struct{ BodyContains []string }
		}
	}
	testenv.Check(b.test, json.Unmarshal([]byte(held.Contents["settings/rules.json"]), &stored))

	view := testenv.Contents{}
	for _, c := range categories {
		view[c.Name+"/"] = ""
	}
	for _, r := range stored.Rules {
		view[r.DisplayName] = strings.Join(r.Conditions.BodyContains, ",")
	}
	return view
}

// All rules are one item and all categories another, so any change may store both.
var ruleBookTraits = sourcetest.RecordTraits{Companions: 2}

func TestSettingsPassTheSuite(t *testing.T) {
	t.Parallel()
	sourcetest.RunRecords(t, ruleBookTraits, newRuleBook)
}

func TestAnIncrementalOfSettingsEqualsAFullBackup(t *testing.T) {
	t.Parallel()
	sourcetest.PropertyOfRecords(t, 4, ruleBookTraits, func(t *testing.T, _ uint64) sourcetest.Records { return newRuleBook(t) })
}
