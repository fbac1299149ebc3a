package store

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/kopia/kopia/repo/content"
)

func TestNeedsKeepTheStrongestReasonWhetherSortedOrNot(t *testing.T) {
	const contents = 2 * fewNeeds
	random := rand.New(rand.NewPCG(19, 1))
	idOf := func(n int) content.ID {
		id, err := content.IDFromHash("", binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, uint64(n)), 0))
		if err != nil {
			t.Fatal(err)
		}
		return id
	}
	var got needs
	want := make([]need, contents)
	compare := func(step int) {
		for n := 0; n < contents; n += step {
			if reason := got.of(idOf(n)); reason != want[n] {
				t.Fatalf("content %d has the need %d, and should have %d", n, reason, want[n])
			}
		}
	}
	for range 2 * contents {
		n, reason := random.IntN(contents), byPending+need(random.IntN(int(byRecord)))
		got.add(idOf(n), reason)
		want[n] = max(want[n], reason)
	}
	if list := got[byRecord]; list.sorted == 0 || list.sorted == len(list.hashes) {
		t.Fatalf("%d of %d are sorted, and the test wants some of each", list.sorted, len(list.hashes))
	}
	compare(101)
	got.sort()
	compare(1)
}
