package drive_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/testkit/drivetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/drives"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// backUpAsReleased stores an error page for each of the named files.
func (n *nights) backUpAsReleased(pages ...string) backup.Backup {
	return n.attempt(func(s *drive.Service) source.Source { return drivetest.AsReleased(s.OneDrive(n.user.ID), pages...) })
}

func TestWhatIsServedInPlaceOfAFile(t *testing.T) {
	t.Parallel()
	eachNights(t, map[string]func(*testing.T, *nights){
		"a page is stored for no kind of file, and the file is fetched once it can be": func(t *testing.T, n *nights) {
			names := []string{"a.txt", "b.docx", "c.html", "d.xls", "unlisted.pdf"}
			n.writeAll(names...)
			n.SetListing("unlisted.pdf", graphtest.Listing{NoSize: true, NoHash: true})
			for _, name := range names {
				n.ServeErrorPage(name, true)
			}
			b := n.try()
			n.expect(b, backup.Partial, testenv.Contents{})
			for _, problem := range b.Errors {
				if !strings.Contains(problem.Message, "a web page") {
					t.Errorf("got %q", problem)
				}
			}
			for _, name := range names {
				n.ServeErrorPage(name, false)
			}
			n.backUp(len(names))
		},
		"nor is what a proxy says under another type": func(t *testing.T, n *nights) {
			n.writeAll("b.docx")
			for _, body := range []string{drives.ErrorPage, "\ufeff<?xml version=\"1.0\"?><html/>", `{"error":"blocked"}`, "Access denied"} {
				rule := n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, Fault: graphtest.Fault{Status: 200, Body: body}})
				n.expect(n.try(), backup.Partial, testenv.Contents{})
				rule.Remove()
			}
			n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, Fault: graphtest.Fault{
				Status: 200, Body: drives.ErrorPage, Header: http.Header{"Content-Disposition": {"attachment"}},
			}})
			n.expect(n.try(), backup.Partial, testenv.Contents{})
		},
		"only kinds that SharePoint rewrites may differ from their listing": func(t *testing.T, n *nights) {
			n.writeAll("photo.HEIC", "section.one")
			n.Write("page.html", "<!DOCTYPE html><html>ours</html>")
			want := truth(testenv.Contents{}, "", n.Drive)
			n.writeAll("ledger.csv")
			for name := range n.Files() {
				n.SetListing(name, graphtest.Listing{Size: 999})
			}
			b := n.try()
			n.expect(b, backup.Partial, want)
			wantProblem(t, b.Errors, "ledger.csv", "listed with 999 bytes")
		},
		"a page that the first release stored is replaced by the next backup": func(t *testing.T, n *nights) {
			n.writeAll("dir/a.docx", "dir/b.txt", "good.txt")
			n.backUpAsReleased("a.docx", "b.txt")
			n.backUp(2)
			n.backUp(0)
			if n.traffic.Requests != 1 {
				t.Errorf("the night after took %v", n.traffic.ByKind)
			}
		},
		"it is tried until that works": func(t *testing.T, n *nights) {
			n.writeAll("a.docx")
			n.backUpAsReleased("a.docx")
			n.ServeErrorPage("a.docx", true)
			for range 2 {
				wantProblem(t, n.try().Errors, "a.docx", "a web page")
			}
			n.ServeErrorPage("a.docx", false)
			n.backUp(1)
		},
	})
}

// denyOnce has the first request for an item answered as if it had been deleted.
func (n *nights) denyOnce(path string) {
	n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindItem, Item: path, Times: 1, Fault: graphtest.Fault{Status: 404}})
}

func TestOneReplyRemovesNothing(t *testing.T) {
	t.Parallel()
	eachNights(t, map[string]func(*testing.T, *nights){
		"a file that is about to be downloaded": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoDownloadURLs: true})
			n.writeAll("a")
			n.denyOnce("a")
			n.backUp(1)
		},
		"a file that is tried again": func(t *testing.T, n *nights) {
			n.writeAll("a")
			n.ServeErrorPage("a", true)
			n.try()
			n.ServeErrorPage("a", false)
			n.denyOnce("a")
			n.backUp(1)
		},
		"a library or a subsite that a listing leaves out": func(t *testing.T, n *nights) {
			o := newOffice(n)
			o.backUp(backup.Complete, o.Want(), 4)
			for _, list := range []string{"/drives", "/sites"} {
				n.tenant.Inject(graphtest.Rule{Path: o.site.ID + list, Times: 1, Fault: graphtest.Fault{Status: 200, Body: `{"value":[]}`}})
			}
			o.drives["Contracts/"].Write("new.txt", "new")
			o.backUp(backup.Complete, o.Want(), 1)
		},
	})
}

