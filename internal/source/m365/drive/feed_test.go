package drive_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func (n *nights) writeAll(paths ...string) {
	for _, path := range paths {
		n.Write(path, "content of "+path)
	}
}

// answerFeed has the next request for the feed answered with these entries.
func (n *nights) answerFeed(entries ...string) {
	link := n.tenant.GraphURL + "/v1.0/drives/" + n.ID + "/root/delta?token=latest"
	body := fmt.Sprintf(`{"value":[%s],"@odata.deltaLink":%q}`, strings.Join(entries, ","), link)
	n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindDelta, Times: 1, Fault: graphtest.Fault{Status: 200, Body: body}})
}

func folderEntry(id, name, parent string) string {
	return fmt.Sprintf(`{"id":%q,"name":%q,"folder":{"childCount":0},"parentReference":{"id":%q}}`, id, name, parent)
}

func TestChanges(t *testing.T) {
	eachNights(t, map[string]func(*testing.T, *nights){
		"a night of edits, moves and a re-created folder": func(t *testing.T, n *nights) {
			n.writeAll("finance/plan.txt", "finance/scratch.log", "legal/contract.docx", "hr/handbook.docx", "projects/brief.txt", "projects/logs/build.log")
			before, first := truth(testenv.Contents{}, "", n.Drive), n.backUp(6)
			n.Write("finance/plan.txt", n.Read("finance/plan.txt")+" and more")
			n.Delete("finance/scratch.log")
			n.Delete("legal")
			n.writeAll("legal/nda.txt")
			n.Move("projects", "finance/projects")

			second := n.backUp(2)
			n.wantDetails(second)
			if s := second.Stats; n.traffic.Requests != 3 || s.Added != 1 || s.Changed != 1 || s.Moved != 1 || s.Deleted != 2 {
				t.Errorf("got %+v for %v", s, n.traffic.ByKind)
			}
			n.Contents(first).Want(t, before)
		},
		"an idle drive costs one request": func(t *testing.T, n *nights) {
			n.writeAll("a/b.txt")
			n.backUp(1)
			if b := n.backUp(0); n.traffic.Requests != 1 || b.Full || len(b.Warnings) > 0 {
				t.Errorf("got %v, %+v", n.traffic.ByKind, b)
			}
		},
		"a folder outlives its parent": func(t *testing.T, n *nights) {
			n.writeAll("Clients/Acme/offer.docx")
			n.backUp(1)
			n.Move("Clients/Acme", "Acme")
			n.Delete("Clients")
			n.Move("Acme", "Clients/Acme")
			n.backUp(0)
		},
		"without cTags a move still downloads nothing, now or later": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoCTag: true})
			n.writeAll("a.txt", "b.txt")
			n.Write("empty", "")
			n.backUp(3)
			n.Move("a.txt", "dir/a.txt")
			n.Move("b.txt", "c.txt")
			n.Move("empty", "void")
			n.backUp(0)
			n.Options.Full = true
			n.backUp(0)
		},
		"an edit that keeps the hash is not missed": func(t *testing.T, n *nights) {
			for _, feed := range []graphtest.Feed{{}, {NoCTag: true}} {
				n.SetFeed(feed)
				for _, name := range []string{"in place", "moved"} {
					n.Write(name, strings.Repeat("a", 320))
				}
				n.backUp(2)
				was, _ := n.Stat("in place")
				n.Write("in place", strings.Repeat("b", 320))
				n.SetTimes("in place", was.Created, was.Modified)
				n.Write("moved", strings.Repeat("b", 320))
				n.Move("moved", fmt.Sprint("moved ", feed.NoCTag))
				n.backUp(2)
			}
		},
		"a folder comes back from the recycle bin without its children": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoRelist: true})
			n.writeAll("old/a.txt", "old/sub/b.txt")
			n.backUp(2)
			n.Undelete(n.Delete("old"))
			n.backUp(0)
			id := n.Delete("old")
			n.backUp(0)
			n.Undelete(id)
			if n.backUp(2).Full {
				t.Error("the whole drive was listed")
			}
		},
		"only a file deep in a folder was seen to go, and the folder comes back": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoRelist: true, NoAncestors: true, NoDescendantTombstones: true})
			n.writeAll("old/sub/deep/a.txt")
			n.backUp(1)
			file, folder := n.Tree()[3].ID, n.Delete("old")
			n.answerFeed(fmt.Sprintf(`{"id":%q,"deleted":{}}`, file))
			n.try()
			n.try() // The answer's token skips whatever happens until it is used.
			n.Undelete(folder)
			n.backUp(1)
		},
		"a folder comes back during a full listing, and cannot be listed at first": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoRelist: true, PageSize: 1})
			n.writeAll("old/a.txt", "b.txt")
			id := n.Delete("old")
			n.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				if r.Kind == graphtest.KindChildren {
					return &graphtest.Fault{Status: 500}
				}
				if r.Query.Has("token") {
					n.Undelete(id)
				}
				return nil
			})
			wantProblem(t, n.try().Errors, "old", "500")
			n.tenant.ClearFaults()
			n.backUp(1)
		},
		"what was moved out of a deleted folder survives late news": func(t *testing.T, n *nights) {
			n.writeAll("doomed/kept/a.txt", "doomed/b.txt")
			n.backUp(2)
			n.Move("doomed/kept", "new/kept")
			n.answerFeed(fmt.Sprintf(`{"id":%q,"deleted":{}}`, n.Delete("doomed")))
			if n.backUp(0).Full {
				t.Error("the whole drive was listed")
			}
		},
		"a large deleted folder is not checked file by file": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoDescendantTombstones: true})
			n.Generate(graphtest.Spec{Dir: "big", Files: 300, Size: 1})
			n.backUp(300)
			n.Delete("big")
			n.backUp(0)
			if n.traffic.Requests > 60 {
				t.Errorf("got %v", n.traffic.ByKind)
			}
		},
		"a cycle of parents is cleared up by asking": func(t *testing.T, n *nights) {
			a, b := n.Mkdir("a"), n.Mkdir("a/b")
			n.backUp(0)
			n.answerFeed(folderEntry(a, "a", b))
			n.backUp(0)
			n.wantRequests(graphtest.KindItem, 2)
		},
		"a cycle that Graph insists on fails the drive": func(t *testing.T, n *nights) {
			root, _ := n.Stat("")
			entry := folderEntry("A", "a", "A")
			n.answerFeed(fmt.Sprintf(`{"id":%q,"root":{}}`, root.ID), entry)
			n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindItem, Fault: graphtest.Fault{Status: 200, Body: entry}})
			wantProblem(t, n.try().Errors, "", "within itself")
		},
		"items of an unreadable folder are kept": func(t *testing.T, n *nights) {
			file := n.Write("hidden/a.txt", "kept")
			folder, _ := n.Stat("hidden")
			n.answerFeed(fmt.Sprintf(`{"id":%q,"name":"a.txt","file":{},"parentReference":{"id":%q}}`, file, folder.ID))
			rule := n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindItem, Item: "hidden", Fault: graphtest.Fault{Status: 403}})
			shelter := "unknown folder " + folder.ID + "/"
			n.expect(n.try(), backup.Partial, testenv.Contents{shelter: "", shelter + "a.txt": "kept"})
			rule.Remove()
			n.backUp(0)
		},
	})
}

