package restore_test

import (
	"context"
	"fmt"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// scene is a tenant in which from is backed up, and to is another user's drive.
type scene struct {
	*testing.T
	tenant   *graphtest.Tenant
	client   *graph.Client
	series   *sourcetest.Series
	user     *graphtest.User
	from, to *graphtest.Drive
	backup   backup.Backup
}

type cases map[string]func(*scene)

func (c cases) run(t *testing.T) {
	h := sourcetest.New(t)
	for name, play := range c {
		t.Run(name, func(t *testing.T) {
			s := &scene{T: t, tenant: graphtest.New(t), series: h.Series(t)}
			s.user = s.tenant.AddUser("user1@example.test")
			s.from, s.to = s.user.Drive(), s.tenant.AddUser("user2@example.test").Drive()
			s.signIn()
			play(s)
		})
	}
}

func (s *scene) signIn() {
	var err error
	s.client, err = graph.New(graph.Config{
		Tenant: s.tenant.ID, ClientID: s.tenant.ClientID, Secret: s.tenant.Secret, AuthorityHost: s.tenant.LoginURL,
		GraphURL: s.tenant.GraphURL, Transport: s.tenant.Transport(), Backoff: time.Millisecond,
	})
	testenv.Check(s, err)
}

func (s *scene) backUp() {
	s.backup = s.series.Backup(drive.New(s.client, drive.Options{}).OneDrive(s.user.ID))
	s.tenant.ResetStats()
}

func (s *scene) backUpSite(site *graphtest.Site) {
	s.backup = s.series.Backup(drive.New(s.client, drive.Options{}).Site(graph.Site{ID: site.ID, URL: site.URL()}))
}

func into(destination string, collisions source.Collisions) restore.Options {
	steps, _ := restore.ParseDestination(destination)
	return restore.Options{Destination: steps, Collisions: collisions}
}

func (s *scene) target(d *graphtest.Drive, options restore.Options) source.Target {
	options.Holds = s.holdsFolder
	return restore.OneDrive(s.client, graph.Drive{ID: d.ID}, options)
}

func (s *scene) holdsFolder(ctx context.Context, id string) (bool, error) {
	held, err := s.series.Open(ctx, s.series.Saved(s.backup))
	if err != nil {
		return false, err
	}
	at, err := held.Folder(ctx, id)
	return at != nil, err
}

func (s *scene) try(target source.Target) (engine.Report, error) {
	return s.series.Engine.Restore(s.Context(), s.series.Saved(s.backup), target, engine.RestoreOptions{})
}

// restore has to end with exactly one error for each of the texts.
func (s *scene) restore(target source.Target, errors ...string) engine.Report {
	s.Helper()
	report, err := s.try(target)
	testenv.Check(s, err)
	if len(report.Errors) != len(errors) {
		s.Fatalf("got the errors %q, want %q", report.Errors, errors)
	}
	s.mentions(report.Errors, errors...)
	return report
}

func (s *scene) mentions(problems []backup.Problem, texts ...string) {
	s.Helper()
	for _, text := range texts {
		if !strings.Contains(fmt.Sprint(problems), text) {
			s.Errorf("%q is not in %q", text, problems)
		}
	}
}

func (s *scene) counts(r engine.Report, created, replaced, copied, skipped int64) {
	s.Helper()
	if got, want := [...]int64{r.Created, r.Replaced, r.Copied, r.Skipped}, [...]int64{created, replaced, copied, skipped}; got != want {
		s.Errorf("created, replaced, copied, skipped: %v, want %v", got, want)
	}
}

// dated returns what is below a folder, with each item's times before its content.
func dated(d *graphtest.Drive, folder string) testenv.Contents {
	contents := testenv.Contents{}
	for _, e := range d.Tree() {
		if name, below := strings.CutPrefix(e.Path, folder); below && e.IsDir() {
			contents[name+"/"] = fmt.Sprint(e.Created.Unix())
		} else if below {
			contents[name] = fmt.Sprint(e.Created.Unix(), e.Modified.Unix(), " ", e.Content)
		}
	}
	return contents
}

func (s *scene) holds(d *graphtest.Drive, want testenv.Contents) {
	s.Helper()
	testenv.Contents(d.Files()).Want(s, want)
}

func (s *scene) writes() (n int) {
	for _, kind := range []graphtest.Kind{graphtest.KindMkdir, graphtest.KindPut, graphtest.KindUploadSession, graphtest.KindPatch, graphtest.KindShare, graphtest.KindDelete} {
		n += s.tenant.Stats().ByKind[kind]
	}
	return n
}

func (s *scene) smallFiles(n int) {
	for i := range n {
		s.from.Write(fmt.Sprintf("d%d/f%d.txt", i%4, i), fmt.Sprint("text ", i))
	}
}

func TestWhatComesBack(t *testing.T) {
	cases{
		"files, empty ones and empty folders have their times": func(s *scene) {
			s.smallFiles(6)
			s.from.Write("empty.txt", "")
			s.from.Mkdir("a/empty")
			s.backUp()
			s.counts(s.restore(s.target(s.to, into(`Restored\today`, source.Skip))), 7, 0, 0, 0)
			dated(s.to, "Restored/today/").Want(s, dated(s.from, ""))
		},
		"a file costs one request to Graph, and with its times one to storage": func(s *scene) {
			s.smallFiles(40)
			s.backUp()
			for perFile := 1; perFile <= 2; perFile++ {
				options := into(fmt.Sprint("R", perFile), source.Skip)
				options.NoTimes = perFile == 1
				s.restore(s.target(s.to, options))
				stats := s.tenant.ResetStats()
				// Four folders, two for the destination, and one to see whether files need a check-in.
				if want := 40*perFile + 7; stats.Requests != want || stats.GraphRequests != 47 {
					s.Errorf("%d requests, of which %d to Graph; want %d and 47", stats.Requests, stats.GraphRequests, want)
				}
			}
		},
		"an app that may not open sessions still sets the times": func(s *scene) {
			s.smallFiles(3)
			s.backUp()
			s.tenant.Withdraw("Sites.ReadWrite.All", "Sites.Manage.All", "Sites.FullControl.All")
			s.signIn()
			s.restore(s.target(s.to, into("R", source.Skip)))
			dated(s.to, "R/").Want(s, dated(s.from, ""))
		},
		"a notebook's sections come back and a shortcut is named": func(s *scene) {
			s.from.AddNotebook("notes")
			s.from.Write("notes/a.one", "section")
			s.to.Mkdir("team")
			s.from.AddShortcut("team", s.to, "team")
			s.backUp()
			s.mentions(s.restore(s.target(s.to, into("R", source.Skip))).Warnings, "cannot create a notebook", "shortcut")
			s.holds(s.to, testenv.Contents{"R/notes/a.one": "section"})
		},
		"twins and refused names get other names, the same ones each time": func(s *scene) {
			s.from.Write("d/twin.txt", "twin")
			s.from.AddTwin("d/twin.txt", "second")
			for i, name := range []string{"TWIN.txt", "..", "../../up", "a:b", "CON", "~$x.docx", "x_vti_y", " edge ", "dot.", strings.Repeat("é", 300)} {
				s.from.Write("d/next", fmt.Sprint(i))
				s.from.SetName("d/next", name)
			}
			s.backUp()
			s.counts(s.restore(s.target(s.to, into("R", source.Skip))), 12, 0, 0, 0)
			s.counts(s.restore(s.target(s.to, into("R", source.Copy))), 0, 0, 0, 12)
			distinct := map[string]bool{}
			for name, content := range s.to.Files() {
				distinct[content] = true
				if path.Dir(name) != "R/d" {
					s.Errorf("%q has left its folder", name)
				}
			}
			if len(distinct) != 12 {
				s.Errorf("got %v", s.to.Files())
			}
		},
		"a path that is too long costs that file alone": func(s *scene) {
			s.from.Write(strings.Repeat("n", 250), "long")
			s.from.Write("short", "short")
			s.backUp()
			s.counts(s.restore(s.target(s.to, into(strings.Repeat("d", 200), source.Skip)), "shorter path"), 1, 0, 0, 0)
		},
	}.run(t)
}

func TestCollisions(t *testing.T) {
	clash := func(policy source.Collisions, counts [4]int64, more testenv.Contents) func(*scene) {
		return func(s *scene) {
			for _, name := range []string{"edited.txt", "gone.txt", "now a folder", "now a file/x"} {
				s.from.Write(name, "old")
			}
			s.backUp()
			id := s.from.Write("edited.txt", "new")
			s.from.Move("edited.txt", "Edited.TXT")
			for _, name := range []string{"gone.txt", "now a folder", "now a file"} {
				s.from.Delete(name)
			}
			s.from.Write("now a folder/y", "new")
			s.from.Write("now a file", "new")
			want := testenv.Contents(s.from.Files())
			want["gone.txt"], want["now a file (restored)/x"] = "old", "old"
			for name, content := range more {
				want[name] = content
			}

			options := into("/", policy)
			options.DryRun = true
			s.counts(s.restore(s.target(s.from, options)), counts[0], counts[1], counts[2], counts[3])
			if s.writes() > 0 {
				s.Fatal("a dry run wrote")
			}
			s.counts(s.restore(s.target(s.from, into("/", policy))), counts[0], counts[1], counts[2], counts[3])
			s.holds(s.from, want)
			s.restore(s.target(s.from, into("/", policy)))
			s.holds(s.from, want)
			if e, _ := s.from.Stat("edited.txt"); e.ID != id {
				s.Error("the file lost its id")
			}
		}
	}
	cases{
		"skip":    clash(source.Skip, [4]int64{2, 0, 0, 2}, nil),
		"copy":    clash(source.Copy, [4]int64{2, 0, 2, 0}, testenv.Contents{"edited (restored).txt": "old", "now a folder (restored)": "old"}),
		"replace": clash(source.Replace, [4]int64{2, 1, 1, 0}, testenv.Contents{"Edited.TXT": "old", "now a folder (restored)": "old"}),
		"update":  clash(source.Update, [4]int64{2, 1, 1, 0}, testenv.Contents{"Edited.TXT": "old", "now a folder (restored)": "old"}),
		"a file that appears during the upload is kept": func(s *scene) {
			s.from.Write("a.txt", "old")
			s.backUp()
			s.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				if r.Kind == graphtest.KindFragment && r.Item == "R/a.txt" {
					s.to.Write("R/a.txt", "theirs")
				}
				return nil
			})
			s.restore(s.target(s.to, into("R", source.Copy)))
			s.holds(s.to, testenv.Contents{"R/a.txt": "theirs", "R/a (restored).txt": "old"})
		},
		"a document that SharePoint rewrote is not copied again": func(s *scene) {
			s.tenant.SetQuirks(graphtest.Quirks{RewriteUploads: true})
			s.from.Write("a.docx", "old")
			s.backUp()
			s.mentions(s.restore(s.target(s.to, into("R", source.Copy))).Warnings, "altered")
			s.counts(s.restore(s.target(s.to, into("R", source.Copy))), 0, 0, 0, 1)
		},
		"a document that was changed under its old times is copied": func(s *scene) {
			s.from.Write("a.docx", "old")
			was, _ := s.from.Stat("a.docx")
			s.backUp()
			s.from.Write("a.docx", "encrypted")
			s.from.SetTimes("a.docx", was.Created, was.Modified)
			s.counts(s.restore(s.target(s.from, into("/", source.Copy))), 0, 0, 1, 0)
		},
	}.run(t)
}

