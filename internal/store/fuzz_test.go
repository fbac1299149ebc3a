package store

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/kopia/kopia/repo/blob"
)

// FuzzRecords holds the catalog and the collector to one reading of a batch: the
// collector must not take a record for removed that the catalog lists.
func FuzzRecords(f *testing.F) {
	f.Add(`{"id":"a","labels":{"type":"tidemark-backup","format":"1","root":"k00"},"data":{}},{"id":"b","deleted":true}`)
	f.Add(`{"id":"s","labels":{"type":"snapshot"},"data":{"incomplete":"x","rootEntry":{"type":"d","obj":"k00"}}}`)
	f.Add(" {\"id\":\"a\"} ,\n\t{ \"id\" : \"b\" }\r\n, null ")
	f.Add(`{"id":"n","labels":{"type":"tidemark-backup","format":"2"}},null`)
	f.Fuzz(func(t *testing.T, entries string) {
		text := `{"entries":[` + entries + `]}`
		var packed bytes.Buffer
		zipper := gzip.NewWriter(&packed)
		if _, err := zipper.Write([]byte(text)); errors.Join(err, zipper.Close()) != nil {
			t.Fatal("cannot compress")
		}
		records, err := decodeBatch(packed.Bytes())
		if err != nil {
			return
		}
		ledger, err := decodeEntries(packed.Bytes(), interner[labels]{})
		if err != nil {
			return // Maintenance then frees nothing.
		}
		var list []json.RawMessage
		if json.Unmarshal([]byte("["+entries+"]"), &list) == nil {
			texts, err := textsOf(ledger)
			if err != nil || !slices.EqualFunc(texts, list, func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }) {
				t.Fatalf("a merge would copy %q: %v", texts, err)
			}
		}
		for record := range (batch{records: records}).all() {
			if strings.HasPrefix(string(record.Kind), kindPrefix) &&
				!slices.ContainsFunc(ledger, func(e *ledgerEntry) bool { return !e.Deleted && e.ID == record.ID && e.root == record.Root }) {
				t.Fatalf("the collector does not keep %+v", record)
			}
		}
	})
}

// FuzzBlobNames shows that no file is of two kinds, and that a copy which a person
// or a sync tool has made of one is foreign.
func FuzzBlobNames(f *testing.F) {
	hash := strings.Repeat("0f", 16)
	for _, name := range []string{
		"p" + hash + "-s1", "s" + hash + "-s1", "xn0_" + hash + "-s1-c1", "xr0_7_" + hash + "-s1-c1", "xe3", "xw17", "xw-1", "photos.zip",
		string(lockNote), string(condemnationPrefix) + hash[:24], string(probePrefix) + hash[:16], string(rosterPrefix) + "m" + hash,
	} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		for _, known := range fileNames {
			if rest, ok := strings.CutPrefix(name, string(known.prefix)); ok && known.rest().MatchString(rest) && known.kind != kindOf(blob.ID(name)) {
				t.Fatalf("%q is of several kinds", name)
			}
		}
		for _, copied := range []string{name + " (1)", name + ".bak", name + "\n", "._" + name} {
			if kindOf(blob.ID(copied)) != foreignFile {
				t.Fatalf("%q is taken for a file of the repository", copied)
			}
		}
	})
}
