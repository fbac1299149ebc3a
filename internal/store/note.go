package store

import (
	"bytes"
	"context"
	"encoding/json"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/kopia/kopia/repo/blob"
)

// A note is a small encrypted document in a blob of its own, so reading it is
// one request and needs no index. Its key outlasts a change of passphrase.
const (
	maintenanceNote blob.ID = "tidemark.maintenance"
	lockNote        blob.ID = "tidemark.lock"
	extensionNote   blob.ID = "tidemark.extended"
	leaseNotes      blob.ID = "tidemark.lease."
	runningNotes    blob.ID = "tidemark.running."
)

// Notes from this length on are compressed. Those that the first release reads
// are all shorter.
const minCompressedNote = 2 << 10

// readNote returns ErrDamaged for a note that this repository's keys did not
// write. For one that is absent, the error is blob.ErrBlobNotFound as well.
func readNote[T any](ctx context.Context, r *Repo, id blob.ID) (note T, err error) {
	err = r.storage.fetch(ctx, id, 0, wholeFile, func(sealed []byte) (err error) {
		note, err = openNote[T](r.keys, id, sealed)
		return err
	})
	return note, err
}

func openNote[T any](keys *keyring, id blob.ID, sealed []byte) (note T, err error) {
	text, err := keys.notes.Open(nil, nil, sealed, []byte(id))
	if err != nil {
		return note, err
	}
	var plain io.Reader = bytes.NewReader(text)
	if unzipper, err := gzip.NewReader(bytes.NewReader(text)); err == nil {
		plain = unzipper
	}
	err = json.NewDecoder(plain).Decode(&note)
	return note, err
}

func writeNote[T any](ctx context.Context, r *Repo, id blob.ID, note T) error {
	sealed, err := sealNote(r.keys, id, note)
	if err != nil {
		return err
	}
	return r.storage.putNote(ctx, id, sealed)
}

func sealNote[T any](keys *keyring, id blob.ID, note T) (blobBytes, error) {
	text, err := json.Marshal(note)
	if err == nil && len(text) >= minCompressedNote {
		text, err = gzipped(text)
	}
	if err != nil {
		return nil, err
	}
	return keys.notes.Seal(nil, nil, text, []byte(id)), nil
}

func gzipped(text []byte) ([]byte, error) {
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	if _, err := zipper.Write(text); err != nil {
		return nil, err
	}
	err := zipper.Close()
	return packed.Bytes(), err
}
