package graph

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
)

func TestAGroupThatHidesItsMembersIsNotEmpty(t *testing.T) {
	t.Parallel()
	for _, refuses := range []bool{true, false} {
		tenant := graphtest.New(t)
		tenant.AddGroup("Class", tenant.AddUser("user1@example.test")).HideMembers(refuses)
		_, err := mustNew(t, configFor(tenant)).GroupMembers(t.Context(), "Class")
		wantError(t, err, "hides its members", "Member.Read.Hidden")

		tenant.Grant(append(graphtest.ReadOnly(), "Member.Read.Hidden")...)
		if users, err := mustNew(t, configFor(tenant)).GroupMembers(t.Context(), "Class"); err != nil || len(users) != 1 {
			t.Errorf("with the permission: %v, %v", users, err)
		}
	}
}
