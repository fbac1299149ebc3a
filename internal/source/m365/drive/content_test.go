package drive_test

import (
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// atDownload makes a change as the nth download begins, and lets it decide that one's fate.
func (n *nights) atDownload(nth int64, change func() *graphtest.Fault) {
	var count atomic.Int64
	n.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if r.Kind == graphtest.KindDownload && count.Add(1) == nth {
			return change()
		}
		return nil
	})
}

func TestContent(t *testing.T) {
	eachNights(t, map[string]func(*testing.T, *nights){
		"a first backup takes one request for each file": func(t *testing.T, n *nights) {
			n.Generate(graphtest.Spec{Files: 300, PerFolder: 30, Size: 10})
			// The others find the drive, list it and read who owns it.
			n.backUp(300)
			if n.traffic.Requests != 303 {
				t.Errorf("got %v", n.traffic.ByKind)
			}
		},
		"a feed without addresses costs one more for each folder": func(t *testing.T, n *nights) {
			n.SetFeed(graphtest.Feed{NoDownloadURLs: true})
			n.Generate(graphtest.Spec{Files: 300, PerFolder: 30, Size: 10})
			n.backUp(300)
			if n.traffic.Requests != 313 {
				t.Errorf("got %v", n.traffic.ByKind)
			}
		},
		"expired addresses are not tried one by one": func(t *testing.T, n *nights) {
			n.Generate(graphtest.Spec{Dir: "small", Files: 499, Size: 100})
			n.WriteContent("large.bin", graphtest.Generated(1, 4<<20))
			var count atomic.Int64
			expired := make(chan struct{})
			n.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				switch {
				case r.Kind != graphtest.KindDownload:
				case r.Item == "large.bin" && r.Header.Get("Range") == "":
					return &graphtest.Fault{ShortBody: true}
				case r.Item == "large.bin":
					<-expired
				case count.Add(1) == 50:
					n.tenant.ExpireDownloadURLs()
					close(expired)
				}
				return nil
			})
			n.backUp(500)
			if refused := n.traffic.ByStatus[401]; refused == 0 || refused > engine.DefaultParallel+1 || n.traffic.Requests > 560 {
				t.Errorf("%d requests were refused: %v", refused, n.traffic.ByKind)
			}
		},
		"a wrong listed size is noted, and a broken body is not stored": func(t *testing.T, n *nights) {
			n.WriteContent("minutes.doc", graphtest.Generated(1, 41_536))
			n.SetListing("minutes.doc", graphtest.Listing{Size: 40_000})
			n.WriteContent("scan.pdf", graphtest.Generated(2, 90_000))
			n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, Item: "scan.pdf", Times: 1, Fault: graphtest.Fault{ShortBody: true}})
			wantProblem(t, n.backUp(3).Warnings, "minutes.doc", "listed with 40000 bytes")
			n.Touch("minutes.doc")
			version := n.Entries(n.backUp(0))["minutes.doc"].Version
			// A full listing fetches it again, which takes two passes.
			n.Options.Full = true
			if e := n.Entries(n.backUp(2))["minutes.doc"]; e.Size != 41_536 || e.Note == "" || e.Version != version {
				t.Errorf("got %+v", e)
			}
		},
		"an unreadable file keeps its version and is tried until it works": func(t *testing.T, n *nights) {
			n.writeAll("dir/bad.txt", "good.txt")
			n.backUp(2)
			n.Write("good.txt", "edited")
			want := truth(testenv.Contents{}, "", n.Drive)
			n.Write("dir/bad.txt", "edited")
			rule := n.tenant.Inject(graphtest.Rule{Kind: graphtest.KindDownload, Item: "dir/bad.txt", Fault: graphtest.Fault{Status: 503}})
			for range 2 {
				b := n.try()
				n.expect(b, backup.Partial, want)
				wantProblem(t, b.Errors, "dir/bad.txt", "earlier version kept")
			}
			rule.Remove()
			n.backUp(1)
		},
		"an unreadable file is forgotten once it is deleted": func(t *testing.T, n *nights) {
			n.writeAll("virus.exe")
			n.MarkMalware("virus.exe")
			wantProblem(t, n.try().Errors, "virus.exe", "malware")
			n.DeleteSilently("virus.exe")
			n.backUp(0)
		},
		"files change and vanish after they were listed": func(t *testing.T, n *nights) {
			n.writeAll("a", "edited", "gone")
			n.Options.Parallel = 1
			n.atDownload(1, func() *graphtest.Fault {
				n.Write("edited", "newer than the listing")
				n.Delete("gone")
				return nil
			})
			n.wantDetails(n.backUp(3))
			n.backUp(0)
		},
		"notebooks, shortcuts, twins and empty things are kept": func(t *testing.T, n *nights) {
			other := newUser(n.tenant).Drive()
			other.Write("theirs/file.txt", "not ours")
			n.AddShortcut("shortcut", other, "theirs")
			n.AddNotebook("Notes")
			n.Write("Notes/Section.one", "section")
			n.Write("empty.txt", "")
			n.Mkdir("empty")
			entries := n.Entries(n.backUp(2))
			if e := entries["shortcut"]; e.Kind != backup.Marker || e.Drive.Shortcut.DriveID != other.ID {
				t.Errorf("the shortcut is %+v", e)
			}
			if entries["Notes/"].Drive.Package != "oneNote" || entries[""].Drive.Library.DriveID != n.ID {
				t.Errorf("got %+v and %+v", entries["Notes/"].Drive, entries[""].Drive)
			}
			n.AddTwin("empty.txt", "twin")
			if b := n.try(); b.Status != backup.Complete || b.Stats.Items != 4 {
				t.Errorf("with a twin the backup is %s with %+v", b.Status, b.Stats.Totals)
			}
		},
	})
}
