package selftest

import (
	"bytes"
	"context"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// file is a file or, if its content is nil, a folder.
type file struct {
	label, path string
	content     []byte
	modified    time.Time
}

// The paths of the originals that are changed.
const (
	plainFile   = "selftest plain.txt"
	largeFile   = "selftest large.bin"
	officeFile  = "selftest office.docx"
	signsFile   = "selftest 100% #1 & a+b=c; it's [x] {y} %20 %2F.txt"
	lettersFile = "selftest Ünï 文档 😀.txt"
	signsFolder = "folder #2 & 50%"
	emptyFolder = "empty folder"
)

// firstFiles returns the originals, each folder before what is in it.
func firstFiles() []file {
	text := func(s string) []byte { return []byte(phrase + "\r\n" + s) }
	return []file{
		{"a plain file", plainFile, text("plain"), day(1)},
		{"an empty file", "selftest empty.txt", []byte{}, day(2)},
		// It takes two fragments of an upload session.
		{"a large file", largeFile, noise(graph.FragmentSize + 12345), day(3)},
		{"an Office file", officeFile, wordDocument("the original"), day(4)},
		{"a file with signs in its name", signsFile, text("signs"), day(5)},
		{"a file with foreign letters in its name", lettersFile, text("letters"), day(6)},
		{"a file with a long name", "selftest " + strings.Repeat("long ", 24) + "name.txt", text("long"), day(7)},
		{label: "an empty folder", path: emptyFolder},
		{label: "a folder with signs in its name", path: signsFolder},
		{"a file in a folder", signsFolder + "/selftest nested.txt", text("nested"), day(8)},
	}
}

// damagedFiles are what an attack would make of three originals.
func damagedFiles() []file {
	return []file{
		{"a plain file", plainFile, noise(100), day(21)},
		{"a large file", largeFile, noise(200), day(22)},
		{"an Office file", officeFile, wordDocument("overwritten"), day(23)},
	}
}

func specimensOf(files []file) (all []driver.Specimen) {
	for _, f := range files {
		if f.content == nil {
			all = append(all, driver.Specimen{Key: f.path, Label: f.label})
		} else {
			all = append(all, fileSpecimen(f.path, f.label, f.content, f.modified))
		}
	}
	return all
}

// upload writes a file to where u says.
func (t *driveTrial) upload(ctx context.Context, u graph.Upload, f file) (graph.Uploaded, error) {
	u.Content, u.Size, u.Times = bytes.NewReader(f.content), int64(len(f.content)), graph.FileTimes{Modified: f.modified}
	return t.writer.Upload(ctx, u)
}

// add creates an original.
func (t *driveTrial) add(ctx context.Context, f file) error {
	parent, name := t.ids[path.Dir(f.path)], path.Base(f.path)
	if f.content == nil {
		made, err := t.writer.CreateFolder(ctx, parent, name, graph.FileTimes{})
		t.ids[f.path] = made.ID
		return err
	}
	made, err := t.upload(ctx, graph.Upload{ParentID: parent, Name: name}, f)
	t.ids[f.path] = made.ID
	return err
}

func (t *driveTrial) Fill(ctx context.Context) ([]driver.Specimen, error) {
	top, err := t.writer.CreateFolder(ctx, graph.RootItem, originals, graph.FileTimes{})
	if err != nil {
		return nil, err
	}
	t.ids = map[string]string{".": top.ID}
	files := firstFiles()
	for _, f := range files {
		if err := t.add(ctx, f); err != nil {
			return nil, err
		}
	}
	return specimensOf(files), nil
}

// damage overwrites files in the folder with that ID.
func (t *driveTrial) damage(ctx context.Context, folderID string) error {
	for _, f := range damagedFiles() {
		item, err := t.writer.Child(ctx, folderID, f.path)
		if err == nil {
			_, err = t.upload(ctx, graph.Upload{ItemID: item.ID, Name: item.Name}, f)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *driveTrial) Change(ctx context.Context) ([]driver.Specimen, error) {
	const renamedFolder, movedFile = "renamed folder", "selftest moved.txt"
	added := file{"a new file", "selftest new.txt", noise(300), day(24)}
	update := func(original string, change graph.ItemChange) error {
		_, err := t.writer.Update(ctx, t.ids[original], change)
		return err
	}
	err := inTurn(
		func() error { return t.damage(ctx, t.ids["."]) },
		func() error { return update(signsFolder, graph.ItemChange{Name: renamedFolder}) },
		func() error {
			// The time is given, since a move may change it.
			return update(lettersFile, graph.ItemChange{ParentID: t.ids[emptyFolder], Name: movedFile, Times: graph.FileTimes{Modified: day(6)}})
		},
		func() error { return t.writer.Recycle(ctx, t.ids[signsFile]) },
		func() error { return t.add(ctx, added) },
	)

	files := append(damagedFiles(), added)
	for _, f := range firstFiles() {
		if f.path == signsFile || slices.ContainsFunc(files, func(damaged file) bool { return damaged.path == f.path }) {
			continue
		}
		f.path = strings.NewReplacer(signsFolder, renamedFolder, lettersFile, emptyFolder+"/"+movedFile).Replace(f.path)
		files = append(files, f)
	}
	return specimensOf(files), err
}

func (t *driveTrial) Spoil(ctx context.Context) error {
	id, err := t.descend(ctx, t.Destination(), originals)
	if err != nil {
		return err
	}
	return t.damage(ctx, id)
}
