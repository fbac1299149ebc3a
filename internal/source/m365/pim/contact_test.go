package pim_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/exchange"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	businessFax = "String 0x3A24"
	anniversary = "SystemTime 0x3A41"
	photo       = "\xff\xd8\xff a photo"
)

var (
	longNotes = strings.Repeat("A long note. ", 40) + "The end."
	update    = mail.RestoreOptions{Destination: "/", Collisions: source.Update}
	// extended has a value for what Outlook's form shows beyond Graph's fields.
	extended = map[string]string{
		businessFax: "+1 555 0124", "String 0x3A25": "+1 555 0125", "String 0x3A21": "+1 555 0121", "String 0x3A1E": "+1 555 0130",
		"String 0x3A57": "+1 555 0157", anniversary: "2005-06-17T22:00:00Z", "String 0x3A50": "https://example.test/me",
		"String 0x3A5E": "Box 7", "Integer 0x0036": "2",
	}
)

func addWholeContact(f *graphtest.ContactFolder, name string) *graphtest.ContactItem {
	item := f.Add(graphtest.Contact{DisplayName: name, PersonalNotes: longNotes})
	for id, value := range extended {
		item.SetProperty(id, value)
	}
	item.SetPhoto([]byte(photo))
	return item
}

func wantWholeContact(t *testing.T, item *graphtest.ContactItem) {
	t.Helper()
	for id, want := range extended {
		if got := item.Property(id); got != want {
			t.Errorf("%s is %q, want %q", id, got, want)
		}
	}
	if notes := item.Contact().PersonalNotes; notes != longNotes || !bytes.HasPrefix(item.Photo(), []byte(photo)) {
		t.Errorf("the notes are %q and the photo is %q", notes, item.Photo())
	}
}

func TestAContactKeepsItsExtendedPropertiesNotesAndPhoto(t *testing.T) {
	t.Parallel()
	for _, quirks := range []exchange.PIMQuirks{{}, {NoPhotoCode: "ImageNotFound", RewritesContent: true}} {
		w := newWorld(t)
		w.mb.SetPIMQuirks(quirks)
		addWholeContact(w.mb.Contacts(), "Whole")
		w.mb.Contacts().AddFolder("Plain").Add(graphtest.Contact{DisplayName: "No photo"})
		w.completeBackup()
		holds(t, string(w.export()["contacts/Whole.vcf"]), "TEL;TYPE=WORK,FAX:+1 555 0124", "TEL;TYPE=PAGER:+1 555 0121", "X-ANNIVERSARY:2005-06-18",
			"URL;TYPE=HOME:https://example.test/me", "ADR;TYPE=HOME:Box 7;", "CLASS:PRIVATE", "The end.",
			"PHOTO;ENCODING=b;TYPE=JPEG:"+base64.StdEncoding.EncodeToString([]byte(photo)))

		other := w.emptyMailbox()
		other.Mailbox().SetPIMQuirks(quirks)
		w.wantReport(w.restore(other, inPlace), counts{created: 2})
		wantWholeContact(t, other.Mailbox().Contacts().Items()[0])
		w.wantReport(w.restore(other, update), counts{skipped: 2})
	}
}

func TestASecondRunGivesAContactItsPhoto(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	addWholeContact(w.mb.Contacts(), "Whole")
	w.completeBackup()
	other := w.emptyMailbox()
	other.Mailbox().SetPIMQuirks(exchange.PIMQuirks{RefusedText: "a photo"})
	holds(t, w.restore(other, inPlace).Errors, "the photo")
	other.Mailbox().SetPIMQuirks(exchange.PIMQuirks{})
	w.wantReport(w.restore(other, inPlace), counts{created: 1})
	w.wantReport(w.restore(other, inPlace), counts{skipped: 1})
	if items := other.Mailbox().Contacts().Items(); len(items) != 1 {
		t.Fatalf("there are %d contacts", len(items))
	}
	wantWholeContact(t, other.Mailbox().Contacts().Items()[0])
}

