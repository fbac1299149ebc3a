package exchange

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/mail"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/directory"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// mailClient speaks raw HTTP to one mailbox.
type mailClient struct {
	*testing.T
	tenant *server.Server
	dir    *directory.Directory
	hook   *atomic.Pointer[func()] // runs for each request that is not refused on arrival
	mb     *Mailbox
	base   string
}

func newMailClient(t *testing.T) mailClient {
	hook := new(atomic.Pointer[func()])
	hook.Store(new(func() {}))
	tenant := server.New(func(*server.Request) server.Fault {
		(*hook.Load())()
		return server.Fault{}
	})
	t.Cleanup(tenant.Close)
	dir := directory.New(tenant)
	u := dir.AddUser("user1@example.test")
	mb := New(tenant, dir).Mailbox(u)
	server.Must(tenant.Listen(server.Options{}))
	return mailClient{t, tenant, dir, hook, mb, tenant.GraphURL + "/v1.0/users/" + u.ID + "/"}
}

// answer has the fields of any answer that these tests look at.
type answer struct {
	Status                              int `json:"-"`
	ID, ChangeKey, Subject, DisplayName string
	UploadURL                           string
	Value                               []answer
	Removed                             *struct{} `json:"@removed"`
	Next                                string    `json:"@odata.nextLink"`
	Delta                               string    `json:"@odata.deltaLink"`
	Error                               struct{ Code string }
	raw                                 []byte
	broke                               bool
}

