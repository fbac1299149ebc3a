//go:build linux

package bench

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// tool is a backup program with a new repository in a directory, at its defaults.
type tool struct {
	backUp func(path string) cost
	// restore puts the newest backup of path into a new directory.
	restore func(path, into string) cost
}

func newTidemark(b *testing.B, m *testenv.Machine, source string) tool {
	stored := dirSize(b, m.InitLocal().Path)
	return tool{
		backUp: func(path string) cost {
			return growing(stored, func() cost { return tidemark(b, m, "backup", "create", source, path) })
		},
		restore: func(path, into string) cost {
			return tidemark(b, m, "restore", source, "--path", path, "--destination", into)
		},
	}
}

func newRestic(b *testing.B, m *testenv.Machine) tool {
	m = m.With("RESTIC_REPOSITORY="+m.Path("restic"), "RESTIC_PASSWORD="+testenv.Passphrase)
	run := func(args ...string) cost { return measureAs(b, m, "", testenv.Program(b, "restic"), args...) }
	run("init")
	return tool{
		backUp: func(path string) cost {
			return growing(dirSize(b, m.Path("restic")), func() cost { return run("backup", "--quiet", path) })
		},
		restore: func(_, into string) cost { return run("restore", "latest", "--quiet", "--target", into) },
	}
}

func newKopia(b *testing.B, m *testenv.Machine) tool {
	m = m.With("KOPIA_PASSWORD="+testenv.Passphrase, "KOPIA_CHECK_FOR_UPDATES=false")
	run := func(args ...string) cost {
		return measureAs(b, m, "", testenv.Program(b, "kopia"), append([]string{"--no-progress"}, args...)...)
	}
	run("repository", "create", "filesystem", "--path", m.Path("kopia"), "--no-check-for-updates")
	return tool{
		backUp:  func(path string) cost { return run("snapshot", "create", path) },
		restore: func(path, into string) cost { return run("restore", path, into, "--snapshot-time", "latest") },
	}
}

// warm reads a tree, so that no tool pays for the disk on behalf of the next.
func warm(b *testing.B, dir string) {
	testenv.Check(b, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			_, err = os.ReadFile(path)
		}
		return err
	}))
}

func BenchmarkLocalTree(b *testing.B) {
	tree := b.TempDir()
	files, large := sized(100_000, 5000), sized[int64](512*mib, 64*mib)
	small := testenv.Noise(1, files*smallFile)
	for i := range files {
		dir := fmt.Sprintf("%s/d%02d/d%02d", tree, i/perFolder/100, i/perFolder%100)
		testenv.Check(b, errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(fmt.Sprintf("%s/%d.dat", dir, i), small[i*smallFile:][:smallFile], 0o644)))
	}
	testenv.Check(b, os.WriteFile(tree+"/large.bin", testenv.Noise(2, int(large)), 0o644))
	// tidemark reads a file again if it was written just before the last backup.
	time.Sleep(3 * time.Second)

	// The tools take turns, so that a change in the machine's pace hits them alike.
	var costs [3][3][]cost
	for range sized(3, 1) {
		m := testenv.NewMachine(b)
		tools := []tool{newTidemark(b, m, "files"), newRestic(b, m), newKopia(b, m)}
		// An unchanged run is so short that it takes more of them to tell.
		for run := range 1 + repeats {
			step := min(run, 1)
			for i, t := range tools {
				warm(b, tree)
				costs[step][i] = append(costs[step][i], t.backUp(tree))
			}
		}
		for i, t := range tools {
			costs[2][i] = append(costs[2][i], t.restore(tree, m.Path(fmt.Sprint("restored", i))))
		}
	}
	for step, work := range []string{"first backup", "unchanged run", "restore"} {
		ours, restic, kopia := medianOf(costs[step][0]), medianOf(costs[step][1]), medianOf(costs[step][2])
		leadOverKopia := []float64{1, 1.5, 1}[step]
		results.add(b, fmt.Sprintf("Local tree of %s files and one of %s: %s", comma(files), size(large), work),
			fmt.Sprintf("%v. restic: %v. kopia: %v", ours, restic, kopia),
			atLeast("times as fast as restic", restic.over(ours), 1), atLeast("as kopia", kopia.over(ours), leadOverKopia))
	}
}

func BenchmarkInsertion(b *testing.B) {
	m := testenv.NewMachine(b)
	data, positions := testenv.Noise(3, sized(512*mib, 64*mib)), sized(20, 5)
	tools := []tool{newTidemark(b, m, "files"), newRestic(b, m)}
	random := rand.New(rand.NewPCG(1, 2))
	var costs [2][]cost
	for i := range positions + 1 {
		if i > 0 {
			data = slices.Insert(data, random.IntN(len(data)), testenv.Noise(byte(10+i), 100)...)
		}
		m.Write("data/large.bin", string(data))
		for j, t := range tools {
			costs[j] = append(costs[j], t.backUp("data"))
		}
	}
	ours, restic := medianOf(costs[0][1:]), medianOf(costs[1][1:])
	results.add(b, fmt.Sprintf("100 bytes inserted in a file of %s, median of %d positions", size(int64(len(data))), positions),
		fmt.Sprintf("Adds %s in %v. restic adds %s in %v", size(ours.Added), ours, size(restic.Added), restic),
		atMost("share of what restic adds", float64(ours.Added)/float64(restic.Added), 0.5))
}

func BenchmarkVolume(b *testing.B) {
	m := testenv.NewMachine(b)
	blocks := sized(2048, 256)
	testenv.Check(b, os.WriteFile(m.Path("disk.img"), testenv.Noise(4, blocks*mib), 0o600))
	image, err := os.OpenFile(m.Path("disk.img"), os.O_WRONLY, 0)
	testenv.Check(b, err)
	defer image.Close()

	tools := []tool{newTidemark(b, m, "volume"), newRestic(b, m)}
	random := rand.New(rand.NewPCG(3, 4))
	var costs [2][]cost
	for round := range 4 {
		changed := testenv.Noise(byte(40+round), (blocks/100+1)*mib)
		for i, block := range random.Perm(blocks)[:blocks/100+1] {
			_, err := image.WriteAt(changed[i*mib:][:mib], int64(block)*mib)
			testenv.Check(b, err)
		}
		for j, t := range tools {
			costs[j] = append(costs[j], t.backUp("disk.img"))
		}
	}
	ours, restic := medianOf(costs[0][1:]), medianOf(costs[1][1:])
	results.add(b, "A volume of "+size(int64(blocks)*mib)+" with 1% of its blocks changed",
		fmt.Sprintf("%v, adds %s. restic: %v, adds %s", ours, size(ours.Added), restic, size(restic.Added)),
		atLeast("times as fast", restic.over(ours), 1.5))
}
