package store_test

import (
	"io"
	"math/rand/v2"
	"testing"

	"github.com/kopia/kopia/repo/object"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// holed is content that is zeros but for some stretches. It counts the bytes that are read.
type holed struct {
	size, position, read int64
	data                 map[int64][]byte
}

func (h *holed) Read(p []byte) (int, error) {
	if h.position == h.size {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), h.size-h.position)]
	clear(p)
	for start, data := range h.data {
		if from, to := max(start, h.position), min(start+int64(len(data)), h.position+int64(len(p))); from < to {
			copy(p[from-h.position:], data[from-start:to-start])
		}
	}
	h.position, h.read = h.position+int64(len(p)), h.read+int64(len(p))
	return len(p), nil
}

func (h *holed) Hole() int64 {
	end := h.size
	for start, data := range h.data {
		if start+int64(len(data)) > h.position {
			end = min(end, max(start, h.position))
		}
	}
	return end - h.position
}

func (h *holed) Skip(n int64) error {
	h.position += n
	return nil
}

func (h holed) anew() *holed { return &holed{size: h.size, data: h.data} }

const (
	longZeros = 64 << 20
	zeroBlock = 1 << 20
)

func TestHoles(t *testing.T) {
	t.Parallel()
	repo, ctx := testenv.Repo(t), t.Context()
	stream := func(t *testing.T, content io.Reader, blockSize int) (store.Piece, int64) {
		t.Helper()
		w := repo.NewWriter()
		whole, err := w.Stream(ctx, content, blockSize)
		testenv.Check(t, err)
		return whole, w.Added()
	}
	wantContent := func(t *testing.T, id store.ObjectID, want io.Reader) {
		t.Helper()
		got, err := repo.Open(ctx, id)
		testenv.Check(t, err)
		defer got.Close()
		if same, err := sparse.Equal(ctx, got, want); !same {
			t.Errorf("the stored content differs: %v", err)
		}
	}
	unaware := func(r io.Reader) io.Reader { return struct{ io.Reader }{r} }

	t.Run("are stored like zeros that were read", func(t *testing.T) {
		source := rand.NewChaCha8([32]byte{1})
		random := rand.New(source)
		for _, blockSize := range []int{0, 0, 0, store.MinBlockSize, zeroBlock, store.MaxBlockSize} {
			content := holed{size: 3*longZeros + random.Int64N(2)*random.Int64N(longZeros), data: map[int64][]byte{}}
			for start := random.Int64N(longZeros); start < content.size; start += 1<<20 + random.Int64N(3*longZeros) {
				content.data[start] = make([]byte, min(1+random.Int64N(1<<20), content.size-start))
				_, _ = source.Read(content.data[start])
			}
			skipped, _ := stream(t, content.anew(), blockSize)
			if read, _ := stream(t, unaware(content.anew()), blockSize); skipped != read || read.Length != content.size {
				t.Errorf("with blocks of %d bytes, %d bytes became %v when skipped and %v when read", blockSize, content.size, skipped, read)
			}
			wantContent(t, skipped.Object, content.anew())
			wantContent(t, skipped.Object, unaware(content.anew()))
		}
	})

	t.Run("are read by plain kopia", func(t *testing.T) {
		content := holed{size: longZeros + 3<<20, data: map[int64][]byte{longZeros + 2<<20: []byte("the end")}}
		whole, _ := stream(t, content.anew(), 0)
		testenv.Check(t, repo.Commit(ctx, nil, nil))
		id, err := object.ParseID(string(whole.Object))
		testenv.Check(t, err)
		got, err := testenv.PlainKopia(t, repo.Location()).OpenObject(ctx, id)
		testenv.Check(t, err)
		defer got.Close()
		if same, err := sparse.Equal(ctx, got, content.anew()); !same {
			t.Errorf("the stored content differs: %v", err)
		}
		ids, err := repo.ObjectsOf(ctx, content.anew())
		if err != nil || len(ids) != 2 || ids[0] != whole.Object {
			t.Errorf("its IDs are %v (%v), want %s and that of earlier releases", ids, err, whole.Object)
		}
	})

	t.Run("cost little in a terabyte", func(t *testing.T) {
		for _, blockSize := range []int{0, zeroBlock} {
			content := &holed{size: 1 << 40, data: map[int64][]byte{300 << 30: []byte("a sample")}}
			whole, added := stream(t, content, blockSize)
			if content.read > 8<<20 || added > 512<<10 {
				t.Errorf("with blocks of %d bytes, %d bytes were read and %d stored", blockSize, content.read, added)
			}
			compared := content.anew()
			wantContent(t, whole.Object, compared)
			if compared.read > 8<<20 {
				t.Errorf("comparing it read %d bytes", compared.read)
			}
		}
	})

	t.Run("count as blocks", func(t *testing.T) {
		const size, blocks = 1 << 40, 1 << 20
		empty, _ := stream(t, &holed{size: size}, zeroBlock)
		written, added := stream(t, &holed{size: size, data: map[int64][]byte{5 << 30: {1}, 900<<30 - 1: {2, 3}}}, zeroBlock)
		if added > 64<<10 {
			t.Errorf("three changed blocks added %d bytes", added)
		}
		longer, _ := stream(t, &holed{size: size + 1}, zeroBlock)
		short, _ := stream(t, &holed{size: 10}, zeroBlock)
		for _, c := range []struct {
			earlier, later store.ObjectID
			want           int64
		}{
			{"", empty.Object, blocks}, {empty.Object, empty.Object, 0}, {empty.Object, written.Object, 3}, {written.Object, empty.Object, 3},
			{empty.Object, longer.Object, 1}, {longer.Object, empty.Object, 0}, {"", short.Object, 1}, {short.Object, empty.Object, blocks},
		} {
			if got, err := repo.ChangedBlocks(ctx, c.earlier, c.later, zeroBlock); got != c.want || err != nil {
				t.Errorf("from %q to %q: %d changed blocks (%v), want %d", c.earlier, c.later, got, err, c.want)
			}
		}
	})
}
