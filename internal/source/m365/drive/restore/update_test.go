package restore_test

import (
	"archive/zip"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// update checks a dry run, the real one and a second one, which must change nothing.
func (s *scene) update(d *graphtest.Drive, destination string, created, replaced, skipped int64) engine.Report {
	s.Helper()
	options := into(destination, source.Update)
	idle := func(options restore.Options) engine.Report {
		s.Helper()
		s.tenant.ResetStats()
		report := s.restore(s.target(d, options))
		if s.writes() > 0 {
			s.Errorf("with %+v it wrote: %v", options, s.tenant.Stats().ByKind)
		}
		return report
	}
	dry := options
	dry.DryRun = true
	s.counts(idle(dry), created, replaced, 0, skipped)
	report := s.restore(s.target(d, options))
	s.counts(report, created, replaced, 0, skipped)
	idle(options)
	return report
}

// tamper edits a file and gives it its times back, as malware does.
func tamper(d *graphtest.Drive, path, content string) {
	was, _ := d.Stat(path)
	d.Write(path, content)
	d.SetTimes(path, was.Created, was.Modified)
}

func (s *scene) wantID(path, id string) {
	s.Helper()
	if e, _ := s.from.Stat(path); e.ID != id {
		s.Errorf("%s is another item than it was", path)
	}
}

// docx is an Office package with a text and a link.
func docx(t testing.TB, text, link string) string {
	var b strings.Builder
	w := zip.NewWriter(&b)
	for name, content := range map[string]string{
		"[Content_Types].xml":          "<Types></Types>",
		"word/document.xml":            "<document>" + text + "</document>",
		"word/_rels/document.xml.rels": `<Relationships><Relationship Id="rId1" Type="hyperlink" Target="` + link + `"/></Relationships>`,
	} {
		part, err := w.Create(name)
		testenv.Check(t, err)
		_, err = io.WriteString(part, content)
		testenv.Check(t, err)
	}
	testenv.Check(t, w.Close())
	return b.String()
}

func TestUpdate(t *testing.T) {
	t.Parallel()
	// quickXorHash does not notice that two bytes 160 apart have been swapped.
	gap := strings.Repeat(".", 159)
	cases{
		"only what differs is written, and keeps its id and sharing": func(s *scene) {
			s.smallFiles(8)
			s.from.Share("d0/f0.txt", graphtest.Grant{Role: "read", Link: "organization"})
			s.backUp()
			then, access := testenv.Contents(s.from.Files()), s.from.Access("d0/f0.txt")
			id := s.from.Write("d0/f0.txt", "edited")
			s.from.Delete("d1/f1.txt")
			s.from.Reprocess("d2/f2.txt")
			s.from.Write("d3/f3.txt", then["d3/f3.txt"])
			s.update(s.from, "/", 1, 1, 6)
			s.holds(s.from, then)
			s.wantID("d0/f0.txt", id)
			s.access(s.from, "d0/f0.txt", access...)
		},
		"an untouched drive costs its listings": func(s *scene) {
			s.smallFiles(20)
			s.backUp()
			s.restore(s.target(s.from, into("/", source.Update)))
			if stats := s.tenant.Stats(); stats.Requests != 5 {
				s.Errorf("got %v", stats.ByKind)
			}
		},
		"an edit that keeps size, hash and time is found": func(s *scene) {
			s.from.Write("a.txt", "1"+gap+"9")
			s.backUp()
			for range 2 {
				tamper(s.from, "a.txt", "9"+gap+"1")
				s.update(s.from, "/", 0, 1, 0)
			}
		},
		"a file that cannot be compared is overwritten": func(s *scene) {
			s.from.Write("a.txt", "a")
			s.backUp()
			s.from.Reprocess("a.txt")
			s.from.MarkMalware("a.txt")
			s.update(s.from, "/", 0, 1, 0)
		},
		"what SharePoint adds to documents is no difference, and every edit is": func(s *scene) {
			s.tenant.SetQuirks(graphtest.Quirks{RewriteUploads: true})
			s.from.Write("a.docx", docx(s, "pay 100", "https://example.test"))
			s.from.Write("b.pdf", "%PDF pay 100")
			s.backUp()
			s.update(s.to, "R", 2, 0, 0)
			for _, edit := range [][2]string{
				{docx(s, "pay 900", "https://example.test"), "%PDF pay 900<!-- library metadata -->"},
				{docx(s, "pay 100", "https://other.test"), "%PDF pay 100, and again"},
				{"encrypted", ""},
			} {
				for d, folder := range map[*graphtest.Drive]string{s.from: "", s.to: "R/"} {
					tamper(d, folder+"a.docx", edit[0])
					tamper(d, folder+"b.pdf", edit[1])
					s.update(d, folder, 0, 2, 0)
				}
			}
		},
		"a document is damaged also where only its metadata was encrypted": func(s *scene) {
			good := docx(s, "pay 100", "")
			s.from.Write("a.docx", good)
			s.backUp()
			// A part's content follows its name. The second mention is the package's index.
			const part = "[Content_Types].xml"
			start := strings.Index(good, part) + len(part)
			for _, damaged := range []string{good[:start] + "????" + good[start+4:], strings.ReplaceAll(good, part, "docProps/custom.xml")} {
				tamper(s.from, "a.docx", damaged)
				s.update(s.from, "/", 0, 1, 0)
			}
		},
		"another version that was restored with the same time is no match": func(s *scene) {
			s.tenant.SetQuirks(graphtest.Quirks{RewriteUploads: true})
			s.from.Write("a.docx", docx(s, "good", ""))
			s.backUp()
			good := s.backup
			tamper(s.from, "a.docx", docx(s, "evil", ""))
			s.backUp()
			s.update(s.to, "R", 1, 0, 0)
			s.backup = good
			s.update(s.to, "R", 0, 1, 0)
		},
		"skip counts what it keeps and update would replace": func(s *scene) {
			s.tenant.SetQuirks(graphtest.Quirks{RewriteUploads: true})
			s.smallFiles(4)
			s.from.Write("a.docx", "old")
			s.from.Write("b.docx", "old")
			s.backUp()
			s.from.Write("d0/f0.txt", "edited")
			tamper(s.from, "a.docx", "encrypted")
			s.from.Reprocess("d1/f1.txt")
			s.from.Delete("b.docx")
			for _, dry := range []bool{true, false, false} {
				options := into("/", source.Skip)
				options.DryRun = dry
				if got := s.differing(options); !slices.Equal(got, []string{"a.docx", "d0/f0.txt"}) {
					s.Errorf("%q differ", got)
				}
			}
		},
	}.run(t)
}

// spy notes the files that a target says it kept although they differ.
type spy struct {
	source.Folder
	target    source.Target
	differing *sync.Map
}

func (s spy) Root(ctx context.Context, root source.Stored) (_ source.Folder, err error) {
	s.Folder, err = s.target.Root(ctx, root)
	return s, err
}

func (s spy) Subfolder(ctx context.Context, folder source.Stored) (_ source.Folder, err error) {
	s.Folder, err = s.Folder.Subfolder(ctx, folder)
	return s, err
}

func (s spy) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	result, err := s.Folder.Put(ctx, item)
	s.differing.Store(item.Path, result.Action == source.Kept && result.Differs)
	return result, err
}