func TestFaults(t *testing.T) {
	large := func(fault graphtest.Fault, skip, fragments int) func(*scene) {
		return func(s *scene) {
			s.from.Write("big.bin", strings.Repeat("0123456789abc", (2*graph.FragmentSize+99)/13))
			s.backUp()
			s.tenant.Inject(graphtest.Rule{Kind: graphtest.KindFragment, Skip: skip, Times: 1, Fault: fault})
			s.counts(s.restore(s.target(s.to, into("R", source.Copy))), 1, 0, 0, 0)
			dated(s.to, "R/").Want(s, dated(s.from, ""))
			if got := s.tenant.Stats().ByKind[graphtest.KindFragment]; got != fragments || s.tenant.OpenUploadSessions() > 0 {
				s.Errorf("%d fragments, want %d; %d sessions are open", got, fragments, s.tenant.OpenUploadSessions())
			}
		}
	}
	cases{
		"a lost fragment is sent again":              large(graphtest.Fault{Reset: true}, 1, 4),
		"a fragment whose answer is lost is not":     large(graphtest.Fault{Reset: true, Applied: true}, 1, 3),
		"nor is a last one that completed the file":  large(graphtest.Fault{Status: 504, Applied: true}, 2, 3),
		"a session that has run out is opened again": large(graphtest.Fault{Status: 401}, 1, 5),
		"so is one that says so with 403":            large(graphtest.Fault{Status: 403}, 1, 5),
		"a flaky service makes no duplicates": func(s *scene) {
			s.smallFiles(120)
			s.from.Write("empty", "")
			s.backUp()
			s.tenant.Flaky(0.1, 7)
			s.counts(s.restore(s.target(s.to, into("R", source.Copy))), 121, 0, 0, 0)
			s.counts(s.restore(s.target(s.to, into("R", source.Replace))), 0, 121, 0, 0)
			dated(s.to, "R/").Want(s, dated(s.from, ""))
		},
		"a full drive ends the restore, and a second run finishes it": func(s *scene) {
			s.smallFiles(100)
			s.backUp()
			s.to.SetQuota(100)
			if _, err := s.try(s.target(s.to, into("R", source.Copy))); !source.IsFatal(err) || !strings.Contains(err.Error(), "quota") {
				s.Fatalf("got %v", err)
			}
			s.to.SetQuota(0)
			s.restore(s.target(s.to, into("R", source.Copy)))
			dated(s.to, "R/").Want(s, dated(s.from, ""))
		},
		"a read-only app is told what it lacks": func(s *scene) {
			s.smallFiles(1)
			s.backUp()
			s.tenant.Withdraw(graphtest.AllPermissions()...)
			s.tenant.Grant(graphtest.ReadOnly()...)
			s.signIn()
			if _, err := s.try(s.target(s.to, into("/", source.Skip))); err == nil || !strings.Contains(err.Error(), "Sites.ReadWrite.All") {
				s.Fatalf("got %v", err)
			}
		},
	}.run(t)
}

