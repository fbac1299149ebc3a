package store

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"net/http"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	azblob "github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/kopia/kopia/repo/blob"
)

func (s *azureStorage) PutBlob(ctx context.Context, id blob.ID, data blob.Bytes, opts blob.PutOptions) error {
	switch {
	case !opts.SetModTime.IsZero():
		return blob.ErrSetTimeUnsupported
	case opts.HasRetentionOptions():
		return blob.ErrUnsupportedPutBlobOption
	}
	digest := md5.New()
	if _, err := data.WriteTo(digest); err != nil {
		return err
	}
	u := &azureUpload{container: s, id: id, data: data, digest: digest.Sum(nil)}
	err := withRetries(ctx, func() error {
		if opts.DoNotRecreate {
			return u.create(ctx)
		}
		return s.explain(u.send(ctx, nil))
	})
	if err == nil && opts.GetModTime != nil {
		var stored blob.Metadata
		stored, err = s.GetMetadata(ctx, id)
		*opts.GetModTime = stored.Timestamp
	}
	return err
}

// azureUpload is one PutBlob, through all its attempts.
type azureUpload struct {
	container *azureStorage
	id        blob.ID
	data      blob.Bytes
	digest    []byte
	// mayHaveLanded is set once a write was sent and not plainly refused.
	mayHaveLanded bool
}

// send returns the SDK's error.
func (u *azureUpload) send(ctx context.Context, condition *azblob.ModifiedAccessConditions) error {
	options := &blockblob.UploadOptions{
		TransactionalValidation: azblob.TransferValidationTypeMD5(u.digest),
		AccessConditions:        &azblob.AccessConditions{ModifiedAccessConditions: condition},
	}
	if u.container.lock != nil && needsLock(u.id) {
		lock := u.container.lock()
		options.ImmutabilityPolicyMode, options.ImmutabilityPolicyExpiryTime = lock.azureMode(), &lock.until
	}
	return u.container.upload(ctx, u.id, u.data, options)
}

// upload returns the SDK's error.
func (s *azureStorage) upload(ctx context.Context, id blob.ID, data blob.Bytes, options *blockblob.UploadOptions) error {
	body := data.Reader()
	defer body.Close()
	reply, err := s.blob(id).Upload(ctx, body, options)
	if err == nil && reply.ETag == nil {
		return badReplyf("the upload of %s got no receipt", id)
	}
	return err
}

// create writes the blob unless it exists.
func (u *azureUpload) create(ctx context.Context) error {
	s, client := u.container, u.container.blob(u.id)
	condition := &azblob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)}
	switch stored, err := s.stat(ctx, client); {
	case errors.Is(err, errMarkedDeleted) && stored.ETag != nil:
		condition = &azblob.ModifiedAccessConditions{IfMatch: stored.ETag}
	case err == nil:
		return u.readBack(ctx)
	case !errors.Is(err, blob.ErrBlobNotFound):
		return err
	}
	err := u.send(ctx, condition)
	if bloberror.HasCode(err, bloberror.BlobAlreadyExists) || azureStatus(err) == http.StatusPreconditionFailed {
		return u.readBack(ctx)
	}
	u.mayHaveLanded = true
	return s.explain(err)
}

// readBack returns nil if the blob that exists is the one that an earlier attempt has sent.
func (u *azureUpload) readBack(ctx context.Context) error {
	if !u.mayHaveLanded {
		return blob.ErrBlobAlreadyExists
	}
	var stored, sent bytes.Buffer
	err := u.container.download(ctx, u.container.blob(u.id), byteRange{length: wholeFile}, &stored)
	if errors.Is(err, blob.ErrBlobNotFound) {
		return badReplyf("%s exists and cannot be read", u.id)
	} else if err != nil {
		return err
	}
	if _, err := u.data.WriteTo(&sent); err != nil {
		return err
	}
	if !bytes.Equal(stored.Bytes(), sent.Bytes()) {
		return blob.ErrBlobAlreadyExists
	}
	return nil
}

// deletionMark is the content type of an empty blob that stands for a deleted one, as
// a delete marker does in S3. In an account with versions, it is written over a blob
// just before its deletion. Azure refuses to delete a locked blob and allows that, and
// the mark's version tells when the blob was deleted, which Azure does not record.
//
// A mark that a crash has left behind counts as absent.
const deletionMark = "application/x-tidemark-deleted"

func isDeletionMark(contentType *string) bool { return valueOf(contentType) == deletionMark }

func (s *azureStorage) DeleteBlob(ctx context.Context, id blob.ID) error {
	return ignoreNotFound(withRetries(ctx, func() error { return s.explain(s.remove(ctx, id)) }))
}

// remove returns the SDK's error.
func (s *azureStorage) remove(ctx context.Context, id blob.ID) error {
	client := s.blob(id)
	if !s.transport.sawVersions.Load() {
		if _, err := client.Delete(ctx, nil); !bloberror.HasCode(err, bloberror.BlobImmutableDueToPolicy) {
			return err
		}
	}
	mark := &blockblob.UploadOptions{HTTPHeaders: &azblob.HTTPHeaders{BlobContentType: new(deletionMark)}}
	if err := s.upload(ctx, id, blobBytes(nil), mark); err != nil {
		return err
	}
	if _, err := client.Delete(ctx, nil); !bloberror.HasCode(err, bloberror.BlobImmutableDueToPolicy) {
		return err
	}
	// The mark has got the container's default policy. One of its own can be taken off.
	mark.ImmutabilityPolicyMode, mark.ImmutabilityPolicyExpiryTime = new(azblob.ImmutabilityPolicySettingUnlocked), new(time.Now().Add(time.Hour))
	if err := s.upload(ctx, id, blobBytes(nil), mark); err != nil {
		return err
	}
	if _, err := client.DeleteImmutabilityPolicy(ctx, nil); err != nil {
		return err
	}
	_, err := client.Delete(ctx, nil)
	return err
}
