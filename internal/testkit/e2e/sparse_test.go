//go:build linux

package e2e

import (
	"os"
	"syscall"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// A command that worked through the holes would outlast the test's time limit.
func TestTheHolesOfATerabyteAreNeitherReadNorWritten(t *testing.T) {
	t.Parallel()
	const size = 1 << 40
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("images/disk.img", "the beginning")
	image, err := os.OpenFile(m.Path("images/disk.img"), os.O_RDWR, 0)
	testenv.Check(t, err)
	defer image.Close()
	if err := image.Truncate(size); err != nil {
		t.Skip("this file system has no such files:", err)
	}
	_, err = image.WriteAt(testenv.Noise(1, 700<<10), 300<<30+12345)
	testenv.Check(t, err)

	wantCopy := func(name string) {
		t.Helper()
		original, err := os.Open(image.Name())
		testenv.Check(t, err)
		defer original.Close()
		restored, err := os.Open(m.Path(name))
		testenv.Check(t, err)
		defer restored.Close()
		info, err := restored.Stat()
		testenv.Check(t, err)
		same, err := sparse.Equal(t.Context(), sparse.NewFile(original, size), sparse.NewFile(restored, info.Size()))
		if used := info.Sys().(*syscall.Stat_t).Blocks * 512; !same || used > 4<<20 {
			t.Errorf("%s takes %d bytes, and equals the original: %v (%v)", name, used, same, err)
		}
	}

	m.OK("backup", "create", "files", "images")
	m.OK("restore", "files", "--path", "images", "--destination", "restored")
	wantCopy("restored/disk.img")

	if first := m.OK("backup", "create", "volume", "images/disk.img", "--json").Backups()[0]; first.Stats.ChangedBlocks != size>>20 {
		t.Errorf("the first backup has %d new blocks", first.Stats.ChangedBlocks)
	}
	m.OK("export", "exported", "--path", "images/disk.img")
	wantCopy("exported/disk.img")

	// What the destination has where the volume has a hole must go.
	other, err := os.OpenFile(m.Path("exported/disk.img"), os.O_WRONLY, 0)
	testenv.Check(t, err)
	defer other.Close()
	_, err = other.WriteAt([]byte("written later"), 700<<30)
	testenv.Check(t, err)
	m.OK("restore", "volume", "--path", "images/disk.img", "--destination", "exported/disk.img", "--yes")
	wantCopy("exported/disk.img")
}
