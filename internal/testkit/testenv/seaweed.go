package testenv

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// StartSeaweed starts SeaweedFS, as a second implementation of S3. It has the
// same keys as MinIO, and one bucket called ready.
// It is slow to start, and repeats what tests show on MinIO, so it is part of the long series.
func StartSeaweed(t testing.TB) *S3 {
	t.Helper()
	Long(t)
	weed, home := Program(t, "weed"), t.TempDir()
	identities := filepath.Join(home, "s3.json")
	Check(t, os.WriteFile(identities, fmt.Appendf(nil,
		`{"identities":[{"name":"test","credentials":[{"accessKey":%q,"secretKey":%q}],"actions":["Admin","Read","List","Write"]}]}`,
		AccessKey, SecretKey), 0o600))

	server := exec.Command(weed, "server", "-dir="+t.TempDir(), "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false",
		"-master.peers=none", "-master.volumeSizeLimitMB=64", "-volume.max=1000", "-volume.minFreeSpace=0",
		"-s3", "-s3.config="+identities, "-s3.port.iceberg=0",
		// By default, these sockets would stay behind in /tmp.
		"-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock")
	ports := freePorts(t, 8)
	for i, part := range []string{"s3", "master", "volume", "filer"} {
		server.Args = append(server.Args, "-"+part+".port="+ports[2*i], "-"+part+".port.grpc="+ports[2*i+1])
	}
	server.Dir, server.Env = home, []string{"HOME=" + home, "TMPDIR=" + home}
	s := serveS3(t, server, "127.0.0.1:"+ports[0])

	// It answers before it has anywhere to store an object.
	awaitServer(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		bucket, once := aws.String("ready"), func(o *s3.Options) { o.Retryer = aws.NopRetryer{} }
		_, _ = s.Client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: bucket}, once) // The upload needs it.
		_, err := s.Client.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: bucket, Body: strings.NewReader("ready")}, once)
		return err
	})
	return s
}
