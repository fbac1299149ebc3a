package drive_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// watched keeps the error of a source.
type watched struct {
	source.Source
	err error
}

func (w *watched) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (summary source.Summary, err error) {
	summary, w.err = w.Source.Changes(ctx, base, emit)
	return summary, w.err
}

func (n *nights) wantUnavailable(from func(*drive.Service) source.Source) {
	n.t.Helper()
	w := new(watched)
	b := n.attempt(func(s *drive.Service) source.Source { w.Source = from(s); return w })
	if b.ID != "" || !errors.Is(w.err, source.ErrUnavailable) || !strings.Contains(w.err.Error(), "SharePoint admin center") {
		n.t.Errorf("the backup is %s, after %v", b.Status, w.err)
	}
}

func TestWhatIsArchivedOrLocked(t *testing.T) {
	t.Parallel()
	eachNights(t, map[string]func(*testing.T, *nights){
		"a OneDrive is unavailable, and carries on when it is back": func(t *testing.T, n *nights) {
			n.writeAll("a")
			for _, downloads := range []int{1, 0} {
				n.Refuse(423)
				n.wantUnavailable(func(s *drive.Service) source.Source { return s.OneDrive(n.user.ID) })
				n.Refuse(0)
				n.backUp(downloads)
			}
		},
		"a site is unavailable, whether or not it lists its libraries": func(t *testing.T, n *nights) {
			o := newOffice(n)
			site := func(s *drive.Service) source.Source { return s.Site(siteOf(o.site)) }
			o.backUp(backup.Complete, o.Want(), 4)
			o.each(func(d *graphtest.Drive) { d.Refuse(423) })
			n.wantUnavailable(site)
			o.site.Refuse(423)
			n.wantUnavailable(site)
			if _, err := signIn(t, n.tenant).Site(t.Context(), o.site.URL()); !errors.Is(err, source.ErrUnavailable) {
				t.Errorf("looking it up gives %v", err)
			}
		},
		"refused addresses name the allow list": func(t *testing.T, n *nights) {
			n.writeAll("a")
			n.tenant.SetQuirks(graphtest.Quirks{NoPreAuthentication: true})
			wantProblem(t, n.try().Errors, "a", "-Type Allow -IncludedApps "+n.tenant.ClientID)
			n.tenant.SetQuirks(graphtest.Quirks{})
			n.backUp(1)
		},
	})
}
