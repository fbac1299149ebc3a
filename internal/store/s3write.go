package store

import (
	"bytes"
	"context"
	"errors"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"github.com/kopia/kopia/repo/blob"
)

func (s *s3Storage) PutBlob(ctx context.Context, id blob.ID, data blob.Bytes, opts blob.PutOptions) error {
	switch {
	case !opts.SetModTime.IsZero():
		return blob.ErrSetTimeUnsupported
	case opts.HasRetentionOptions():
		return blob.ErrUnsupportedPutBlobOption
	}
	class := s.classOf(id)
	if err := s.proveClass(ctx, class); err != nil {
		return err
	}
	return s.put(ctx, id, data, class, opts)
}

// put retries too.
func (s *s3Storage) put(ctx context.Context, id blob.ID, data blob.Bytes, class types.StorageClass, opts blob.PutOptions) error {
	digest, err := contentMD5(data)
	if err != nil {
		return err
	}
	u := &s3Upload{bucket: s, id: id, data: data, digest: digest, class: class, conditional: opts.DoNotRecreate}
	err = withRetries(ctx, func() error {
		if opts.DoNotRecreate {
			return u.create(ctx)
		}
		return s.explain(u.send(ctx))
	})
	if err == nil && opts.GetModTime != nil {
		var stored blob.Metadata
		stored, err = s.GetMetadata(ctx, id)
		*opts.GetModTime = stored.Timestamp
	}
	return err
}

// s3Upload is one PutBlob, through all its attempts.
type s3Upload struct {
	bucket *s3Storage
	id     blob.ID
	data   blob.Bytes
	digest string
	class  types.StorageClass
	// conditional asks the server to refuse the write if the blob exists.
	conditional bool
	// mayHaveLanded is set once a write was sent and not plainly refused.
	mayHaveLanded bool
}

// send returns the SDK's error.
func (u *s3Upload) send(ctx context.Context) error {
	s := u.bucket
	body := u.data.Reader()
	defer body.Close()
	in := &s3.PutObjectInput{
		Bucket:        &s.location.Bucket,
		Key:           s.key(u.id),
		Body:          body,
		ContentLength: aws.Int64(int64(u.data.Length())),
		ContentMD5:    &u.digest,
		StorageClass:  u.class,
	}
	if u.conditional {
		in.IfNoneMatch = aws.String("*")
	}
	if s.lock != nil && needsLock(u.id) {
		lock := s.lock().forS3()
		in.ObjectLockMode, in.ObjectLockRetainUntilDate = types.ObjectLockMode(lock.Mode), lock.RetainUntilDate
	}
	reply, err := s.client.PutObject(ctx, in, unsignedPayload, oneAttempt)
	if err == nil && !fromS3(reply.ETag, nil, reply.ResultMetadata) {
		return badReplyf("the upload of %s got no receipt", u.id)
	}
	return err
}

// create writes the blob unless it exists. Some servers ignore the condition, so
// it looks before and after the write, which leaves only two writers that overlap
// unnoticed.
func (u *s3Upload) create(ctx context.Context) error {
	if err := u.readBack(ctx); !errors.Is(err, blob.ErrBlobNotFound) {
		return err
	}
	err := u.send(ctx)
	if u.conditional && (statusOf(err) == http.StatusNotImplemented || codeOf(err) == "NotImplemented") {
		u.conditional = false
		return u.create(ctx)
	}
	if statusOf(err) != http.StatusPreconditionFailed {
		u.mayHaveLanded = true
		if err != nil {
			return u.bucket.explain(err)
		}
	} else if !u.mayHaveLanded {
		return blob.ErrBlobAlreadyExists
	}
	err = u.readBack(ctx)
	if errors.Is(err, blob.ErrBlobNotFound) {
		return badReplyf("%s was written and cannot be read", u.id)
	}
	return err
}

// readBack returns nil if the stored blob is the one that this upload has sent.
func (u *s3Upload) readBack(ctx context.Context) error {
	var stored, sent bytes.Buffer
	if err := u.bucket.download(ctx, u.id, nil, byteRange{length: wholeFile}, &stored); err != nil {
		return err
	}
	if _, err := u.data.WriteTo(&sent); err != nil {
		return err
	}
	if !u.mayHaveLanded || !bytes.Equal(stored.Bytes(), sent.Bytes()) {
		return blob.ErrBlobAlreadyExists
	}
	return nil
}

func (s *s3Storage) DeleteBlob(ctx context.Context, id blob.ID) error {
	err := withRetries(ctx, func() error {
		reply, err := s.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.location.Bucket, Key: s.key(id)}, oneAttempt)
		if err != nil {
			return s.explain(err)
		}
		if raw, ok := awsmiddleware.GetRawResponse(reply.ResultMetadata).(*smithyhttp.Response); ok && raw.StatusCode == http.StatusNoContent {
			return nil
		}
		// S3 answers 204. A few servers answer 200, and so does a gateway that did nothing.
		if _, err := s.stat(ctx, id, nil); err != nil {
			return err
		}
		return badReplyf("%s is still there after its deletion", id)
	})
	if errors.Is(err, blob.ErrBlobNotFound) {
		return nil
	}
	return err
}
