package store

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
	"github.com/kopia/kopia/repo/blob"
)

const defaultRegion = "us-east-1"

func openS3(ctx context.Context, at Location, access Credentials) (*s3Storage, error) {
	roots, err := access.roots()
	if err != nil {
		return nil, err
	}
	connected, disconnect := context.WithCancel(context.Background())
	closable := closableClient{disconnect: disconnect}
	httpClient := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.MaxIdleConnsPerHost = 64
		t.TLSClientConfig.RootCAs = roots
		t.DialContext = dialUntil(connected)
	})
	cfg, err := config.LoadDefaultConfig(ctx, append(access.credentials(),
		config.WithRegion(at.Region),
		config.WithDefaultRegion(defaultRegion),
		config.WithHTTPClient(httpClient),
		config.WithLogger(logging.Nop{}))...)
	if err != nil {
		return nil, fmt.Errorf("read the AWS settings: %w", err)
	}
	cfg.Credentials = boundedCredentials{cfg.Credentials}
	if _, err := cfg.Credentials.Retrieve(ctx); err != nil {
		return nil, fmt.Errorf("find credentials for S3: %w\n"+
			"set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or run under a role", err)
	}
	client := s3.NewFromConfig(cfg, func(o *s3.Options) {
		o.Retryer = newRetryer(defaultLimits)
		closable.checkedClient = checkedClient{o.HTTPClient}
		o.HTTPClient = closable
		// Content-MD5 and the encryption's own tags check every byte, and many
		// S3-compatible servers refuse the newer checksums.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.EndpointOptions.DisableHTTPS = at.DisableTLS
		if at.Endpoint != "" {
			o.BaseEndpoint = aws.String(at.endpointURL())
		}
		if o.BaseEndpoint != nil {
			o.UsePathStyle = !at.VirtualHosted
			o.APIOptions = append(o.APIOptions, leaveEncodingUnsigned)
		}
	})
	return &s3Storage{client: client, location: at, prefix: at.keyPrefix()}, nil
}

// closableClient can end its connections, which the SDK's own client cannot.
type closableClient struct {
	checkedClient
	disconnect func()
}

// Close ends the connections.
func (s *s3Storage) Close(context.Context) error {
	if client, ok := s.client.Options().HTTPClient.(closableClient); ok {
		client.disconnect()
	}
	return nil
}

// dialUntil makes connections that are closed when connected ends.
func dialUntil(connected context.Context) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dialWatched(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return boundConn{conn, context.AfterFunc(connected, func() { _ = conn.Close() })}, nil
	}
}

type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}

func (l Location) endpointURL() string {
	switch {
	case strings.Contains(l.Endpoint, "://"):
		return l.Endpoint
	case l.DisableTLS:
		return "http://" + l.Endpoint
	default:
		return "https://" + l.Endpoint
	}
}

// boundedCredentials limits the wait for keys, which a server or a program may
// have to renew before any request.
type boundedCredentials struct{ aws.CredentialsProvider }

func (b boundedCredentials) Retrieve(ctx context.Context) (aws.Credentials, error) {
	limit := limitsOf(ctx).networkStall
	bounded, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	keys, err := b.CredentialsProvider.Retrieve(bounded)
	if err != nil && bounded.Err() != nil && ctx.Err() == nil {
		return keys, transientError{fmt.Errorf("their source did not answer within %s", limit)}
	}
	return keys, err
}

// newRetryer is for the requests whose replies need no checking of ours.
func newRetryer(l retryLimits) aws.Retryer {
	return retry.NewStandard(func(o *retry.StandardOptions) {
		o.MaxAttempts = l.attempts
		o.RateLimiter = ratelimit.None
		o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) { return l.pauseAfter(attempt), nil })
		o.Retryables = []retry.IsErrorRetryable{retry.IsErrorRetryableFunc(func(err error) aws.Ternary {
			return aws.BoolTernary(isTransient(err))
		})}
	})
}

// sdkRetries has the SDK retry a request within the limits of a context.
func sdkRetries(ctx context.Context) func(*s3.Options) {
	return func(o *s3.Options) { o.Retryer = newRetryer(limitsOf(ctx)) }
}

// oneAttempt is for a request inside withRetries. The SDK still repeats one
// that was refused for its date, since it then signs with the server's time.
func oneAttempt(o *s3.Options) { o.Retryer = clockRetryer }

var clockRetryer = retry.NewStandard(func(o *retry.StandardOptions) {
	o.MaxAttempts = 2
	o.RateLimiter = ratelimit.None
	o.Backoff = retry.BackoffDelayerFunc(func(int, error) (time.Duration, error) { return 0, nil })
	o.Retryables = []retry.IsErrorRetryable{retry.RetryableError{}, retry.RetryableErrorCode{Codes: map[string]struct{}{"RequestTimeTooSkewed": {}}}}
})

// unsignedPayload saves a second pass over each pack: the signature covers
// Content-MD5, which covers the body.
var unsignedPayload = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

func contentMD5(data blob.Bytes) (string, error) {
	h := md5.New()
	_, err := data.WriteTo(h)
	return base64.StdEncoding.EncodeToString(h.Sum(nil)), err
}
