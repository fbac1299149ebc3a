package drive

import (
	"fmt"
	"reflect"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAListedFileTakesUnder300Bytes(t *testing.T) {
	const files = 100_000
	before := liveHeap()
	l := &library{nodes: newNodeTable(0)}
	for i := range files {
		item := graph.DriveItem{
			ID: fmt.Sprintf("%034d", i), Name: fmt.Sprintf("Quarterly report %07d.docx", i),
			ETag: fmt.Sprintf("%044d", i), CTag: fmt.Sprintf("%046d", i),
			Parent: graph.ItemRef{ID: fmt.Sprintf("%034d", i/50)}, File: &graph.FileFacet{},
		}
		item.File.Hashes.QuickXor = fmt.Sprintf("%028d", i)
		l.put(&item)
	}
	each := (liveHeap() - before) / int64(l.nodes.len())
	t.Logf("%d bytes each", each)
	if each > 300 {
		t.Error("that is too much for a million files")
	}
}

func TestCompactingAFolderChangesNoNode(t *testing.T) {
	listing := func() (nodes []*node) {
		for i := range 9 {
			n := newNode(&graph.DriveItem{ID: fmt.Sprint("id", i), Name: fmt.Sprint("name", i*i), Size: new(int64(i))})
			if i%3 > 0 {
				n.link = &link{url: fmt.Sprint("url", i), eTag: fmt.Sprint("tag", i), listed: time.Unix(int64(i), 0)}
			}
			nodes = append(nodes, n)
		}
		return append(nodes, placeholderFolder("folder", "", "root", &extras{packageType: "oneNote"}))
	}
	got := listing()
	compact(got)
	if !reflect.DeepEqual(got, listing()) {
		t.Error("the copies differ")
	}
}

func TestHeldAddressesAreCappedAcrossDrives(t *testing.T) {
	service := New(nil, Options{})
	first, second := &links{service: service}, &links{service: service}
	item := &graph.DriveItem{DownloadURL: string(make([]byte, 1<<20))}
	held := 0
	for held < 100 && first.hold(item, item.Modified()) != nil {
		held++
	}
	if held != maxLinkBytes>>20-1 || second.hold(item, item.Modified()) != nil {
		t.Errorf("held %d addresses of 1 MiB, or another drive got more", held)
	}
	first.release()
	if second.hold(item, item.Modified()) == nil {
		t.Error("the allowance was not given back")
	}
}

// Among so many IDs, some twenty pairs share their short hash.
func TestATableTellsApartIDsWithOneHash(t *testing.T) {
	const ids = 400_000
	table := newNodeTable(0)
	named := func(i int, name string) *node {
		id := strconv.Itoa(i)
		return &node{text: id + name, idEnd: uint32(len(id)), nameEnd: uint32(len(id + name))}
	}
	for _, round := range []struct{ name, replaces string }{{"first", ""}, {"second", "first"}} {
		for i := range ids {
			n := named(i, round.name)
			if old := table.put(n); (old == nil) != (round.replaces == "") || old != nil && old.text != n.id()+round.replaces {
				t.Fatalf("%s replaced %+v", n.text, old)
			}
		}
	}
	visited := 0
	for id, n := range table.all() {
		if id != strconv.Itoa(visited) || n.name() != "second" || table.get(id) != n {
			t.Fatalf("place %d has %s", visited, n.text)
		}
		if visited == 0 {
			table.put(named(ids, "second"))
		}
		visited++
	}
	if visited != ids+1 || table.get("unknown") != nil {
		t.Errorf("visited %d nodes, and found %+v", visited, table.get("unknown"))
	}
}
