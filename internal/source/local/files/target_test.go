//go:build linux

package files

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

var then = time.Date(2019, 3, 4, 5, 6, 7, 890, time.UTC)

type storedContent struct {
	io.Reader
	io.Seeker
}

func (storedContent) Close() error { return nil }

func stored(name string, mode uint32, content string) source.Stored {
	info := &backup.POSIXInfo{Mode: mode, UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}
	return source.Stored{
		Entry:      backup.Entry{Name: name, Size: int64(len(content)), Modified: then, Info: backup.Info{POSIX: info}},
		UniqueName: name,
		Open: func(context.Context) (io.ReadSeekCloser, error) {
			r := strings.NewReader(content)
			return storedContent{r, r}, nil
		},
	}
}

func storedFile(name, content string) source.Stored { return stored(name, typeRegular|0o640, content) }
func storedDir(name string) source.Stored           { return stored(name, typeDir|0o750, "") }

// into restores by hand, as the engine would.
func into(t *testing.T, path string, options TargetOptions, fill func(root source.Folder)) {
	t.Helper()
	root := must(NewTarget(path, options).Root(t.Context(), storedDir("")))
	fill(root)
	must(root.Close(t.Context()))
}

func TestCollisionPolicies(t *testing.T) {
	tests := []struct {
		policy source.Collisions
		action source.Action
		want   []string
	}{
		{source.Skip, source.Kept, []string{"a (restored).txt=older", "a.txt=mine", "b.txt=new"}},
		{source.Replace, source.Replaced, []string{"a (restored).txt=older", "a.txt=saved", "b.txt=new"}},
		{source.Update, source.Replaced, []string{"a (restored).txt=older", "a.txt=saved", "b.txt=new"}},
		{source.Copy, source.Copied, []string{"a (restored 2).txt=saved", "a (restored).txt=older", "a.txt=mine", "b.txt=new"}},
	}
	for _, test := range tests {
		t.Run(string(test.policy), func(t *testing.T) {
			dest := tree(t, "a.txt=mine", "a (restored).txt=older")
			before := inspect(dest)
			for _, dryRun := range []bool{true, false} {
				into(t, dest, TargetOptions{Collisions: test.policy, DryRun: dryRun}, func(root source.Folder) {
					a := must(root.Put(t.Context(), storedFile("a.txt", "saved")))
					b := must(root.Put(t.Context(), storedFile("b.txt", "new")))
					if a.Action != test.action || b.Action != source.Created {
						t.Errorf("dry run %v: actions %q and %q", dryRun, a.Action, b.Action)
					}
				})
				if dryRun {
					same(t, inspect(dest), before)
				}
			}
			same(t, contents(dest), test.want)
			if mode := must(os.Stat(dest)).Mode().Perm(); mode == 0o750 {
				t.Error("a destination with content got the mode of the backup's root")
			}
		})
	}
}

func TestDryRunMakesNoDestination(t *testing.T) {
	parent := t.TempDir()
	into(t, filepath.Join(parent, "new"), TargetOptions{DryRun: true}, func(root source.Folder) {
		sub := must(root.Subfolder(t.Context(), storedDir("sub")))
		if got := must(sub.Put(t.Context(), storedFile("a", "1"))); got.Action != source.Created {
			t.Errorf("action %q", got.Action)
		}
		must(sub.Close(t.Context()))
	})
	if left := must(os.ReadDir(parent)); len(left) > 0 {
		t.Errorf("the dry run made %v", left)
	}
}