// A rollback deletes a moved contact once its rebuild lacks nothing.
func TestASecondRunStillNamesWhatAContactLacks(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	addWholeContact(w.mb.Contacts(), "Whole").SetProperty(businessFax, "a photo")
	w.completeBackup()
	other := w.emptyMailbox()
	other.Mailbox().SetPIMQuirks(exchange.PIMQuirks{RefusedText: "a photo"})
	holds(t, w.restore(other, inPlace).Errors, "without its fax numbers", "the photo")
	other.Mailbox().SetPIMQuirks(exchange.PIMQuirks{})
	holds(t, w.restore(other, inPlace).Errors, "some of its fields")
	w.wantReport(w.restore(other, update), counts{replaced: 1})
	fax := other.Mailbox().Contacts().Items()[0].Property(businessFax)
	if fax != "a photo" {
		t.Errorf("the update has left the fax number %q", fax)
	}
}

func TestAnUnreadablePartDoesNotCostTheContact(t *testing.T) {
	t.Parallel()
	for lacks, match := range map[string]func(*graphtest.Request) bool{
		"lacks the photo":       func(r *graphtest.Request) bool { return strings.Contains(r.Path, "/photo/") },
		"lacks the fax numbers": func(r *graphtest.Request) bool { return r.Query.Has("$expand") },
	} {
		w := newWorld(t)
		addWholeContact(w.mb.Contacts(), "Whole")
		fault := w.tenant.Inject(graphtest.Rule{Match: match, Fault: graphtest.Fault{Status: 500, Code: "ErrorContentConversionFailed"}})
		holds(t, w.completeBackup().Warnings, lacks)
		fault.Remove()
		report := w.restore(w.user, aside)
		holds(t, report.Errors, lacks)
		if report.Created != 1 {
			t.Errorf("%+v", report)
		}
		w.series.Options.Full = true
		w.completeBackup()
		holds(t, string(w.export()["contacts/Whole.vcf"]), "FAX", "PHOTO")
	}
}

// firstRelease stores contacts as the first release did: from the feed, without extended
// properties or photo, and under their changeKey.
type firstRelease struct{ source.Source }

func (s firstRelease) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	summary, err := s.Source.Changes(ctx, base, func(c source.Collection) error {
		for i, item := range c.Items {
			var fields map[string]json.RawMessage
			content := must(item.Open(ctx, new(item.Entry)))
			if err := json.NewDecoder(content).Decode(&fields); err != nil {
				return err
			}
			delete(fields, "tidemark")
			delete(fields, "singleValueExtendedProperties")
			fields["personalNotes"] = must(json.Marshal(longNotes[:256]))
			c.Items[i].Version = record.ContactChangeKey(item.Version)
			c.Items[i].Contact = &backup.ContactInfo{DisplayName: item.Contact.DisplayName}
			c.Items[i].Open = func(context.Context, *backup.Entry) (io.ReadCloser, error) {
				return io.NopCloser(bytes.NewReader(must(json.Marshal(fields)))), nil
			}
		}
		return emit(c)
	})
	var states map[string]struct{ State []byte }
	if err == nil {
		err = json.Unmarshal(summary.State, &states)
	}
	links := bytes.Replace(states["contacts"].State, []byte(`,"whole":true`), nil, 1)
	summary.State = must(json.Marshal(map[string]map[string][]byte{"contacts": {"state": links}}))
	return summary, err
}

func TestContactsOfTheFirstReleaseGainTheirPartsWithoutAnAlarm(t *testing.T) {
	t.Parallel()
	const count = 25
	w := newWorld(t)
	for i := range count {
		addWholeContact(w.mb.Contacts(), fmt.Sprint("Contact ", i))
	}
	w.last = w.series.Backup(firstRelease{w.source()})
	holds(t, string(w.export()["contacts/Contact 0.vcf"]), "FN:Contact 0")
	report := w.restore(w.emptyMailbox(), inPlace)
	w.wantReport(report, counts{created: count})
	holds(t, report.Warnings, "its notes may be cut")

	// What that backup does not know is not taken from a live contact.
	edited := w.mb.Contacts().Items()[0]
	edited.Edit(func(c *graphtest.Contact) { c.JobTitle = "Edited" })
	w.wantReport(w.restore(w.user, update), counts{replaced: 1, skipped: count - 1})
	wantWholeContact(t, edited)

	if b := w.completeBackup(); b.Suspicious || b.Stats.Downloaded != count {
		t.Errorf("%d contacts were fetched, and the alarm says %q", b.Stats.Downloaded, b.Alarm)
	}
	holds(t, string(w.export()["contacts/Contact 7.vcf"]), "FAX:+1 555 0124", "The end.")
	if b := w.completeBackup(); b.Stats.Downloaded != 0 {
		t.Errorf("%d contacts were fetched again", b.Stats.Downloaded)
	}
	for _, item := range w.mb.Contacts().Items() {
		item.Edit(func(c *graphtest.Contact) { c.PersonalNotes = "encrypted" })
	}
	if !w.completeBackup().Suspicious {
		t.Error("a real attack raises no alarm")
	}
}

