//go:build linux

package files

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// listing is a walk whose items are yet to be opened, so that a test can change
// the tree in between.
type listing struct {
	source.Summary
	items map[string]source.Item
}

func walked(t *testing.T, top string, options Options) listing {
	s := must(New(top, options))
	t.Cleanup(func() { check(s.Close()) })
	var mu sync.Mutex
	folders := map[string]source.Collection{}
	l := listing{items: map[string]source.Item{}}
	l.Summary = must(s.Changes(t.Context(), noBase{}, func(c source.Collection) error {
		mu.Lock()
		defer mu.Unlock()
		folders[c.ID] = c
		return c.Err
	}))
	for _, c := range folders {
		dir := ""
		for place := c.Current; place != nil; place = folders[place.Parent].Current {
			dir = path.Join(place.Name, dir)
		}
		for _, item := range c.Items {
			l.items[path.Join(dir, item.Name)] = item
		}
	}
	return l
}

func (l listing) paths() []string { return slices.Sorted(maps.Keys(l.items)) }

// read reads an item, and calls meanwhile once it is open.
func (l listing) read(t *testing.T, path string, meanwhile func()) (string, backup.Entry, error) {
	entry := l.items[path].Entry
	r, err := l.items[path].Open(t.Context(), &entry)
	if err != nil {
		return "", entry, err
	}
	defer r.Close()
	meanwhile()
	content, err := io.ReadAll(r)
	return string(content), entry, err
}

func nothing() {}

func TestWhatIsLeftOut(t *testing.T) {
	top := tree(t,
		".tidemarkignore=\ufeff*.log\r\n/build/\r\n!forced.tmp\r\n", "a.log=", "build/out=", "forced.tmp=", "old/x=", "here/x=",
		"sub/.tidemarkignore=!keep.log\n/local\n[oops\n", "sub/keep.log=", "sub/b.log=", "sub/local=", "sub/build/out=", "sub/old/x=", "local=",
		"cache/CACHEDIR.TAG="+cacheSignature+"\n# a comment", "cache/blob=", "fake/CACHEDIR.TAG=no signature", "repo/pack=")
	link := t.TempDir() + "/link"
	check(os.Symlink(top+"/repo", link))
	options := Options{Exclude: []string{"*.tmp", top + "/old", "./here"}, Own: []string{link, top + "/not-yet"}}

	l := walked(t, top, options)
	same(t, l.paths(), []string{".tidemarkignore", "fake/CACHEDIR.TAG", "local", "sub/.tidemarkignore", "sub/build/out", "sub/keep.log", "sub/old/x"})
	same(t, l.Excluded, []string{"a.log", "build/", "cache/ (CACHEDIR.TAG)", "forced.tmp", "here/", "old/", "repo/ (tidemark's own)", "sub/b.log", "sub/local"})
	if len(l.Warnings) != 1 || l.Warnings[0].Path != "sub/.tidemarkignore" || !strings.Contains(l.Warnings[0].Message, "line 3") {
		t.Errorf("warnings: %v", l.Warnings)
	}

	options.NoIgnoreFiles, options.IncludeCaches = true, true
	same(t, walked(t, top, options).Excluded, []string{"forced.tmp", "here/", "old/", "repo/ (tidemark's own)"})

	if _, err := must(New(top+"/repo", options)).Changes(t.Context(), noBase{}, nil); err == nil {
		t.Error("the repository was backed up into itself")
	}
}

func TestTheListOfExclusionsIsBounded(t *testing.T) {
	top := tree(t)
	for i := range maxListed + 7 {
		write(fmt.Sprintf("%s/%03d/a.tmp", top, i), "")
	}
	got := walked(t, top, Options{Exclude: []string{"*.tmp"}}).Excluded
	same(t, got[maxListed-1:], []string{"099/a.tmp", "(and 7 more)"})
}

func TestOneFileSystemStopsAtMountPoints(t *testing.T) {
	top := tree(t, "a=", "share/")
	mount(t, top+"/share", "")
	write(top+"/share/b", "")
	same(t, walked(t, top, Options{}).paths(), []string{"a", "share/b"})
	l := walked(t, top, Options{OneFileSystem: true})
	same(t, l.paths(), []string{"a"})
	same(t, l.Excluded, []string{"share/ (another file system)"})
}