func (c mailClient) do(method, path, body string, header ...string) (a answer) {
	c.Helper()
	if !strings.HasPrefix(path, "https:") {
		path = c.base + strings.ReplaceAll(path, " ", "%20")
	}
	r, err := http.NewRequestWithContext(c.Context(), method, path, strings.NewReader(body))
	server.Must(err)
	r.Header.Set("Authorization", "Bearer "+c.tenant.Token())
	r.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(header, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	resp, err := c.tenant.Transport().RoundTrip(r)
	server.Must(err)
	defer resp.Body.Close()
	a.raw, err = io.ReadAll(resp.Body)
	a.Status, a.broke = resp.StatusCode, err != nil
	if strings.HasPrefix(resp.Header.Get("Content-Type"), "application/json") {
		server.Must(json.Unmarshal(a.raw, &a))
	}
	return a
}

func (c mailClient) get(path string) answer { return c.do("GET", path, "") }

func (c mailClient) want(a answer, status int, code string) {
	c.Helper()
	if a.Status != status || a.Error.Code != code {
		c.Fatalf("got %d %q, want %d %q", a.Status, a.Error.Code, status, code)
	}
}

func (c mailClient) drain(link string) (entries []answer, pages int, delta string) {
	c.Helper()
	for link != "" {
		a := c.get(link)
		c.want(a, 200, "")
		entries, pages, link, delta = append(entries, a.Value...), pages+1, a.Next, a.Delta
	}
	return entries, pages, delta
}

func TestMailDeltaNamesOnlyWhatChanged(t *testing.T) {
	c := newMailClient(t)
	c.mb.Inbox().Generate(25)
	entries, pages, link := c.drain("mailFolders/inbox/messages/delta?$select=subject,changeKey")
	if len(entries) != 25 || pages != 3 || !strings.Contains(link, "mailfolders('") {
		t.Fatalf("got %d entries on %d pages, and the link %s", len(entries), pages, link)
	}
	all := c.mb.Inbox().Messages()
	oldID := all[1].ID()
	all[0].SetRead(true)
	all[1].MoveTo(c.mb.Folder("archive"))
	c.mb.Inbox().Add(Mail{Subject: "new"})
	entries, _, link = c.drain(link)
	if len(entries) != 3 || entries[0].ChangeKey != "" || entries[1].Removed == nil || entries[1].ID != oldID || entries[2].Subject != "new" {
		t.Errorf("want a bare toggle, a removal and a new message, got %+v", entries)
	}
	if all[1].ID() == oldID {
		t.Error("the moved message kept its id")
	}
	entries, _, _ = c.drain(link)
	if len(entries) != 0 {
		t.Errorf("an idle folder gave %d entries", len(entries))
	}
	c.mb.ExpireTokens()
	if a := c.get(link); a.Status != 400 && a.Status != 410 {
		t.Errorf("a dead token gave %d", a.Status)
	}
}

func TestMailDeltaQuirks(t *testing.T) {
	c := newMailClient(t)
	c.mb.Inbox().Generate(15)
	const delta = "mailFolders/inbox/messages/delta"
	if entries, _, _ := c.drain(delta + "?$top=12"); len(entries) != 12 {
		t.Errorf("$top should cap the whole round, got %d entries", len(entries))
	}
	c.mb.SetQuirks(MailboxQuirks{EmptyPages: true, Replays: true})
	if entries, pages, _ := c.drain(delta); len(entries) != 17 || pages != 4 {
		t.Errorf("got %d entries on %d pages, want 17 on 4", len(entries), pages)
	}
	c.mb.SetQuirks(MailboxQuirks{OverQuota: true})
	c.want(c.get(delta), 403, "ErrorQuotaExceeded")
	if entries, _, _ := c.drain("mailFolders/inbox/messages"); len(entries) != 15 {
		t.Errorf("the plain listing has %d entries", len(entries))
	}
}

func TestHiddenMailFoldersAreListedOnRequest(t *testing.T) {
	c := newMailClient(t)
	c.mb.Root().AddHiddenFolder("hidden")
	plain, _, _ := c.drain("mailFolders")
	all, _, _ := c.drain("mailFolders/msgfolderroot/childFolders?includeHiddenFolders=true")
	if len(plain) != len(standardFolders) || len(all) != len(plain)+1 {
		t.Errorf("got %d and %d folders", len(plain), len(all))
	}
	c.want(c.do("POST", "mailFolders", `{"displayName":"INBOX"}`), 409, "ErrorFolderExists")
}

func TestMIMEHoldsEveryAttachmentAndCanFail(t *testing.T) {
	c := newMailClient(t)
	m := c.mb.Inbox().Add(Mail{Subject: "Grüße", Body: "hello", Attachments: []Attachment{
		{Name: "a.bin", Generated: 100_000}, {Name: "inner", Item: &Mail{Subject: "inner"}}}})
	content := "messages/" + m.ID() + "/$value"
	parsed, err := mail.ReadMessage(bytes.NewReader(c.get(content).raw))
	server.Must(err)
	_, params, err := mime.ParseMediaType(parsed.Header.Get("Content-Type"))
	server.Must(err)
	var names []string
	for parts := multipart.NewReader(parsed.Body, params["boundary"]); ; {
		part, err := parts.NextPart()
		if err != nil {
			break
		}
		names = append(names, part.FileName())
	}
	if !slices.Equal(names, []string{"", "a.bin", "inner"}) {
		t.Errorf("the parts are %q", names)
	}
	m.SetFault(BreaksOnce)
	if first, second := c.get(content), c.get(content); !first.broke || !bytes.Equal(second.raw, m.MIME()) {
		t.Error("want a broken download and then a whole one")
	}
	m.SetFault(NoMIME)
	c.want(c.get(content), 500, "ErrorMimeContentConversionFailed")
	c.want(c.get("messages/"+m.ID()), 200, "")
}

func TestACreatedMessageIsADraftUnlessItsFlagsSayOtherwise(t *testing.T) {
	c := newMailClient(t)
	c.want(c.do("POST", "mailFolders/inbox/messages", `{"isDraft":false,"receivedDateTime":"2020-01-02T03:04:05Z"}`), 201, "")
	c.want(c.do("POST", "mailFolders/inbox/messages", `{"internetMessageId":"<it's@example.test>","singleValueExtendedProperties":[
		{"id":"Integer 0x0E07","value":"1"},{"id":"SystemTime 0x0E06","value":"2020-01-02T03:04:05Z"}]}`), 201, "")
	all := c.mb.Inbox().Messages()
	if naive := all[0].Mail(); !naive.Draft || naive.Received.Year() == 2020 {
		t.Errorf("the naive way gave %+v", naive)
	}
	if right := all[1].Mail(); right.Draft || !right.Read || right.Received.Year() != 2020 {
		t.Errorf("the right way gave %+v", right)
	}
	found := c.get("messages?$filter=internetMessageId eq '<it''s@example.test>'&$expand=singleValueExtendedProperties($filter=id eq 'Integer 0x0E07')")
	if len(found.Value) != 1 || !bytes.Contains(found.raw, []byte(`"Integer 0xe07"`)) {
		t.Errorf("the search gave %s", found.raw)
	}
	c.want(c.do("POST", "mailFolders/inbox/messages", `{"subject":"`+strings.Repeat("x", maxRequestSize)+`"}`), 413, "RequestEntityTooLarge")
}

func TestAttachmentSessionsTakeOrderedPartsWithoutAToken(t *testing.T) {
	c := newMailClient(t)
	m := c.mb.Inbox().Add(Mail{})
	start := func(size int) answer {
		return c.do("POST", "messages/"+m.ID()+"/attachments/createUploadSession",
			fmt.Sprintf(`{"AttachmentItem":{"attachmentType":"file","name":"big","size":%d}}`, size))
	}
	c.want(start(1000), 400, "ErrorAttachmentSizeShouldNotBeLessThanMinimumSize")
	const half = 2 << 20
	address := start(2 * half).UploadURL
	put := func(at int, token string) answer {
		return c.do("PUT", address, strings.Repeat("x", half), "Authorization", token, "Content-Range", fmt.Sprintf("bytes %d-%d/%d", at, at+half-1, 2*half))
	}
	c.want(put(0, "Bearer x"), 401, "InvalidAudienceForResource")
	c.want(put(half, ""), 400, "InvalidStartAndEndRange")
	c.want(put(0, ""), 200, "")
	c.want(put(half, ""), 201, "")
	if got := len(m.Mail().Attachments[0].Data); got != 2*half {
		t.Errorf("the attachment has %d bytes", got)
	}
}

func TestAMailboxRefusesAFifthRequest(t *testing.T) {
	c := newMailClient(t)
	arrived, release := make(chan struct{}), make(chan struct{})
	c.hook.Store(new(func() {
		arrived <- struct{}{}
		<-release
	}))
	var open sync.WaitGroup
	for _, path := range []string{"mailFolders", "contactFolders", "calendars", "messages"} {
		open.Go(func() { c.get(path) })
		<-arrived
	}
	fifth := c.get("mailFolders")
	close(release)
	open.Wait()
	c.want(fifth, 429, "ApplicationThrottled")
	if s := c.mb.Stats(); s.Peak != 5 || s.Throttled != 1 {
		t.Errorf("the counts are %+v", s)
	}
}

func TestMailboxAccess(t *testing.T) {
	c := newMailClient(t)
	c.want(c.get(c.tenant.GraphURL+"/v1.0/users/"+c.dir.AddUser("user2@example.test").ID+"/mailFolders/inbox"), 404, "MailboxNotEnabledForRESTAPI")
	c.tenant.Withdraw("Calendars.ReadWrite")
	c.want(c.get("calendars"), 200, "")
	c.want(c.do("POST", "calendars", `{"name":"x"}`), 403, "ErrorAccessDenied")
	c.mb.Refuse(AccessDenied)
	c.want(c.get("calendars"), 403, "ErrorAccessDenied")
}

func TestWritingAMeetingMailsItsAttendees(t *testing.T) {
	c := newMailClient(t)
	const times = `"start":{"dateTime":"2025-03-03T09:00:00","timeZone":"UTC"},"end":{"dateTime":"2025-03-03T10:00:00","timeZone":"UTC"}`
	c.want(c.do("POST", "events", `{"transactionId":"x",`+times+`}`), 400, "ErrorInvalidPropertySet")
	id := c.do("POST", "events", `{"attendees":[{"emailAddress":{"address":"user2@example.test"}}],`+times+`}`).ID
	c.want(c.do("PATCH", "events/"+id, `{"subject":"x"}`), 200, "")
	c.want(c.do("DELETE", "events/"+id, ""), 204, "")
	var kinds []string
	for _, sent := range c.mb.Sent() {
		kinds = append(kinds, sent.Kind)
	}
	if !slices.Equal(kinds, []string{"invitation", "update", "cancellation"}) {
		t.Errorf("sent %q", kinds)
	}
}

func TestASeriesKeepsItsLocalTime(t *testing.T) {
	start := time.Date(2025, 3, 24, 8, 0, 0, 0, time.UTC)
	series := newMailClient(t).mb.Calendar().Add(Event{Start: start, End: start.Add(time.Hour), Zone: "W. Europe Standard Time",
		Recurrence: &Recurrence{Pattern: RecurrencePattern{Type: "weekly", DaysOfWeek: []string{"monday"}},
			Range: RecurrenceRange{Type: "numbered", NumberOfOccurrences: 3}}})
	series.CancelOccurrence("2025-03-31")
	var got []string
	for _, e := range series.Occurrences(start.AddDate(1, 0, 0)) {
		got = append(got, formatTime(e.Start))
	}
	if !slices.Equal(got, []string{"2025-03-24T08:00:00Z", "2025-04-07T07:00:00Z"}) {
		t.Errorf("the series occurs at %q", got)
	}
}

func TestOnlyADraftsPropertiesCanBeUpdatedWithoutTheAdvancedPermission(t *testing.T) {
	c := newMailClient(t)
	const change = `{"singleValueExtendedProperties":[{"id":"String 0x0070","value":"x"}]}`
	received, draft := "messages/"+c.mb.Inbox().Add(Mail{}).ID(), "messages/"+c.mb.Inbox().Add(Mail{Draft: true}).ID()
	c.want(c.do("PATCH", draft, change), 200, "")
	c.want(c.do("PATCH", received, change), 403, "ErrorAccessDenied")
	c.want(c.do("PATCH", received, `{"isRead":true}`), 200, "")
	c.tenant.Grant("Mail.ReadWrite", AdvancedPermission)
	c.want(c.do("PATCH", received, change), 200, "")
}
