package store_test

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestMetadataIsFetchedInSections(t *testing.T) {
	t.Parallel()
	const documents, each, sections = 1000, 10 << 10, 10
	server, ctx := testenv.StartS3(t), t.Context()
	gate := server.Gate(t)
	at := gate.Before(server.Bucket(t, "backups", false))
	testenv.Init(t, at)
	writing, noise := testenv.Open(t, at), testenv.Noise(1, documents*each)
	ids := make([]store.ObjectID, documents)
	for i := range ids {
		var err error
		ids[i], err = writing.NewWriter().Metadata(ctx, noise[i*each:][:each])
		testenv.Check(t, err)
	}
	testenv.Check(t, writing.Commit(ctx, nil, nil))

	var requests atomic.Int64
	gate.OnRequest(func(p *testenv.Passage) {
		if p.Method != http.MethodPut && strings.HasPrefix(p.Blob(), "q") {
			requests.Add(1)
		}
	})
	cache := t.TempDir()
	read := func(what string, step int, wantRequests int64) {
		t.Helper()
		repo, err := store.Open(ctx, at, store.Options{Passphrase: testenv.Passphrase, CacheDir: cache})
		testenv.Check(t, err)
		defer repo.Close(ctx)
		requests.Store(0)
		for i := 0; i < documents; i += step {
			if got, err := repo.ReadAll(ctx, ids[i]); !bytes.Equal(got, noise[i*each:][:each]) {
				t.Fatalf("%s: document %d came back wrong: %v", what, i, err)
			}
		}
		if got := requests.Load(); got != wantRequests {
			t.Errorf("%s took %d requests, want %d", what, got, wantRequests)
		}
	}

	read("two scattered documents", documents/2, 2)
	cached, _ := filepath.Glob(filepath.Join(cache, "*", "metadata", "*", "*"))
	var fetched int64
	for _, path := range cached {
		info, err := os.Stat(path)
		testenv.Check(t, err)
		fetched += info.Size()
	}
	if fetched != 2<<20 {
		t.Errorf("they fetched %d bytes, want two sections", fetched)
	}
	read("all documents", 1, sections-2)
	read("all documents again", 1, 0)
}
