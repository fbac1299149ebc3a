package view

import (
	"io"
	"net/http"
	"strings"
	"testing"
)

// sent returns what a view passes on of a request, or "" if it holds it back.
func sent(t *testing.T, wrap func(http.RoundTripper) http.RoundTripper, request, body string) (passedOn string) {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequest(method, "https://graph.test/v1.0"+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	r.Header.Set("Authorization", "Bearer token")
	resp, err := wrap(transport(func(c call) (*http.Response, error) {
		passedOn = c.Method + " " + strings.TrimPrefix(c.URL.EscapedPath(), "/v1.0")
		return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(`{"id":"seen"}`))}, nil
	})).RoundTrip(r)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	return passedOn
}

func TestWritesStayInTheScratchFolder(t *testing.T) {
	for _, test := range []struct{ name, request, body, want string }{
		{"the top is the scratch folder", "PUT /drives/D/items/root:/a:/content", "", "PUT /drives/D/items/in:/a:/content"},
		{"a deletion is permanent", "DELETE /drives/D/items/in", "", "POST /drives/D/items/in/permanentDelete"},
		{"a further scratch calendar", "POST /users/U/calendars", `{"name":"scratch copy"}`, "POST /users/U/calendars"},
		{"any other calendar", "POST /users/U/calendars", `{"name":"Newer"}`, ""},
		{"another item", "PATCH /drives/D/items/out", `{"name":"scratch"}`, ""},
		{"another item's deletion", "DELETE /users/U/messages/out", "", ""},
		{"the same ID in another drive", "DELETE /drives/other/items/in", "", ""},
		{"a file that is named like the ID", "PUT /drives/D/items/out:/in:/content", "", ""},
		{"a move out of the folder", "PATCH /drives/D/items/in", `{"parentReference":{"id":"out"}}`, ""},
		{"a move to Deleted Items", "POST /users/U/messages/in/move", `{"destinationId":"deleteditems"}`, ""},
		{"a grant", "POST /drives/D/items/in/invite", "{}", ""},
		{"a link", "POST /drives/D/items/in/createLink", "{}", ""},
		{"sending a draft", "POST /users/U/messages/in/send", "", ""},
		{"sending new mail", "POST /users/U/sendMail", "{}", ""},
		{"an invitation", "POST /users/U/calendars/in/events", `{"attendees":[{}]}`, ""},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := NewScratch("scratch", "D")
			s.StandIn(DriveTop, "in")
			if got := sent(t, s.Wrap, test.request, test.body); got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
			if got := sent(t, NewSample("D").Wrap, test.request, test.body); got != "" {
				t.Errorf("a sample sent %q", got)
			}
		})
	}
}

func TestReadingAnItemDoesNotMakeItWritable(t *testing.T) {
	s := NewScratch("scratch", "D")
	s.StandIn(DriveTop, "in")
	sent(t, s.Wrap, "GET /drives/D/items/seen", "")
	if got := sent(t, s.Wrap, "PATCH /drives/D/items/seen", "{}"); got != "" {
		t.Errorf("it sent %q", got)
	}
	sent(t, s.Wrap, "POST /drives/D/items/in/children", "{}")
	if sent(t, s.Wrap, "PATCH /drives/D/items/seen", "{}") == "" {
		t.Error("what was made in the folder cannot be changed")
	}
}
