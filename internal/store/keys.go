package store

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/format"
	"github.com/kopia/kopia/repo/hashing"

	"github.com/tidemark-backup/tidemark/internal/outcome"
)

// keyring holds a repository's keys. They never change, so the key file is read
// once, and a new passphrase does not disturb a process that is at work.
type keyring struct {
	*format.Manager
	file *keyFile
	// notes seals the notes in the storage, and records the parsed records in the cache.
	notes, records cipher.AEAD
	// outlived says that the storage's key file has another passphrase than file by now.
	outlived bool
}

// keyFile is the storage that kopia's format manager sees: one file, in memory.
//
// It drops kopia's optional second key file. Both are encrypted with the
// passphrase, so a crash between the two writes would leave a repository that no
// passphrase opens.
type keyFile struct {
	blob.Storage
	data []byte
}

func (f *keyFile) GetBlob(_ context.Context, id blob.ID, _, _ int64, out blob.OutputBuffer) error {
	if id != format.KopiaRepositoryBlobID || f.data == nil {
		return blob.ErrBlobNotFound
	}
	out.Reset()
	_, err := out.Write(f.data)
	return err
}

func (f *keyFile) PutBlob(_ context.Context, id blob.ID, data blob.Bytes, _ blob.PutOptions) error {
	if id != format.KopiaRepositoryBlobID {
		return nil
	}
	var written bytes.Buffer
	_, err := data.WriteTo(&written)
	f.data = written.Bytes()
	return err
}

// readKeys is the first request to a location, so it gives up early on one that
// does not answer.
func readKeys(ctx context.Context, st *storage, opts Options) (*keyring, error) {
	var (
		keys    *keyring
		tried   []byte
		refusal error
	)
	err := st.fetch(withFewRetries(ctx), format.KopiaRepositoryBlobID, 0, wholeFile, func(data []byte) error {
		// A garbled download looks like a wrong passphrase, and trying one is slow.
		if tried == nil || !bytes.Equal(data, tried) {
			tried = data
			keys, refusal = opts.Keys.unlock(ctx, data, opts.Passphrase)
		}
		return refusal
	})
	if !errors.Is(err, ErrDamaged) {
		return keys, err
	}
	if keys := readSpareKeys(ctx, st, opts.Passphrase, tried); keys != nil {
		return keys, nil
	}
	if keys := opts.Keys.outliving(tried); keys != nil && opts.OutlivePassphrase && errors.Is(err, format.ErrInvalidPassword) {
		return keys, nil
	}
	switch {
	case errors.Is(err, blob.ErrBlobNotFound):
		return nil, outcome.NoRepositoryThere.Errorf("%w", ErrNoRepo)
	case errors.Is(err, format.ErrInvalidPassword):
		return nil, fmt.Errorf("%w\nset TIDEMARK_PASSPHRASE or TIDEMARK_PASSPHRASE_FILE to the repository's passphrase", ErrPassphrase)
	case errors.Is(err, errForeignFormat):
		return nil, errForeignFormat
	}
	return nil, fmt.Errorf("%w\nput that file back from a copy", err)
}

var errForeignFormat = outcome.ForeignRepository.Errorf("this kopia repository is of a kind that tidemark does not write")

func unlockKeys(ctx context.Context, data []byte, passphrase string) (*keyring, error) {
	// kopia gets a clock that stands still, so that it never reads the key file again.
	file, opened := &keyFile{data: data}, time.Now()
	manager, err := format.NewManager(ctx, file, "", time.Minute, passphrase, func() time.Time { return opened })
	if err != nil {
		return nil, err
	}
	required, err := manager.RequiredFeatures(ctx)
	if err != nil {
		return nil, err
	}
	for _, feature := range required {
		if !slices.Contains([]string{"index-v1", "index-v2"}, string(feature.Feature)) {
			return nil, errForeignFormat
		}
	}
	if !manager.GetCachedMutableParameters().EpochParameters.Enabled || !manager.SupportsPasswordChange() {
		return nil, errForeignFormat
	}
	keys := &keyring{Manager: manager, file: file}
	keys.notes, err = keys.derive("tidemark notes")
	if err != nil {
		return nil, err
	}
	keys.records, err = keys.derive("tidemark record cache")
	return keys, err
}

