package graph

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/source"
)

func TestAPauseForDrivesHoldsUpDrivesAlone(t *testing.T) {
	others := []Request{{URL: "/users?$top=999"}, {URL: "/users/drive"}, {URL: "/groups/g/transitiveMembers"}, {URL: "/users/u/messages", Mailbox: "u"}}
	synctest.Test(t, func(t *testing.T) {
		sent, ends := 0, time.Now().Add(5*time.Hour)
		c := offline(t, Config{}, func(r *http.Request) (*http.Response, error) {
			sent++
			if strings.Contains(r.URL.Path, "/drives/") && time.Now().Before(ends) {
				return answer(429, "", "Retry-After", "18000")
			}
			return answer(200, "{}")
		})
		for _, r := range []Request{{URL: "/drives/d/root"}, {URL: "/users/u/drive"}, {URL: "/sites/s"}, {URL: "https://files.example.test/v1.0/users", Signed: true}} {
			err := c.JSON(t.Context(), r, nil)
			wantError(t, err, "5h0m0s", "units for the day")
			if !source.IsFatal(err) || sent != 1 {
				t.Errorf("%s: %d requests were sent, and gave %v", r.URL, sent, err)
			}
		}
		for _, r := range others {
			if err := c.JSON(t.Context(), r, nil); err != nil || c.Stats().Waited > 0 {
				t.Errorf("%s: waited %s for %v", r.URL, c.Stats().Waited, err)
			}
		}
		time.Sleep(5 * time.Hour)
		if err := c.JSON(t.Context(), Request{URL: "/drives/d/root"}, nil); err != nil {
			t.Errorf("after the pause: %v", err)
		}
	})
}