func TestAFeedThatGoesWrong(t *testing.T) {
	eachNights(t, map[string]func(*testing.T, *nights){
		"a full listing corrects what it never reported": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoDescendantTombstones: true})
			for i := range 48 {
				n.writeAll(fmt.Sprintf("f%d/%d.txt", i/4, i%4))
			}
			n.backUp(48)
			for i := range 4 {
				n.Delete(fmt.Sprint("f", i))
			}
			n.DeleteSilently("f4")
			n.DeleteSilently("f5")
			if s := n.try().Stats; s.Folders != 8 {
				t.Errorf("the incremental has %+v", s.Totals)
			}
			n.Options.Full = true
			if s := n.backUp(0).Stats; s.Folders != 6 || s.Items != 24 || s.Corrected != 10 {
				t.Errorf("got %+v, want two folders and eight files corrected", s)
			}
			n.Delete("f6")
			n.Move("f7", "f8/f7")
			n.Write("f9/0.txt", "edited")
			if s := n.backUp(1).Stats; s.Corrected != 0 {
				t.Errorf("%d changes that the feed had were counted as corrections", s.Corrected)
			}
		},
		"an expired token lists afresh, once": func(t *testing.T, n *nights) {
			spec := graphtest.Spec{Files: 200, PerFolder: 20, Size: 10}
			n.Generate(spec)
			n.backUp(200)
			n.Delete("d000/d001")
			n.Move("d000/d002", "d000/renamed")
			n.Write(spec.Path(0), "edited")
			n.ExpireDeltaTokens("")
			b := n.backUp(1)
			wantProblem(t, b.Warnings, "", "listed afresh")
			if next := n.backUp(0); !b.Full || next.Full || n.traffic.Requests != 1 {
				t.Errorf("full: %v, then %v with %v", b.Full, next.Full, n.traffic.ByKind)
			}
		},
		"a token that dies in mid-listing starts it again": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{PageSize: 2})
			n.writeAll("a", "b", "c", "d")
			n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindDelta, Skip: 1, Times: 1, Fault: graphtest.Fault{Status: 410}})
			if b := n.backUp(4); len(b.Warnings) > 0 {
				t.Errorf("got %v", b.Warnings)
			}
		},
		"one that never ends is an error": func(t *testing.T, n *nights) {
			n.writeAll("a")
			for _, loop := range []graphtest.Loop{graphtest.LoopSameLink, graphtest.LoopFreshLinks} {
				n.SetFeed(graphtest.Feed{Loop: loop})
				wantProblem(t, n.try().Errors, "", "circles")
			}
		},
		"a link to another host is not followed": func(t *testing.T, n *nights) {
			var visits atomic.Int64
			outside := n.tenant.Outsider(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { visits.Add(1) }))
			n.writeAll("a", "b", "c")
			n.SetFeed(graphtest.Feed{PageSize: 2, LinkOrigin: outside})
			wantProblem(t, n.try().Errors, "", "configured Graph host")
			if visits.Load() > 0 {
				t.Error("the other host was called")
			}
		},
		"a locked drive is skipped and keeps its token": func(t *testing.T, n *nights) {
			n.writeAll("a")
			n.backUp(1)
			n.Refuse(423)
			wantProblem(t, n.try().Warnings, "", "locked")
			n.Refuse(0)
			if n.backUp(0).Full {
				t.Error("the token was lost")
			}
		},
		"a drive that is gone is no empty backup, and a new one is found": func(t *testing.T, n *nights) {
			n.writeAll("old")
			n.backUp(1)
			n.Remove()
			if b := n.try(); b.Status != backup.Failed {
				t.Errorf("the backup is %s", b.Status)
			}
			n.Drive = n.user.Drive()
			n.writeAll("new")
			wantProblem(t, n.backUp(1).Warnings, "", "new OneDrive")
		},
		"passing faults change nothing": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Awkward(3))
			rule := n.tenant.Flaky(0.1, 1)
			for round := range uint64(6) {
				n.Churn(round, 40)
				n.expect(n.try(), backup.Complete, truth(testenv.Contents{}, "", n.Drive))
			}
			if rule.Hits() == 0 {
				t.Error("no request failed")
			}
		},
	})
}
