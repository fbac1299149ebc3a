package graph

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestFieldsThatACloudLacksAreLeftOut(t *testing.T) {
	newer := []string{"isHidden", "flag"}
	for name, tt := range map[string]struct {
		message string
		// asked has the $select of each request, for two calls.
		asked, unknown []string
	}{
		"the reply names one": {"Could not find a property named 'flag' on type 'message'.",
			[]string{"id,flag,isHidden", "id,isHidden", "id,isHidden"}, []string{"flag"}},
		"the reply blames the whole list": {"Parsing OData Select and Expand failed.",
			[]string{"id,flag,isHidden", "id", "id"}, newer},
		"the reply names an older field": {"Parsing OData Select and Expand failed: no property named 'id'.",
			[]string{"id,flag,isHidden", "id,flag,isHidden"}, nil},
		"the reply is about something else": {"Something went wrong.",
			[]string{"id,flag,isHidden", "id,flag,isHidden"}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			var asked []string
			c := offline(t, Config{Backoff: time.Millisecond}, func(r *http.Request) (*http.Response, error) {
				list := r.URL.Query().Get("$select")
				asked = append(asked, list)
				if strings.Contains(list, "flag") || r.URL.Query().Get("$top") != "9" {
					return answer(400, `{"error":{"code":"BadRequest","message":"`+tt.message+`"}}`)
				}
				return answer(200, "{}")
			})
			for range 2 {
				err := c.JSON(t.Context(), Request{URL: "/x?$select=id,flag,isHidden&$top=9", Newer: newer}, nil)
				if (err == nil) != (tt.unknown != nil) {
					t.Errorf("got %v", err)
				}
			}
			if unknown := c.UnknownFields(newer); !slices.Equal(asked, tt.asked) || !slices.Equal(unknown, tt.unknown) {
				t.Errorf("asked for %q, and %q are unknown", asked, unknown)
			}
		})
	}
}