func TestWhatMetadataDetectionCompares(t *testing.T) {
	lenient := Options{IgnoreCtime: true, IgnoreInode: true}
	keepTime := func(path string) { check(os.Chtimes(path, then, then)) }
	edit := func(path string) { time.Sleep(SettleTime); write(path, "2"); keepTime(path) }
	replace := func(path string) { write(path+"~", "1"); keepTime(path + "~"); check(os.Rename(path+"~", path)) }
	tests := []struct {
		name    string
		options Options
		change  func(path string)
		noticed bool
	}{
		{"a read", Options{}, func(p string) { must(os.ReadFile(p)) }, false},
		{"ctime", Options{IgnoreInode: true}, edit, true},
		{"ctime when ignored", lenient, edit, false},
		{"inode", Options{IgnoreCtime: true}, replace, true},
		{"inode when ignored", lenient, replace, false},
		{"size", lenient, func(p string) { write(p, "12"); keepTime(p) }, true},
		{"a nanosecond", lenient, func(p string) { check(os.Chtimes(p, then, then.Add(1))) }, true},
		{"mode", lenient, func(p string) { check(os.Chmod(p, 0o600)) }, true},
		{"an attribute", lenient, func(p string) { setXattr(t, p, "user.a", nil) }, true},
	}
	for _, test := range tests {
		top := tree(t, "a=1")
		keepTime(top + "/a")
		before := walked(t, top, test.options).items["a"].Version
		test.change(top + "/a")
		if noticed := walked(t, top, test.options).items["a"].Version != before; noticed != test.noticed {
			t.Errorf("%s: noticed is %v", test.name, noticed)
		}
	}
}

func TestRecentTimesAreNotTrusted(t *testing.T) {
	now := time.Unix(1_700_000_000, 500_000_000)
	for _, test := range []struct {
		name              string
		modified, changed time.Time
		racy              bool
	}{
		{"just written", now.Add(-time.Millisecond), now.Add(-time.Millisecond), true},
		{"just written, with its time set back", then, now.Add(-time.Millisecond), true},
		{"a second ago", now.Add(-time.Second), now.Add(-time.Second), false},
		{"a second ago, in whole seconds", time.Unix(1_699_999_999, 0), time.Unix(1_699_999_999, 0), true},
		{"on a server whose clock is ahead", now.Add(time.Minute), now.Add(time.Minute), true},
		{"dated next year", now.AddDate(1, 0, 0), then, false},
	} {
		if m := (fileStat{modified: test.modified, changed: test.changed}); m.mayChangeUnseen(now) != test.racy {
			t.Errorf("%s: racy is %v", test.name, !test.racy)
		}
	}
}

func TestAFileThatChangesWhileItIsRead(t *testing.T) {
	top := tree(t, "log=1")
	l := walked(t, top, Options{})
	content := "1"
	grow := func() { content += "+"; write(top+"/log", content) }
	for range 2 {
		if _, _, err := l.read(t, "log", grow); !errors.Is(err, source.ErrAgain) {
			t.Fatalf("an early attempt: %v", err)
		}
	}
	got, entry, err := l.read(t, "log", grow)
	if err != nil || got != content || entry.Version != "" || entry.Note == "" {
		t.Errorf("the last attempt: %q, version %q, note %q, %v", got, entry.Version, entry.Note, err)
	}
}

func TestChangesBetweenListingAndReading(t *testing.T) {
	top := tree(t, "gone=1", "saved=1", "fifo=1", "link=1", "dir/file=mine")
	outside := tree(t, "file=secret")
	l := walked(t, top, Options{})
	for _, name := range []string{"gone", "saved", "fifo", "link"} {
		check(os.Remove(top + "/" + name))
	}
	check(os.WriteFile(top+"/saved", []byte("anew"), 0o600))
	check(unix.Mkfifo(top+"/fifo", 0o600))
	check(os.Symlink(outside+"/file", top+"/link"))
	check(os.Rename(top+"/dir", top+"/moved"))
	check(os.Symlink(outside, top+"/dir"))

	if _, _, err := l.read(t, "gone", nothing); !errors.Is(err, source.ErrGone) {
		t.Errorf("a deleted file: %v", err)
	}
	if got, entry, err := l.read(t, "saved", nothing); got != "anew" || entry.POSIX.Mode&permMask != 0o600 {
		t.Errorf("a file saved anew: %q with mode %o, %v", got, entry.POSIX.Mode, err)
	}
	for _, name := range []string{"fifo", "link"} {
		if got, _, err := l.read(t, name, nothing); err == nil || errors.Is(err, source.ErrGone) {
			t.Errorf("a file that became a %s: %q, %v", name, got, err)
		}
	}
	if got, _, err := l.read(t, "dir/file", nothing); got != "mine" {
		t.Errorf("a file whose directory became a link: %q, %v", got, err)
	}
}

func TestLongPathsAndManyDirectoriesNeedFewHandles(t *testing.T) {
	top := tree(t)
	root := must(os.OpenRoot(top))
	defer root.Close()
	deep := strings.Repeat(strings.Repeat("d", 20)+"/", 2*maxIdle)
	check(root.MkdirAll(deep, 0o755))
	check(root.WriteFile(deep+"file", []byte("deep"), 0o644))
	for i := range 2 * maxIdle {
		write(fmt.Sprintf("%s/%d/file", top, i), "deep")
	}
	open := func() int { return len(must(os.ReadDir("/proc/self/fd"))) }
	before := open()
	l := walked(t, top, Options{})
	for _, path := range l.paths() {
		if got, _, err := l.read(t, path, nothing); got != "deep" {
			t.Fatalf("%.40s: %q, %v", path, got, err)
		}
	}
	if more := open() - before; len(l.items) != 2*maxIdle+1 || more > maxIdle+1 {
		t.Errorf("%d files, %d handles", len(l.items), more)
	}
}