func (k *keyring) derive(purpose string) (cipher.AEAD, error) {
	key, err := hkdf.Key(sha256.New, k.GetMasterKey(), k.UniqueID(), purpose, 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// repoID tells repositories apart in the cache.
func (k *keyring) repoID() string { return hex.EncodeToString(k.UniqueID()[:8]) }

// hash is the keyed hash that names contents and index files.
func (k *keyring) hash(data []byte) []byte { return hashBytes(k.HashFunc(), data) }

// encrypt and decrypt use a key that is derived from the hash of the plain text.
func (k *keyring) encrypt(plain, hash []byte) ([]byte, error) {
	return cryptBytes(k.Encryptor().Encrypt, plain, hash[len(hash)-aes.BlockSize:])
}

func (k *keyring) decrypt(sealed, hash []byte) ([]byte, error) {
	return cryptBytes(k.Encryptor().Decrypt, sealed, hash[len(hash)-aes.BlockSize:])
}

// authenticates reports whether the bytes of a pack have a content whole.
func (k *keyring) authenticates(pack []byte, info content.Info) bool {
	if endOf(info) > int64(len(pack)) {
		return false
	}
	hash := info.ContentID.Hash()
	return checkBytes(k.Encryptor().Decrypt, pack[info.PackOffset:endOf(info)], hash[len(hash)-aes.BlockSize:]) == nil
}

// hashInName returns the hash that ends the first part of the name of an index
// file or of a session's marker.
func hashInName(id blob.ID) []byte {
	head, _, _ := strings.Cut(string(id), "-")
	digits := strings.TrimPrefix(head[strings.LastIndexByte(head, '_')+1:], "s")
	hash, _ := hex.DecodeString(digits) // The name has matched a pattern.
	return hash
}

// ChangePassphrase wraps the repository's keys in a new passphrase. The keys
// themselves stay the same. It replaces one file, so after a crash either the
// old passphrase works or the new one.
func (r *Repo) ChangePassphrase(ctx context.Context, passphrase string) error {
	if err := r.checkWritable(); err != nil {
		return err
	}
	if err := r.Require(ctx, Write); err != nil {
		return err
	}
	err := r.keys.ChangePassword(ctx, passphrase)
	if err == nil {
		err = r.storage.putData(ctx, format.KopiaRepositoryBlobID, blobBytes(r.keys.file.data))
	}
	if err != nil {
		return fmt.Errorf("change the passphrase: %w", err)
	}
	return nil
}

// kopiaBytes wraps data, without copying, in the type in which kopia takes bytes.
// That type is in an internal package, so it can be inferred but not named.
func kopiaBytes[B any](data []byte) (wrapped B) {
	reflect.ValueOf(&wrapped).Elem().FieldByName("Slices").Set(reflect.ValueOf([][]byte{data}))
	return wrapped
}

func hashBytes[B any](hash func([]byte, B) []byte, data []byte) []byte {
	return hash(make([]byte, 0, hashing.MaxHashSize), kopiaBytes[B](data))
}

func cryptBytes[B, W any, PW interface {
	*W
	ToByteSlice() []byte
	Close()
}](crypt func(B, []byte, PW) error, data, iv []byte) ([]byte, error) {
	out := PW(new(W))
	defer out.Close()
	if err := crypt(kopiaBytes[B](data), iv, out); err != nil {
		return nil, err
	}
	return out.ToByteSlice(), nil
}

// checkBytes is cryptBytes without a copy of the result.
func checkBytes[B, W any, PW interface {
	*W
	Close()
}](crypt func(B, []byte, PW) error, data, iv []byte) error {
	out := PW(new(W))
	defer out.Close()
	return crypt(kopiaBytes[B](data), iv, out)
}
