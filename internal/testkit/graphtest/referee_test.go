package graphtest

import (
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
	"github.com/tidemark-backup/tidemark/internal/testkit/referee"
)

// failures stands in for a test, and keeps what would have failed it.
type failures struct {
	testing.TB
	fouls []string
}

func (f *failures) Error(args ...any) { f.fouls = append(f.fouls, args[0].(referee.Foul).What) }

func TestATestFailsOnWhatMicrosoftsSchemaLacks(t *testing.T) {
	var seen failures
	t.Run("a careless client and a careless route", func(t *testing.T) {
		seen.TB = t
		tenant := New(&seen)
		unlock := tenant.Lock()
		tenant.Handle(server.Route{Pattern: "GET /users/{user}/manager", AnyOf: AllPermissions(), Handle: func(*server.Call) *server.Reply {
			return server.JSONReply(200, server.Object{"id": "1", "mood": "good"})
		}})
		unlock()
		c := &plainClient{t, tenant, tenant.AddUser("user1@example.test").Drive(), tenant.Token()}
		c.do("GET", "root/children?$select=id,nam", "")
		c.want(200, "GET", "/users/user1@example.test/manager", "")
	})
	if want := []string{"name DriveItem.nam in $select", "property DirectoryObject.mood"}; !slices.Equal(seen.fouls, want) {
		t.Errorf("the test failed with %q, want %q", seen.fouls, want)
	}
}
