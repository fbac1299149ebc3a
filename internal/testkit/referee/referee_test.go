package referee

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestTheRefereeNamesWhatTheSchemaLacks(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name, request, body, reply string
		status                     int
		want                       string
	}{
		{name: "a right listing", request: "GET /users/u/messages?$top=5&$select=subject,from", reply: `{"value":[{"subject":"a","from":{"emailAddress":{"name":null}}}],"@odata.nextLink":"x"}`},
		{name: "a misspelt name in $select", request: "GET /users/u/messages?$select=id,subjet", want: "name Message.subjet in $select"},
		{name: "a misspelt name in a feed", request: "GET /drives/d/root/delta?%24select=id%2CcTagg", want: "name DriveItem.cTagg in $select"},
		{name: "a misspelt name below $expand", request: "GET /users/u/events/e?$expand=attachments($filter=name+eq+'a;b)';$select=nam)", want: "name Attachment.nam in $select"},
		{name: "an expansion of a plain property", request: "GET /users/u/events/e?$expand=start", want: "navigation Event.start in $expand"},
		{name: "a derived type's name without a cast", request: "GET /users/u/messages/m/attachments?$select=contentId", want: "name Attachment.contentId in $select"},
		{name: "a derived type's name with a cast", request: "GET /users/u/messages/m/attachments?$select=microsoft.graph.fileAttachment/contentId"},
		{name: "an invented option", request: "GET /users/u/messages?deep=true", want: "query option deep on this route"},

		{name: "an invented route", request: "GET /users/u/letters", want: "route /users/{id}/letters"},
		{name: "an invented route below a path", request: "GET /users/u/drive/root:/a/b:/kids", want: "route /drives/{id}/items/{id}/kids"},
		{name: "a method that the route lacks", request: "PUT /users/u/messages/m", want: "method PUT on /users/{id}/messages/{id}"},
		{name: "a link as Exchange spells it", request: "GET /users/u/mailfolders('AA=')/messages/delta?$deltatoken=t"},

		{name: "an invented property in a request", request: "POST /users/u/messages", body: `{"subject":"a","colour":"red"}`, want: "property Message.colour"},
		{name: "an invented property deep in a reply", request: "GET /drives/d/items/i/children", reply: `{"value":[{},{"file":{"hashes":{"md5":"x"}}}]}`, want: "property Hashes.md5"},
		{name: "an invented property of an action", request: "POST /drives/d/items/i/invite", body: `{"sendInvitation":false,"silent":true}`, want: "property ItemItemsItemInvitePostRequestBody.silent"},
		{name: "an invented property of an error", request: "GET /users/u", status: 404, reply: `{"error":{"code":"x","reason":"y"}}`, want: "property MainError.reason"},
		{name: "a misspelt annotation", request: "POST /drives/d/items/i/children", body: `{"@microsoft.graph.conflictBehaviour":"fail"}`, want: "property DriveItem.@microsoft.graph.conflictBehaviour"},
		{name: "an invented enum value", request: "PATCH /users/u/messages/m", body: `{"importance":"urgent"}`, want: `value "urgent" of the enum Importance`},
		{name: "an invented enum value in a list", request: "POST /users/u/events", body: `{"recurrence":{"pattern":{"daysOfWeek":["monday","Funday"]}}}`, want: `value "Funday" of the enum DayOfWeek`},
		{name: "a number in quotes", request: "GET /drives/d/items/i", reply: `{"size":"7"}`, want: "text as the value of DriveItem.size"},
		{name: "one value for a list", request: "PATCH /users/u/messages/m", body: `{"categories":"red"}`, want: "text as the value of Message.categories"},
		{name: "a derived type", request: "POST /users/u/messages/m/attachments", body: `{"@odata.type":"#microsoft.graph.fileAttachment","contentBytes":""}`},
		{name: "a derived type that is not named", request: "POST /users/u/messages/m/attachments", body: `{"contentBytes":""}`, want: "property Attachment.contentBytes"},
		{name: "an unrelated type", request: "POST /users/u/messages/m/attachments", body: `{"@odata.type":"#microsoft.graph.contact"}`, want: "type #microsoft.graph.contact of Attachment"},
		{name: "a file that holds JSON", request: "PUT /drives/d/items/i/content", body: `{"anything":1}`, reply: `{"id":"i"}`},
	} {
		t.Run(test.name, func(t *testing.T) {
			method, path, _ := strings.Cut(test.request, " ")
			address, err := url.Parse("/v1.0" + path)
			if err != nil {
				t.Fatal(err)
			}
			var r Referee
			r.Watch(Exchange{Method: method, URL: address, Request: []byte(test.body), Status: cmp.Or(test.status, 200), Reply: []byte(test.reply)})
			var got []string
			for _, foul := range r.Take() {
				got = append(got, foul.What)
			}
			if want := slices.DeleteFunc([]string{test.want}, func(s string) bool { return s == "" }); !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestEachExceptionHasItsReason(t *testing.T) {
	t.Parallel()
	for _, e := range exceptions {
		if len(strings.Fields(e.reason)) < 4 {
			t.Errorf("say why %s is let through", e.pattern)
		}
	}
}
