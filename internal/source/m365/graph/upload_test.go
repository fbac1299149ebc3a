package graph

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
)

// Only a file above the limit of a plain upload is overwritten through a session.
func TestOverwritingThroughASession(t *testing.T) {
	t.Parallel()
	content := strings.Repeat("x", FragmentSize+1)
	for name, tt := range map[string]struct {
		quirks graphtest.Quirks
		// editAt has someone edit the file during the request with this number, of fragments.
		editAt int64
		err    string
	}{
		"opening it changes the eTag":           {quirks: graphtest.Quirks{SessionsChangeETag: true}},
		"If-Match gets it lost":                 {quirks: graphtest.Quirks{LoseGuardedSessions: true, SessionsChangeETag: true}},
		"every session gets lost":               {quirks: graphtest.Quirks{LoseOfficeSessions: true}, err: "another folder"},
		"signed addresses are switched off":     {quirks: graphtest.Quirks{NoPreAuthentication: true}, err: "allow list"},
		"an edit during the upload is kept":     {quirks: graphtest.Quirks{SessionsChangeETag: true}, editAt: 1, err: ErrModified.Error()},
		"so is one before the second session":   {quirks: graphtest.Quirks{LoseGuardedSessions: true}, editAt: 1, err: ErrModified.Error()},
		"and one in a session without If-Match": {quirks: graphtest.Quirks{LoseGuardedSessions: true}, editAt: 2, err: ErrModified.Error()},
	} {
		t.Run(name, func(t *testing.T) {
			tenant := graphtest.New(t)
			drive := tenant.AddUser("user1@example.test").Drive()
			w := mustNew(t, configFor(tenant)).DriveWriter(drive.ID)
			w.maxPut = 0
			item, err := w.Item(t.Context(), drive.Write("a.xlsx", "theirs"))
			if err != nil {
				t.Fatal(err)
			}
			tenant.SetQuirks(tt.quirks)
			var fragments atomic.Int64
			tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				if r.Kind == graphtest.KindFragment && fragments.Add(1) == tt.editAt {
					drive.Write("a.xlsx", "theirs, edited")
				}
				return nil
			})

			_, err = w.Upload(t.Context(), Upload{ItemID: item.ID, IfMatch: item.ETag, Content: strings.NewReader(content), Size: int64(len(content))})
			if tt.err != "" {
				wantError(t, err, tt.err)
			} else if err != nil {
				t.Fatal(err)
			}
			if written := drive.Read("a.xlsx") == content; written != (tt.err == "") {
				t.Errorf("written: %v", written)
			}
			if open := tenant.OpenUploadSessions(); open > 0 && !tt.quirks.NoPreAuthentication {
				t.Errorf("%d sessions are open", open)
			}
		})
	}
}