func (s *scene) differing(options restore.Options) (paths []string) {
	target := spy{target: s.target(s.from, options), differing: new(sync.Map)}
	s.restore(target)
	for path, differs := range target.differing.Range {
		if differs.(bool) {
			paths = append(paths, path.(string))
		}
	}
	slices.Sort(paths)
	return paths
}

func TestWhatHasMovedSince(t *testing.T) {
	t.Parallel()
	c := cases{
		"a folder is followed out of one that is gone, and past a namesake": func(s *scene) {
			s.from.Write("old/Plans/a.txt", "a")
			s.from.Write("Notes/b.txt", "b")
			s.backUp()
			s.from.Move("old/Plans", "Plans")
			s.from.Move("Notes", "Notes 2025")
			s.from.Write("Notes/b.txt", "newer")
			for _, gone := range []string{"old", "Plans/a.txt", "Notes 2025/b.txt"} {
				s.from.Delete(gone)
			}
			s.restore(s.target(s.from, sharedInto("/")))
			s.holds(s.from, testenv.Contents{"Plans/a.txt": "a", "Notes 2025/b.txt": "b", "Notes/b.txt": "newer"})
		},
		"a deleted folder is merged with a new one of its name": func(s *scene) {
			s.from.Write("Plans/a.txt", "a")
			s.backUp()
			s.from.Delete("Plans")
			s.from.Write("Plans/b.txt", "b")
			s.update(s.from, "/", 1, 0, 0)
			s.holds(s.from, testenv.Contents{"Plans/a.txt": "a", "Plans/b.txt": "b"})
		},
		"a restore into a folder follows nothing": func(s *scene) {
			s.from.Write("Plans/a.txt", "a")
			s.backUp()
			s.from.Move("Plans", "Ideas")
			s.update(s.from, "R", 1, 0, 0)
			s.holds(s.from, testenv.Contents{"Ideas/a.txt": "a", "R/Plans/a.txt": "a"})
		},
		"update moves files back, and overwrites those that changed": func(s *scene) {
			moved, locked := s.from.Write("moved.txt", "m"), s.from.Write("d/a.docx", "a")
			s.backUp()
			then := testenv.Contents(s.from.Files())
			s.from.Move("moved.txt", "d/elsewhere.txt")
			s.from.Write("d/a.docx", "encrypted")
			s.from.Move("d/a.docx", "d/a.docx.locked")
			s.mentions(s.update(s.from, "/", 0, 1, 0).Warnings, `"d/elsewhere.txt"`, `"d/a.docx.locked"`)
			s.holds(s.from, then)
			s.wantID("moved.txt", moved)
			s.wantID("d/a.docx", locked)
		},
		"skip leaves them, and restores those that changed": func(s *scene) {
			s.from.Write("moved.txt", "m")
			s.from.Write("a.docx", "a")
			s.backUp()
			s.from.Move("moved.txt", "d/elsewhere.txt")
			s.from.Write("a.docx", "encrypted")
			s.from.Move("a.docx", "a.docx.locked")
			if got := s.differing(into("/", source.Skip)); !slices.Equal(got, []string{"moved.txt"}) {
				s.Errorf("%q differ", got)
			}
			s.holds(s.from, testenv.Contents{"d/elsewhere.txt": "m", "a.docx": "a", "a.docx.locked": "encrypted"})
		},
		"files that have taken each other's names all come back": func(s *scene) {
			name := func(i int) string { return fmt.Sprint("d", i%3, "/f", i) }
			for i := range 30 {
				s.from.Write(name(i), name(i))
			}
			s.backUp()
			then := testenv.Contents(s.from.Files())
			for i := 0; i < 30; i += 2 {
				from, to := name(i+i/2%2), name(i+1-i/2%2)
				s.from.Delete(to)
				s.from.Move(from, to)
			}
			s.restore(s.target(s.from, into("/", source.Update)))
			s.holds(s.from, then)
		},
	}
	for _, policy := range []source.Collisions{source.Skip, source.Copy, source.Replace, source.Update} {
		c["a deleted folder is not merged with one that has taken its name, under "+string(policy)] = func(s *scene) {
			s.from.Write("Plans/a.txt", "first")
			s.from.Write("Drafts/a.txt", "second")
			s.backUp()
			s.from.Delete("Plans")
			s.from.Move("Drafts", "Plans")
			for range 2 {
				s.mentions(s.restore(s.target(s.from, into("/", policy))).Warnings, "another folder of the backup")
				s.holds(s.from, testenv.Contents{"Plans (restored)/a.txt": "first", "Plans/a.txt": "second"})
			}
		}
		c["a renamed folder gets its files under "+string(policy)] = func(s *scene) {
			s.from.Write("Plans/2026/a.txt", "a")
			s.from.Write("Plans/b.txt", "b")
			s.backUp()
			s.from.Move("Plans", "Über uns/Ideas")
			s.from.Delete("Über uns/Ideas/2026")
			s.mentions(s.restore(s.target(s.from, into("/", policy))).Warnings, `"Über uns/Ideas"`)
			s.holds(s.from, testenv.Contents{"Über uns/Ideas/2026/a.txt": "a", "Über uns/Ideas/b.txt": "b"})
			if _, made := s.from.Stat("Plans"); made {
				s.Error("the old name was made again")
			}
		}
	}
	c.run(t)
}
