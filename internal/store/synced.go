package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/blob/sharded"
)

// keyLister is a bucket or a container, whose objects may have slashes in their names.
type keyLister interface {
	blob.Storage
	listKeys(ctx context.Context, prefix string, visit func(blob.Metadata) error) error
}

// syncedFolder is a repository's directory that another tool has copied into a bucket.
// Its objects are named after the files, and new ones are named in the same way.
type syncedFolder struct {
	keyLister
	layout folderLayout
}

func (s syncedFolder) key(id blob.ID) blob.ID { return blob.ID(s.layout.fileOf(id)) }

func (s syncedFolder) GetBlob(ctx context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	return s.keyLister.GetBlob(ctx, s.key(id), offset, length, out)
}

func (s syncedFolder) GetMetadata(ctx context.Context, id blob.ID) (blob.Metadata, error) {
	stored, err := s.keyLister.GetMetadata(ctx, s.key(id))
	stored.BlobID = id
	return stored, err
}

func (s syncedFolder) PutBlob(ctx context.Context, id blob.ID, data blob.Bytes, opts blob.PutOptions) error {
	return s.keyLister.PutBlob(ctx, s.key(id), data, opts)
}

func (s syncedFolder) DeleteBlob(ctx context.Context, id blob.ID) error {
	return s.keyLister.DeleteBlob(ctx, s.key(id))
}

// ListBlobs asks by the first letter, which a blob and its key share in every layout.
func (s syncedFolder) ListBlobs(ctx context.Context, prefix blob.ID, visit func(blob.Metadata) error) error {
	return listSpanBySpan(prefix, visit, func(wanted nameFilter) (blobs []blob.Metadata, err error) {
		for _, letter := range firstLetters() {
			if !wanted.mayHave(letter) {
				continue
			}
			err := s.listKeys(ctx, string(letter), func(object blob.Metadata) error {
				if id, isBlob := s.layout.blobAt(string(object.BlobID)); isBlob && wanted.has(id) {
					blobs = append(blobs, blob.Metadata{BlobID: id, Length: object.Length, Timestamp: object.Timestamp})
				}
				return nil
			})
			if err != nil {
				return nil, err
			}
		}
		return blobs, nil
	})
}

// firstLetters are those of the names of our files.
func firstLetters() []blob.ID {
	letters := []blob.ID{blob.ID(flatKeyFileName[:1])}
	for _, rule := range fileNames {
		if rule.prefix != "" && !slices.Contains(letters, rule.prefix[:1]) {
			letters = append(letters, rule.prefix[:1])
		}
	}
	return letters
}

// syncedLayout is for a storage without a key file. If it is a bucket that holds a
// repository's directory, the result reads and writes that. Otherwise it is st itself.
func syncedLayout(ctx context.Context, st blob.Storage) (blob.Storage, error) {
	bucket, isBucket := st.(keyLister)
	if _, adapted := st.(syncedFolder); !isBucket || adapted {
		return st, nil
	}
	err := st.GetBlob(ctx, keyFileName, 0, wholeFile, new(outputBuffer))
	if errors.Is(err, blob.ErrBlobNotFound) {
		return st, nil
	} else if err != nil {
		return nil, err
	}
	// Many tools leave out hidden files.
	var text outputBuffer
	if err := st.GetBlob(ctx, sharded.ParametersFile, 0, wholeFile, &text); err != nil && !errors.Is(err, blob.ErrBlobNotFound) {
		return nil, err
	}
	found, err := findIndexKeys(ctx, bucket)
	if err != nil {
		return nil, err
	}
	fallback := standardLayout()
	if found == (indexSigns{}) {
		pack, err := findPackIn(ctx, bucket)
		if err != nil {
			return nil, err
		}
		fallback = layoutOfPack(pack, fallback)
	}
	layout, _, err := chooseLayout(text.Bytes(), found, fallback)
	if err != nil {
		return nil, fmt.Errorf("%s %w", sharded.ParametersFile, err)
	}
	return syncedFolder{bucket, layout}, nil
}

func findIndexKeys(ctx context.Context, bucket keyLister) (found indexSigns, err error) {
	err = bucket.listKeys(ctx, string(indexPrefix), func(object blob.Metadata) error {
		found.add(string(object.BlobID))
		return nil
	})
	return found, err
}

// findKeys is readKeys for a location that another tool may have filled. It replaces the
// back end if it has to. A repository that tidemark made there costs no further request.
func findKeys(ctx context.Context, st *storage, opts Options) (*keyring, error) {
	keys, err := readKeys(ctx, st, opts)
	bucket, isBucket := st.backend.(keyLister)
	if !errors.Is(err, ErrNoRepo) || !isBucket {
		return keys, err
	}
	adapted, errLayout := syncedLayout(ctx, bucket)
	if errLayout != nil {
		return nil, errLayout
	} else if _, found := adapted.(syncedFolder); found {
		st.backend = adapted
		return readKeys(ctx, st, opts)
	}
	return nil, cmp.Or(whyNoRepositoryIn(ctx, bucket), err)
}

// checkNoSyncedFiles refuses a bucket that holds a repository's directory. It returns
// blob.ErrBlobAlreadyExists for a key file.
func checkNoSyncedFiles(ctx context.Context, st blob.Storage) error {
	bucket, isBucket := st.(keyLister)
	if _, adapted := st.(syncedFolder); !isBucket || adapted {
		return nil
	}
	err := st.GetBlob(ctx, keyFileName, 0, wholeFile, new(outputBuffer))
	if err == nil {
		return blob.ErrBlobAlreadyExists
	} else if !errors.Is(err, blob.ErrBlobNotFound) {
		return err
	}
	found, err := findIndexKeys(ctx, bucket)
	if found.standard || found.short || found.other {
		return errOccupiedWithoutKey
	}
	return err
}