func TestNamesakes(t *testing.T) {
	t.Parallel()
	eachNights(t, map[string]func(*testing.T, *nights){
		"a folder that is replaced during a first listing is there once": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{PageSize: 3})
			n.Mkdir("Plans")
			n.writeAll("a", "b", "c")
			var pages atomic.Int64
			n.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				if r.Kind == graphtest.KindDelta && pages.Add(1) == 2 {
					n.DeleteSilently("Plans")
					n.Write("plans/new.txt", "new")
				}
				return nil
			})
			n.backUp(4)
		},
		"so are a folder and a file that are replaced between two backups": func(t *testing.T, n *nights) {
			n.writeAll("Plans/old.txt", "dir/a.txt")
			n.backUp(2)
			n.DeleteSilently("Plans")
			n.DeleteSilently("dir/a.txt")
			n.writeAll("Plans/new.txt", "dir/a.txt")
			n.backUp(2)
		},
		"a second one that the first release kept goes with the next backup": func(t *testing.T, n *nights) {
			n.writeAll("Plans/a.txt")
			ghost := n.AddTwin("Plans", "")
			n.backUpAsReleased()
			n.DeleteSilently("id:" + ghost)
			n.backUp(0)
		},
		"both stay if the drive does not say which is gone": func(t *testing.T, n *nights) {
			n.writeAll("a")
			n.AddTwin("a", "twin")
			n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindItem, Fault: graphtest.Fault{Status: 403}})
			if b := n.try(); b.Status != backup.Complete || b.Stats.Items != 2 {
				t.Errorf("the backup is %s with %+v", b.Status, b.Stats.Totals)
			}
		},
	})
}

func TestAwkwardTenants(t *testing.T) {
	t.Parallel()
	withoutFullControl := func(quirks graphtest.Quirks, fullListings int) func(*testing.T, *nights) {
		return func(t *testing.T, n *nights) {
			n.tenant.Withdraw("Sites.FullControl.All")
			n.tenant.SetQuirks(quirks)
			n.writeAll("a")
			n.backUp(1)
			for night := 2; night <= 5; night++ {
				if b := n.backUp(0); b.Full != (night <= fullListings) {
					t.Errorf("night %d is full: %v", night, b.Full)
				}
			}
		}
	}
	eachNights(t, map[string]func(*testing.T, *nights){
		"sharing headers that would kill the token are not sent":   withoutFullControl(graphtest.Quirks{SharingHeadersResync: true}, 1),
		"they are given up if the access token cannot be read":     withoutFullControl(graphtest.Quirks{SharingHeadersResync: true, OpaqueTokens: true}, 3),
		"a tenant that refuses them costs no further full listing": withoutFullControl(graphtest.Quirks{OpaqueTokens: true}, 1),
		"a token that dies of other sharing headers costs one listing": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{ResyncOnPrefer: true})
			n.writeAll("a")
			n.backUp(1)
			n.tenant.Withdraw("Sites.FullControl.All")
			if first, second := n.backUp(0), n.backUp(0); !first.Full || second.Full {
				t.Errorf("full listings: %v, %v", first.Full, second.Full)
			}
		},
		"a feed without sizes and hashes still shows an edit": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoSizes: true, NoHashes: true})
			n.writeAll("a", "b")
			n.backUp(2)
			n.Write("a", "edited")
			n.Touch("b")
			n.backUp(1)
		},
		"a rename that changes the cTag costs a download, and is no edit": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{CTagOnRename: true})
			n.writeAll("a")
			n.backUp(1)
			n.Move("a", "b")
			if b := n.backUp(1); b.Stats.Changed != 0 || b.Stats.Moved != 1 {
				t.Errorf("got %+v", b.Stats)
			}
		},
		"Site Assets is backed up, and SharePoint's other libraries are not": func(t *testing.T, n *nights) {
			o := newOffice(n)
			o.site.AddSystemLibrary("Style Library").Write("theme.css", "theirs")
			assets := o.site.AddSystemLibrary("Site Assets")
			assets.AddNotebook("Office Notebook")
			assets.Write("Office Notebook/General.one", "minutes")
			assets.Rename("Websiteobjekte")
			o.drives["Websiteobjekte/"] = assets
			o.backUp(backup.Complete, o.Want(), 5)
		},
		"a 400 about the default drive means none, unless the user's drives are listed": func(t *testing.T, n *nights) {
			n.tenant.SetQuirks(graphtest.Quirks{NoDriveIsBadRequest: true})
			without := newUser(n.tenant)
			if b := n.attempt(func(s *drive.Service) source.Source { return s.OneDrive(without.ID) }); b.Status != backup.Skipped {
				t.Errorf("the backup is %s: %v", b.Status, b.Errors)
			}
			n.writeAll("a")
			n.tenant.Inject(graphtest.Rule{
				Match: func(r *graphtest.Request) bool { return strings.HasSuffix(r.Path, "/drive") },
				Fault: graphtest.Fault{Status: 400, Message: "Call was made to the default drive, which is not supported for apponly tokens."},
			})
			n.backUp(1)
		},
	})
}
