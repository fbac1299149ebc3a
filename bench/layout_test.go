//go:build linux

package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/local/files"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// BenchmarkTopFolders has all folders at the top, so that each edit rewrites another page of it.
func BenchmarkTopFolders(b *testing.B) {
	folders := sized(2000, 400)
	folder := func(i int) graphtest.Spec {
		return graphtest.Spec{Dir: fmt.Sprintf("d%04d", i), Files: perFolder, Size: smallFile}
	}
	// change edits ten files that lie as far apart as they can, and moves a folder into another.
	change := func(night int, edit func(path string, seed int), move func(from, to string)) {
		for i := range 10 {
			edit(folder(folders-1-i*(folders/10)-night).Path(night), 10*night+i)
		}
		move(folder(night).Dir, fmt.Sprintf("%s/moved %d", folder(folders/2+folders/20).Dir, night))
	}
	row := func(b *testing.B, where string, c cost) {
		results.add(b, fmt.Sprintf("10 edits and a folder move in %s of %s files, whose %s folders are all at the top", where, comma(folders*perFolder), comma(folders)),
			c.String(), under("added", c.Added, 256*kib))
	}

	b.Run("drive", func(b *testing.B) {
		s := newSetup(b, testenv.StartS3(b))
		drive := s.generate()
		for i := range folders {
			drive.Generate(folder(i))
		}
		s.run(backUpDrive...)
		row(b, "a drive", median(repeats, func(night int) cost {
			change(night, func(path string, seed int) {
				drive.WriteContent(path, graphtest.Generated(uint64(1e9+seed), smallFile))
			}, func(from, to string) { drive.Move(from, to) })
			defer s.wantDownloads(10)
			return s.backUp(backUpDrive...)
		}))
	})

	b.Run("directory", func(b *testing.B) {
		m := testenv.NewMachine(b)
		top, small := m.Path("tree"), testenv.Noise(1, folders*perFolder*smallFile)
		for i := range folders * perFolder {
			path := filepath.Join(top, folder(i/perFolder).Path(i%perFolder))
			testenv.Check(b, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, small[i*smallFile:][:smallFile], 0o644)))
		}
		t := newTidemark(b, m, "files")
		backUp := func() cost {
			// tidemark reads a file again if it was written just before the last backup.
			time.Sleep(2 * files.SettleTime)
			return t.backUp(top)
		}
		backUp()
		row(b, "a directory", median(repeats, func(night int) cost {
			change(night, func(path string, seed int) {
				testenv.Check(b, os.WriteFile(filepath.Join(top, path), testenv.Noise(byte(2+seed), smallFile), 0o644))
			}, func(from, to string) { testenv.Check(b, os.Rename(filepath.Join(top, from), filepath.Join(top, to))) })
			return backUp()
		}))
	})
}
