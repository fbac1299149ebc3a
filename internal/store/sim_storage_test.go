package store_test

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

// bucket is a storage in memory that remembers what it has held, for stale listings.
type bucket struct {
	files   map[blob.ID]*version
	history []*version
}

type version struct {
	blob.Metadata
	data []byte
	// ended is when it was replaced or deleted, or zero.
	born, ended time.Duration
}

func (b *bucket) put(id blob.ID, data []byte, now time.Duration) {
	b.remove(id, now)
	b.files[id] = &version{Metadata: blob.Metadata{BlobID: id, Length: int64(len(data)), Timestamp: simStart.Add(now)}, data: data, born: now}
	b.history = append(b.history, b.files[id])
}

func (b *bucket) remove(id blob.ID, now time.Duration) {
	if old := b.files[id]; old != nil {
		old.ended, old.data = now, nil
		delete(b.files, id)
	}
}

// clone returns a bucket with the same files, and no history.
func (b *bucket) clone() *bucket {
	twin := &bucket{files: make(map[blob.ID]*version, len(b.files))}
	for id, file := range b.files {
		twin.files[id] = new(*file)
	}
	return twin
}

func sortedListing(versions []*version, prefix blob.ID) (files []blob.Metadata) {
	for _, v := range versions {
		if strings.HasPrefix(string(v.BlobID), string(prefix)) {
			files = append(files, v.Metadata)
		}
	}
	slices.SortFunc(files, func(a, b blob.Metadata) int { return strings.Compare(string(a.BlobID), string(b.BlobID)) })
	return files
}

func (b *bucket) list(prefix blob.ID) []blob.Metadata {
	return sortedListing(slices.Collect(maps.Values(b.files)), prefix)
}

func (b *bucket) listAsOf(prefix blob.ID, then time.Duration) []blob.Metadata {
	return sortedListing(slices.DeleteFunc(slices.Clone(b.history), func(v *version) bool {
		return v.born > then || v.ended != 0 && v.ended <= then
	}), prefix)
}

var errStorageFailed = errors.New("the storage failed")

// The methods below make each simProcess a back end, which meets its own faults.

func (*simProcess) DisplayName() string { return "simulated" }

func (*simProcess) ExtendBlobRetention(context.Context, blob.ID, blob.ExtendOptions) error {
	return errors.ErrUnsupported
}

func (p *simProcess) PutBlob(_ context.Context, id blob.ID, data blob.Bytes, _ blob.PutOptions) error {
	var content bytes.Buffer
	if _, err := data.WriteTo(&content); err != nil {
		return err
	}
	return p.change("put", id, func() { p.world.bucket.put(id, content.Bytes(), p.world.now) })
}

func (p *simProcess) DeleteBlob(_ context.Context, id blob.ID) error {
	return p.change("delete", id, func() { p.world.bucket.remove(id, p.world.now) })
}

func (p *simProcess) change(verb string, id blob.ID, apply func()) error {
	return p.call(verb, id, func(c *call) error {
		w := p.world
		land := func() {
			apply()
			w.changed(p, verb, id)
		}
		landLate := func() {
			p.lateWrites.Add(1)
			w.after(c.delay(), func() {
				p.lateWrites.Add(-1)
				land()
			})
		}
		switch {
		case c.meets(landsLate):
			landLate()
			return errStorageFailed
		case c.meets(landsTwice):
			// The client gave up on its first attempt, and the second one succeeded.
			land()
			landLate()
			return nil
		case c.meets(losesReply):
			land()
			return errStorageFailed
		}
		land()
		return nil
	})
}

func (p *simProcess) GetMetadata(_ context.Context, id blob.ID) (found blob.Metadata, err error) {
	err = p.call("stat", id, func(c *call) error {
		file := p.world.bucket.files[id]
		if c.misses() {
			return blob.ErrBlobNotFound
		}
		found = file.Metadata
		return nil
	})
	return found, err
}

func (p *simProcess) GetBlob(_ context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	return p.call("get", id, func(c *call) error {
		file := p.world.bucket.files[id]
		if c.misses() {
			return blob.ErrBlobNotFound
		}
		data := file.data
		if length >= 0 {
			if offset < 0 || offset+length > file.Length {
				return blob.ErrInvalidRange
			}
			data = data[offset : offset+length]
		}
		if len(data) > 0 && c.isUnder(wrongBytes) {
			data = garble(&c.random, data, length < 0)
		}
		out.Reset()
		_, err := out.Write(data)
		return err
	})
}

func (p *simProcess) ListBlobs(_ context.Context, prefix blob.ID, visit func(blob.Metadata) error) error {
	var files []blob.Metadata
	err := p.call("list", prefix, func(c *call) error {
		w := p.world
		switch {
		case c.isUnder(emptyListing):
		case c.isUnder(staleListing):
			files = w.bucket.listAsOf(prefix, w.now-c.delay().longest)
		default:
			files = w.bucket.list(prefix)
			if len(files) > 0 && c.meets(pausesInListing) {
				// The second page shows a later moment than the first.
				files = files[:1+c.random.IntN(len(files))]
				p.pause(c.delay())
				files = append(files, slices.DeleteFunc(w.bucket.list(prefix), func(file blob.Metadata) bool { return file.BlobID <= files[len(files)-1].BlobID })...)
			}
		}
		return nil
	})
	for i := 0; err == nil && i < len(files); i++ {
		err = visit(files[i])
	}
	return err
}