func TestNothingIsWrittenOutsideTheDestination(t *testing.T) {
	for _, policy := range []source.Collisions{source.Skip, source.Copy, source.Replace, source.Update} {
		t.Run(string(policy), func(t *testing.T) {
			top := tree(t, "outside/secret=keep", "dest/")
			dest, outside := filepath.Join(top, "dest"), filepath.Join(top, "outside")
			check(os.Symlink(outside, dest+"/dir"))
			check(os.Symlink(outside+"/secret", dest+"/file"))
			check(os.Link(outside+"/secret", dest+"/twin"))
			before := inspect(outside)
			into(t, dest, TargetOptions{Collisions: policy}, func(root source.Folder) {
				link := stored("own", typeSymlink|0o777, outside)
				link.Kind = backup.Symlink
				must(root.Put(t.Context(), link))
				for _, name := range []string{"file", "twin", "../outside/secret", "dir/secret", outside + "/secret", ""} {
					must(root.Put(t.Context(), storedFile(name, "overwritten")))
				}
				for _, name := range []string{"dir", "own", "..", "../outside"} {
					sub, err := root.Subfolder(t.Context(), storedDir(name))
					if refused := name == "dir" && policy == source.Skip; refused != (err != nil) {
						t.Fatalf("directory %q: %v", name, err)
					} else if !refused {
						must(sub.Put(t.Context(), storedFile("planted", "x")))
						must(sub.Close(t.Context()))
					}
				}
			})
			same(t, inspect(outside), before)
			if names := must(os.ReadDir(top)); len(names) != 2 {
				t.Errorf("beside the destination: %v", names)
			}
		})
	}
}

func TestReplaceSparesADirectoryWithContent(t *testing.T) {
	dest := tree(t, "full/work=mine", "empty/")
	into(t, dest, TargetOptions{Collisions: source.Replace}, func(root source.Folder) {
		if _, err := root.Put(t.Context(), storedFile("full", "saved")); err == nil {
			t.Error("a file took the place of a directory with content")
		}
		must(root.Put(t.Context(), storedFile("empty", "saved")))
	})
	same(t, contents(dest), []string{"empty=saved", "full/work=mine"})
}

func TestCopyOfTheLongestNameFits(t *testing.T) {
	name := strings.Repeat("ü", 125) + "x.txt"
	dest := tree(t, name+"=mine")
	into(t, dest, TargetOptions{Collisions: source.Copy}, func(root source.Folder) {
		must(root.Put(t.Context(), storedFile(name, "saved")))
	})
	same(t, contents(dest), []string{strings.Repeat("ü", 120) + " (restored).txt=saved", name + "=mine"})
}

func TestDamagedContentLeavesTheOldFile(t *testing.T) {
	dest := tree(t, "a=mine")
	item := storedFile("a", "")
	item.Open = func(context.Context) (io.ReadSeekCloser, error) {
		half := strings.NewReader(strings.Repeat("x", 2*bufferSize))
		return storedContent{io.MultiReader(half, iotest.ErrReader(io.ErrUnexpectedEOF)), half}, nil
	}
	into(t, dest, TargetOptions{Collisions: source.Replace}, func(root source.Folder) {
		if _, err := root.Put(t.Context(), item); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("Put: %v", err)
		}
	})
	same(t, contents(dest), []string{"a=mine"})
}

func TestAnInterruptedRestoreCanBeRunAgain(t *testing.T) {
	linked := func(name string) source.Stored {
		item := storedFile(name, "shared")
		item.POSIX.Link = "one"
		return item
	}
	run := func(dest string, interrupt bool) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		root := must(NewTarget(dest, TargetOptions{}).Root(ctx, storedDir("")))
		sub := must(root.Subfolder(ctx, stored("sub", typeDir|0o555, "")))
		must(sub.Put(ctx, linked("a")))
		if interrupt {
			write(dest+"/sub/"+NewTarget(dest, TargetOptions{}).tempName(), "what a kill leaves")
			cancel()
		} else {
			must(sub.Put(ctx, linked("b")))
		}
		must(sub.Close(ctx))
		must(root.Close(ctx))
	}
	top := scratch(t)
	run(top+"/straight", false)
	run(top+"/resumed", true)
	run(top+"/resumed", false)
	same(t, inspect(top+"/resumed"), inspect(top+"/straight"))
}

