package mail_test

import (
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

type restorableMail struct{ world }

func (r restorableMail) Read(p string) string { return strings.TrimSpace(r.message(p).Mail().Body) }

func (r restorableMail) Target(policy source.Collisions, dryRun bool) source.Target {
	return mail.NewTarget(r.client, r.user.ID, mail.RestoreOptions{Collisions: policy, DryRun: dryRun})
}

func TestUpdateSuite(t *testing.T) {
	t.Parallel()
	sourcetest.RunUpdate(t, restorableMail{world{newFixture(t, nil)}})
}
