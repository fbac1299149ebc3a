package store

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/compression"
	"github.com/kopia/kopia/repo/content"
)

// packer is kopia's content manager, used only to write and read the format of
// packs. It is shown no index and writes none, because it would decide by itself
// when to publish, refresh and trust its cache.
type packer struct {
	*content.WriteManager
	files *packerStorage
}

// packerStorage is the storage that a packer sees.
type packerStorage struct {
	// The back end serves only the methods that describe it.
	blob.Storage
	storage *storage

	mu     sync.Mutex
	marker blob.ID
	packs  []blob.ID
	// readFailure is the last read that failed, whose type kopia does not keep.
	readFailure error
}

func (r *Repo) newPacker(ctx context.Context) (*packer, error) {
	// kopia gets a clock that stands still, so that it starts nothing by itself.
	files, began := &packerStorage{Storage: r.storage.backend, storage: r.storage}, r.Now()
	shared, err := content.NewSharedManager(ctx, files, withEncryptionLimit(r.keys), nil, &content.ManagerOptions{TimeNow: func() time.Time { return began }}, nil, nil)
	if err != nil {
		return nil, err
	}
	owner, err := json.Marshal(r.options.machine.self())
	if err != nil {
		return nil, err
	}
	manager := content.NewWriteManager(ctx, shared, content.SessionOptions{SessionUser: kopiaIdentity, SessionHost: string(owner)}, "")
	manager.DisableIndexFlush(ctx)
	return &packer{manager, files}, nil
}

func (*packerStorage) ListBlobs(context.Context, blob.ID, func(blob.Metadata) error) error {
	return nil
}

func (*packerStorage) DeleteBlob(context.Context, blob.ID) error { return errors.ErrUnsupported }

func (p *packerStorage) PutBlob(ctx context.Context, id blob.ID, data blob.Bytes, _ blob.PutOptions) error {
	if err := p.storage.putData(ctx, id, data); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if kindOf(id) == markerFile {
		p.marker = id
	} else {
		p.packs = append(p.packs, id)
	}
	return nil
}

func (p *packerStorage) GetBlob(ctx context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	err := p.storage.call(ctx, func(ctx context.Context) error { return p.storage.backend.GetBlob(ctx, id, offset, length, out) })
	p.mu.Lock()
	defer p.mu.Unlock()
	p.readFailure = err
	return err
}

// written returns the session's marker, and the packs that are in the storage.
func (p *packerStorage) written() (marker blob.ID, packs []blob.ID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.marker, slices.Clip(p.packs)
}

// pack adds a content to a pack, which is uploaded once it is full.
func (p *packer) pack(ctx context.Context, prefix content.IDPrefix, data []byte, codec compression.HeaderID) (content.Info, error) {
	id, err := writeBytes(ctx, p.WriteContent, data, prefix, codec)
	if err != nil {
		return content.Info{}, p.explain(err)
	}
	return p.ContentInfo(ctx, id)
}

// explain returns the storage's own error, if there is one, instead of kopia's wrapping of it.
func (p *packer) explain(err error) error {
	if cause := p.files.storage.err(); err != nil && cause != nil {
		return cause
	}
	return err
}

func writeBytes[B any](
	ctx context.Context,
	write func(context.Context, B, content.IDPrefix, compression.HeaderID) (content.ID, error),
	data []byte, prefix content.IDPrefix, codec compression.HeaderID,
) (content.ID, error) {
	return write(ctx, kopiaBytes[B](data), prefix, codec)
}

// readTable returns the authenticated list of contents that ends each pack.
func (r *Repo) readTable(ctx context.Context, pack blob.Metadata) (table []content.Info, err error) {
	p, err := r.newPacker(ctx)
	if err != nil {
		return nil, err
	}
	err = confirmDamage(pack.BlobID, func() (err error) {
		table, err = p.RecoverIndexFromPackBlob(ctx, pack.BlobID, pack.Length, false)
		switch {
		case err == nil:
			return nil
		case p.files.readFailure != nil:
			return p.files.readFailure
		}
		return notAuthentic{err}
	})
	// kopia also lists the marks that were written along with the pack.
	return slices.DeleteFunc(table, func(info content.Info) bool { return info.PackBlobID != pack.BlobID }), err
}

// readMarker returns who opened a session, as far as its marker says.
func (r *Repo) readMarker(ctx context.Context, marker blob.ID) (owner process, err error) {
	err = r.storage.fetch(ctx, marker, 0, wholeFile, func(sealed []byte) error {
		plain, err := r.keys.decrypt(sealed, hashInName(marker))
		if err != nil {
			return err
		}
		var session content.SessionInfo
		if err := json.Unmarshal(plain, &session); err != nil {
			return err
		}
		_ = json.Unmarshal([]byte(session.Host), &owner) // Other programs write a plain name.
		return nil
	})
	return owner, err
}
