package e2e

import (
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// emptyListing is well formed, so only what is known of the repository gives it away.
func emptyListing(p *testenv.Passage) string {
	return `<?xml version="1.0" encoding="UTF-8"?><ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/"><Name>field</Name>` +
		`<Prefix>` + p.URL.Query().Get("prefix") + `</Prefix><KeyCount>0</KeyCount><IsTruncated>false</IsTruncated></ListBucketResult>`
}

func isListing(p *testenv.Passage) bool { return p.URL.Query().Has("list-type") }

func isPack(p *testenv.Passage) bool {
	return !isListing(p) && strings.ContainsAny(p.Blob()[:1], "pq")
}

func TestOneFalseListingMakesMaintenanceDeleteNothing(t *testing.T) {
	f := newField(t, 2)
	made := f.threeBackups()
	eachTurn(t, 5, testenv.Sample[int64](3, 1), func(t *testing.T, n int64) bool {
		f := f.copyFor(t)
		gate := f.server.Gate(t)
		m := machineAt(t, gate.Before(f.at))
		var listings atomic.Int64
		gate.OnRequest(func(p *testenv.Passage) {
			if !isListing(p) {
				return
			}
			// A reply that is no listing is asked for again, so one run meets all three.
			lies := []string{"", "<html><body><h1>Please sign in</h1></body></html>", emptyListing(p)}
			if i := listings.Add(1) - n; i >= 0 && i < int64(len(lies)) {
				p.Answer(testenv.Reply{Status: http.StatusOK, Body: []byte(lies[i])})
			}
		})
		m.OK("repo", "maintenance", "--now", "--yes")
		newAuditor(t, f.at).wantExactly(made)
		return listings.Load() >= n
	})
}

func TestAnIndexThatAlwaysListsAsEmptyIsAnErrorAndNotAnEmptyRepository(t *testing.T) {
	f := newField(t, 2)
	made := f.threeBackups()
	before, gate := f.server.Objects(t, f.at), f.server.Gate(t)
	gate.OnRequest(func(p *testenv.Passage) {
		if isListing(p) {
			p.Answer(testenv.Reply{Status: http.StatusOK, Body: []byte(emptyListing(p))})
		}
	})
	// Each waits some seconds for the listing to catch up.
	var commands []*testenv.Running
	for _, args := range []string{"repo maintenance", "repo maintenance --now --yes", "repo verify", "repo verify --repair", "backup list"} {
		commands = append(commands, machineAt(t, gate.Before(f.at)).Start(strings.Fields(args)...))
	}
	for _, command := range commands {
		command.Result().Want(1, "list of files is incomplete")
	}
	if after := f.server.Objects(t, f.at); !maps.Equal(before, after) {
		t.Errorf("the bucket had %v and has %v", before, after)
	}
	newAuditor(t, f.at).wantExactly(made)
}

func TestOneBadDownloadMakesARepairMarkNothing(t *testing.T) {
	f := newField(t, 2)
	made, gate := f.threeBackups(), f.server.Gate(t)
	garble := func(p *testenv.Passage) {
		reply := p.Fetch()
		for i := 0; reply.Status < http.StatusMultipleChoices && i < len(reply.Body); i++ {
			reply.Body[i] ^= 0x55
		}
		p.Answer(reply)
	}
	for name, spoil := range map[string]func(*testenv.Passage){
		"garbled":   garble,
		"not found": func(p *testenv.Passage) { p.Refuse(http.StatusNotFound, "NoSuchKey") },
	} {
		t.Run(name, func(t *testing.T) {
			m := machineAt(t, gate.Before(f.at))
			// Every other download of each part of a file goes wrong, from the first or from the second.
			for parity := range 2 {
				var (
					spoiled   atomic.Int64
					downloads sync.Map
				)
				gate.OnRequest(func(p *testenv.Passage) {
					if p.Method != http.MethodGet || isListing(p) {
						return
					}
					count, _ := downloads.LoadOrStore(p.Blob()+p.Header.Get("Range"), new(atomic.Int64))
					if count.(*atomic.Int64).Add(1)%2 == int64(parity) {
						spoiled.Add(1)
						spoil(p)
					}
				})
				var v engine.Verification
				m.OK("repo", "verify", "--repair", "--read-data", "--json").Decode(&v)
				if v.Repaired || v.Backups != len(made) || spoiled.Load() < 6 {
					t.Fatalf("after %d bad downloads: %+v", spoiled.Load(), v)
				}
			}
			newAuditor(t, f.at).wantExactly(made)
		})
	}
}