func TestAKeptLookalikeIsNotLinkedTo(t *testing.T) {
	dest := tree(t, "a=edited", "c=other")
	check(os.Chmod(dest+"/a", 0o640))
	check(os.Chtimes(dest+"/a", then, then))
	into(t, dest, TargetOptions{}, func(root source.Folder) {
		for _, name := range []string{"a", "b", "c"} {
			item := storedFile(name, "stored")
			item.POSIX.Link = "one"
			if notes := must(root.Put(t.Context(), item)).Notes; (len(notes) > 0) != (name == "c") {
				t.Errorf("%s: notes %q", name, notes)
			}
		}
	})
	same(t, contents(dest), []string{"a=edited", "b=stored", "c=other"})
}

func TestTheDestinationsDefaultACLIsNotInherited(t *testing.T) {
	top := t.TempDir()
	setXattr(t, top, defaultACL, acl(4242))
	into(t, top+"/new", TargetOptions{}, func(root source.Folder) {
		sub := must(root.Subfolder(t.Context(), storedDir("sub")))
		must(sub.Put(t.Context(), storedFile("a", "1")))
		must(sub.Close(t.Context()))
	})
	if got := inspect(top + "/new"); len(got) != 3 || strings.Contains(strings.Join(got, ""), "posix_acl") {
		t.Errorf("restored: %q", got)
	}
}

func TestWithoutRootTheGapsAreNamed(t *testing.T) {
	if !unprivileged(t) {
		return
	}
	dest := tree(t, "readonly/old=1")
	check(os.Chmod(dest+"/readonly", 0o555))
	tool := stored("tool", typeRegular|0o4555, "#!")
	tool.POSIX.UID = 0
	tool.POSIX.Xattrs = []backup.Xattr{{Name: []byte("trusted.a")}, {Name: []byte("user.a"), Value: []byte("1")}}
	device := stored("disk", typeBlock|0o600, "")
	device.Kind, device.POSIX.Major = backup.Marker, 7

	into(t, dest, TargetOptions{}, func(root source.Folder) {
		sub := must(root.Subfolder(t.Context(), storedDir("readonly")))
		missing := must(sub.Put(t.Context(), tool)).Missing
		if len(missing) != 2 || !strings.Contains(missing[0], "owner 0:") || !strings.Contains(missing[1], "trusted.a") {
			t.Errorf("missing: %q", missing)
		}
		if _, err := sub.Put(t.Context(), device); err == nil || !strings.Contains(err.Error(), "as root") {
			t.Errorf("device node: %v", err)
		}
		must(sub.Close(t.Context()))
	})
	same(t, contents(dest), []string{"readonly/old=1", "readonly/tool=#!"})
	for _, path := range []string{"/readonly", "/readonly/tool"} {
		if mode := must(os.Stat(dest+path)).Mode() &^ os.ModeDir; mode != 0o555 {
			t.Errorf("%s has mode %v", path, mode)
		}
	}
	if !slices.ContainsFunc(inspect(dest), func(line string) bool { return strings.Contains(line, "user.a") }) {
		t.Error("the read-only file lacks its attribute")
	}

	tool.POSIX.Xattrs = nil
	into(t, dest, TargetOptions{NoOwner: true}, func(root source.Folder) {
		if missing := must(root.Put(t.Context(), tool)).Missing; len(missing) > 0 {
			t.Errorf("missing although no owner was asked for: %q", missing)
		}
	})
}

func TestAFullDiskEndsTheRestore(t *testing.T) {
	dest := t.TempDir()
	mount(t, dest, "size=64k")
	into(t, dest, TargetOptions{}, func(root source.Folder) {
		if _, err := root.Put(t.Context(), storedFile("big", strings.Repeat("x", 1<<20))); !source.IsFatal(err) {
			t.Errorf("Put: %v", err)
		}
	})
	same(t, contents(dest), nil)
}
