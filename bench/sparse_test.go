//go:build linux

package bench

import (
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// writeSparse makes an image with some stretches of 64 KiB at random places.
func writeSparse(b *testing.B, m *testenv.Machine, name string, size int64, stretches int) {
	const stretch = 64 * kib
	m.Write(name, "")
	image, err := os.OpenFile(m.Path(name), os.O_WRONLY, 0)
	testenv.Check(b, err)
	defer image.Close()
	testenv.Check(b, image.Truncate(size))
	random, data := rand.New(rand.NewPCG(5, 6)), testenv.Noise(5, stretches*stretch)
	for i := range stretches {
		_, err := image.WriteAt(data[i*stretch:][:stretch], random.Int64N(size/stretch)*stretch)
		testenv.Check(b, err)
	}
}

func BenchmarkSparse(b *testing.B) {
	large := sized[int64](1024*gib, 64*gib)

	b.Run("empty", func(b *testing.B) {
		// Each backup is the first of its repository, and the sizes take turns.
		var costs [2][]cost
		for range repeats {
			for i, length := range []int64{gib, large} {
				m := testenv.NewMachine(b)
				writeSparse(b, m, "disk.img", length, 0)
				costs[i] = append(costs[i], newTidemark(b, m, "volume").backUp("disk.img"))
			}
		}
		small, big := medianOf(costs[0]), medianOf(costs[1])
		results.add(b, "An empty sparse image of "+size(large), fmt.Sprintf("%v, adds %s. Of 1 GiB: %v", big, size(big.Added), small),
			atMost("time ratio", big.over(small), 3))
	})

	for _, c := range []struct{ source, path string }{{"volume", "images/disk.img"}, {"files", "images"}} {
		b.Run(c.source, func(b *testing.B) {
			m, stretches := testenv.NewMachine(b), sized(1000, 100)
			writeSparse(b, m, "images/disk.img", large, stretches)
			t := newTidemark(b, m, c.source)
			first, again := t.backUp(c.path), t.backUp(c.path)
			results.add(b, fmt.Sprintf("A sparse image of %s with %s stretches of 64 KiB, backed up as `%s`", size(large), comma(stretches), c.source),
				fmt.Sprintf("First backup %v, adds %s. Again %v. Restore %v. Export %v. `repo verify --read-data` %v. Maintenance %v",
					first, size(first.Added), again, t.restore(c.path, "restored"), tidemark(b, m, "export", "exported", "--path", c.path),
					tidemark(b, m, "repo", "verify", "--read-data"), tidemark(b, m, "repo", "maintenance", "--now", "--yes")))
		})
	}
}
