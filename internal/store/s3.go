package store

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	"github.com/kopia/kopia/repo/blob"
)

// s3Storage is kopia's storage on the AWS SDK, whose credential chain has
// profiles, single sign-on, web identity and refresh. The objects are laid out
// as kopia's own S3 storage expects.
//
// Each exported method retries. The methods that they call make one attempt.
type s3Storage struct {
	backend
	client   *s3.Client
	location Location
	prefix   string
	// lock, if set, says how to lock an object that is written now.
	lock func() retention
	// classProven is set once an object of the location's storage class has been read back.
	classProven bool
	proving     sync.Mutex
}

func (s *s3Storage) DisplayName() string { return s.location.String() }

func (s *s3Storage) key(id blob.ID) *string { return aws.String(s.prefix + string(id)) }

func (s *s3Storage) GetBlob(ctx context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	return s.getVersion(ctx, id, nil, offset, length, out)
}

// getVersion retries too. A nil version is the current one.
func (s *s3Storage) getVersion(ctx context.Context, id blob.ID, version *string, offset, length int64, out blob.OutputBuffer) error {
	wanted, err := newByteRange(offset, length)
	if err != nil {
		return err
	}
	return withRetries(ctx, func() error {
		out.Reset()
		if length == 0 {
			_, err := s.stat(ctx, id, version)
			return err
		}
		return s.download(ctx, id, version, wanted, out)
	})
}

// requestRange names a range even for a whole blob, because the reply then states
// the blob's size, which a proxy that shortens the body does not correct.
func (s *s3Storage) requestRange(ctx context.Context, id blob.ID, version *string, wanted byteRange) (*s3.GetObjectOutput, error) {
	header := "bytes=0-"
	if wanted.length > 0 {
		header = fmt.Sprintf("bytes=%d-%d", wanted.offset, wanted.offset+wanted.length-1)
	}
	return s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &s.location.Bucket, Key: s.key(id), VersionId: version, Range: &header}, oneAttempt)
}

func (s *s3Storage) download(ctx context.Context, id blob.ID, version *string, wanted byteRange, out io.Writer) error {
	size := func() (int64, error) {
		stored, err := s.stat(ctx, id, version)
		return stored.Length, err
	}
	reply, err := s.requestRange(ctx, id, version, wanted)
	if statusOf(err) == http.StatusRequestedRangeNotSatisfiable {
		return wanted.checkRefused(size)
	} else if err != nil {
		return s.explain(err)
	}
	defer reply.Body.Close()

	var sent sentRange
	if !sent.parse(aws.ToString(reply.ContentRange)) {
		// Either the server ignores ranges, or this is not the blob at all.
		whole, err := size()
		if err != nil {
			return err
		} else if !fromS3(reply.ETag, reply.ContentType, reply.ResultMetadata) {
			return badReplyf("a page came instead of %s", id)
		}
		sent = sentRange{0, whole - 1, whole}
	}
	return wanted.copyFrom(out, reply.Body, sent, size)
}

// fromS3 tells a reply about an object from a web server's page, which may have
// an ETag too.
func fromS3(etag, contentType *string, reply middleware.Metadata) bool {
	requestID, _ := awsmiddleware.GetRequestIDMetadata(reply)
	return requestID != "" || aws.ToString(etag) != "" && !strings.HasPrefix(aws.ToString(contentType), "text/html")
}

func (s *s3Storage) GetMetadata(ctx context.Context, id blob.ID) (stored blob.Metadata, err error) {
	err = withRetries(ctx, func() error {
		stored, err = s.stat(ctx, id, nil)
		return err
	})
	return stored, err
}

func (s *s3Storage) stat(ctx context.Context, id blob.ID, version *string) (blob.Metadata, error) {
	reply, err := s.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &s.location.Bucket, Key: s.key(id), VersionId: version}, oneAttempt)
	switch {
	case err != nil && (isTransient(err) || statusOf(err) == 0):
		return blob.Metadata{}, s.explain(err)
	case err != nil:
		return blob.Metadata{}, s.whyRefused(ctx, id, version)
	case reply.ContentLength == nil || reply.LastModified == nil || !fromS3(reply.ETag, reply.ContentType, reply.ResultMetadata):
		return blob.Metadata{}, badReplyf("the reply does not describe %s", id)
	}
	return blob.Metadata{BlobID: id, Length: *reply.ContentLength, Timestamp: *reply.LastModified}, nil
}

// whyRefused asks again with GET. The refusal of a HEAD has no body, so a missing
// blob, a missing bucket and a gateway's 404 all look alike.
func (s *s3Storage) whyRefused(ctx context.Context, id blob.ID, version *string) error {
	reply, err := s.requestRange(ctx, id, version, byteRange{length: 1})
	if err == nil {
		defer reply.Body.Close()
	} else if statusOf(err) != http.StatusRequestedRangeNotSatisfiable {
		return s.explain(err)
	}
	return badReplyf("%s can be read, but a request for its size was refused", id)
}