func TestReturningContactsToABackupOfTheFirstReleaseRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	const count = 22
	w := newWorld(t)
	for i := range count {
		addWholeContact(w.mb.Contacts(), fmt.Sprint("Contact ", i))
	}
	good := w.series.Backup(firstRelease{w.source()})
	for _, item := range w.mb.Contacts().Items() {
		item.Edit(func(c *graphtest.Contact) { c.JobTitle = "encrypted" })
	}
	if !w.completeBackup().Suspicious {
		t.Fatal("the attack raises no alarm")
	}
	w.last = good
	w.wantReport(w.restore(w.user, update), counts{replaced: count})
	if b := w.completeBackup(); b.Suspicious {
		t.Errorf("the alarm says %q", b.Alarm)
	}
}

func TestAContactWithOddValuesIsStoredExportedAndRestored(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		fields, line, restored, gap string
	}{
		"an address only in the name":    {served("address-only-in-name"), "INTERNET:cy@example.test\r\nEMAIL;TYPE=INTERNET:cy.work@example.test\r\n", "Address:cy@example.test", ""},
		"a birthday without a time":      {served("birthday-without-time"), "BDAY:1980-05-06", "1980-05-06", ""},
		"a birthday without a zone":      {`{"birthday":"1980-05-06T00:00:00"}`, "BDAY:1980-05-06", "1980-05-06", ""},
		"a birthday in the year 1":       {`{"birthday":"0001-01-01T00:00:00Z"}`, "N:Odd;;;;\r\nREV", "Birthday:<nil>", ""},
		"a creation time without a zone": {`{"createdDateTime":"0001-01-01T00:00:00"}`, "N:Odd", "Surname:Odd", ""},
		"a birthday that is no date":     {`{"birthday":"in May"}`, "N:Odd", "Surname:Odd", "birthday"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.mb.Contacts().AddFolder("Odd").Add(graphtest.Contact{Surname: "Odd"}).Override(test.fields)
			w.mb.Contacts().Folders()[0].Add(graphtest.Contact{Surname: "Plain"})
			w.completeBackup()
			other := w.emptyMailbox()
			report := w.restore(other, inPlace)
			holds(t, contactsIn(other.Mailbox().Contacts()), "Surname:Plain")
			for _, item := range other.Mailbox().Contacts().Folders()[0].Items() {
				if c := item.Contact(); c.Surname != "Plain" {
					holds(t, c, test.restored)
				}
			}
			if test.gap != "" {
				holds(t, report.Errors, test.gap)
				return
			}
			w.wantReport(report, counts{created: 2})
			w.wantReport(w.restore(other, update), counts{skipped: 2})
			holds(t, fmt.Sprintf("%s", w.export()), test.line)
		})
	}
}

func TestAFieldOfTheWrongTypeCostsOnlyThatField(t *testing.T) {
	t.Parallel()
	c := must(record.ParseContact([]byte(`{"homePhones":"555","surname":"Odd"}`)))
	holds(t, c.Surname, "Odd")
	holds(t, strings.ToLower(fmt.Sprint(c.Gaps())), "homephones")
	d := must(record.ReadDocument(strings.NewReader(`{"event":{"id":"1","categories":"red","subject":"Odd"}}`)))
	holds(t, d.Event.Subject, "Odd")
	holds(t, strings.ToLower(fmt.Sprint(d.Gaps())), "categories")
}