func (s *scene) siteTarget(site *graphtest.Site, options restore.Options) source.Target {
	options.Holds = s.holdsFolder
	return restore.Site(s.client, graph.Site{ID: site.ID, URL: site.URL()}, options)
}

func TestSites(t *testing.T) {
	sales := func(s *scene) *graphtest.Site {
		site := s.tenant.AddSite("sales")
		site.Drive().Write("a.txt", "a")
		site.AddLibrary("Deals").Write("b.txt", "b")
		site.AddSubsite("north").Drive().Write("c.txt", "c")
		s.backUpSite(site)
		return site
	}
	cases{
		"another site gets the libraries that it lacks": func(s *scene) {
			sales(s)
			other := s.tenant.AddSite("other")
			other.Drive().Rename("Dokumente")
			north := other.AddSubsite("North")
			options := into("R", source.Skip)
			options.DryRun = true
			s.counts(s.restore(s.siteTarget(other, options)), 3, 0, 0, 0)
			if s.writes() > 0 {
				s.Fatal("a dry run wrote")
			}
			s.restore(s.siteTarget(other, into("R", source.Skip)))
			s.holds(other.Drive(), testenv.Contents{"R/a.txt": "a"})
			s.holds(other.Library("Deals"), testenv.Contents{"R/b.txt": "b"})
			s.holds(north.Drive(), testenv.Contents{"R/c.txt": "c"})
		},
		"a team's notebook goes back into Site Assets, whatever that is called": func(s *scene) {
			site, other := s.tenant.AddSite("sales"), s.tenant.AddSite("other")
			site.AddSystemLibrary("Site Assets").Write("Notebook/General.one", "minutes")
			assets := other.AddSystemLibrary("Site Assets")
			assets.Rename("Websiteobjekte")
			s.backUpSite(site)
			s.restore(s.siteTarget(other, into("/", source.Skip)))
			s.holds(assets, testenv.Contents{"Notebook/General.one": "minutes"})
		},
		"what cannot be created is named": func(s *scene) {
			sales(s)
			s.tenant.Withdraw("Sites.Manage.All", "Sites.FullControl.All")
			s.signIn()
			s.counts(s.restore(s.siteTarget(s.tenant.AddSite("other"), into("R", source.Skip)), "Sites.Manage.All", `no subsite "north"`), 1, 0, 0, 0)
		},
		"a deleted library is not merged with one that has taken its name": func(s *scene) {
			site := sales(s)
			drafts := site.AddLibrary("Drafts")
			drafts.Write("b.txt", "draft")
			s.backUpSite(site)
			site.Library("Deals").Remove()
			drafts.Rename("Deals")
			for range 2 {
				s.mentions(s.restore(s.siteTarget(site, into("/", source.Replace))).Warnings, "another library of the backup")
				s.holds(drafts, testenv.Contents{"b.txt": "draft"})
				s.holds(site.Library("Deals (restored)"), testenv.Contents{"b.txt": "b"})
			}
		},
		"a renamed library gets its own files back": func(s *scene) {
			site := sales(s)
			deals := site.Library("Deals")
			deals.Rename("Old deals")
			deals.Delete("b.txt")
			s.counts(s.restore(s.siteTarget(site, into("/", source.Skip))), 1, 0, 0, 2)
			s.holds(deals, testenv.Contents{"b.txt": "b"})
		},
	}.run(t)
}
