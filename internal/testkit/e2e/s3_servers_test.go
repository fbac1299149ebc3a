package e2e

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// The gate gives MinIO the habits that other servers are reported to have.
func TestServersWithHabitsOfTheirOwn(t *testing.T) {
	t.Parallel()
	server := testenv.StartS3(t)
	setUp := func(t *testing.T, bucket string, locking bool, habit func(*testenv.Passage)) (*testenv.Machine, store.Location) {
		t.Parallel()
		gate, m := server.Gate(t), testenv.NewMachine(t)
		gate.OnRequest(habit)
		m.Write("data/plan.txt", "plan")
		return m, gate.Before(server.Bucket(t, bucket, locking))
	}
	initArgs := func(at store.Location, flags ...string) []string {
		return slices.Concat([]string{"repo", "init"}, testenv.LocationArgs(at), flags)
	}
	lock := []string{"--object-lock", "governance", "--lock-for", "7d"}
	extends := func(p *testenv.Passage) bool { return p.Method == http.MethodPut && p.URL.Query().Has("retention") }

	t.Run("one that takes only MD5 for an extension of a lock", func(t *testing.T) {
		var extended atomic.Int64
		m, at := setUp(t, "md5", true, func(p *testenv.Passage) {
			switch {
			case !extends(p):
			case p.Header.Get("Content-MD5") == "" || strings.Contains(p.Header.Get("Authorization"), "checksum"):
				p.Refuse(400, "MissingContentMD5")
			default:
				extended.Add(1)
			}
		})
		m.OK(initArgs(at, lock...)...)
		m.OK("backup", "create", "files", "data")
		extended.Store(0)
		m.OK("repo", "maintenance")
		if extended.Load() == 0 {
			t.Error("maintenance extended no lock")
		}
	})
	for name, habit := range map[string]func(*testenv.Passage){
		"refuses": func(p *testenv.Passage) { p.Refuse(400, "InvalidArgument") },
		"ignores": func(p *testenv.Passage) { p.Answer(testenv.Reply{Status: 200}) },
	} {
		t.Run("one that "+name+" every extension", func(t *testing.T) {
			m, at := setUp(t, name, true, func(p *testenv.Passage) {
				if extends(p) {
					habit(p)
				}
			})
			m.Run(initArgs(at, lock...)...).Want(1, "extend a lock")
			m.Run(append([]string{"repo", "connect"}, testenv.LocationArgs(at)...)...).Want(1, "no repository was found")
		})
	}
	t.Run("one whose front end changes Accept-Encoding", func(t *testing.T) {
		m, at := setUp(t, "encoding", false, func(p *testenv.Passage) {
			if p.Header.Get("Accept-Encoding") != "identity" {
				p.Refuse(400, "WouldBeCompressed")
			}
			p.Header.Set("Accept-Encoding", "identity,gzip(gfe)")
		})
		m.OK(initArgs(at)...)
		m.OK("backup", "create", "files", "data")
		m.OK("repo", "verify", "--read-data")
	})
	t.Run("one that refuses the bucket in the path", func(t *testing.T) {
		m, at := setUp(t, "hosted", false, func(p *testenv.Passage) {
			if p.Host == testenv.S3Domain {
				p.Refuse(403, "SecondLevelDomainForbidden")
			}
		})
		m = m.With("HTTP_PROXY=http://" + at.Endpoint)
		at.Endpoint = testenv.S3Domain
		m.Run(initArgs(at)...).Want(1, "--virtual-hosted")
		m.OK(initArgs(at, "--virtual-hosted")...)
		m.OK("backup", "create", "files", "data")
		m.OK("repo", "verify", "--read-data")
	})
	t.Run("one that encrypts with a KMS key", func(t *testing.T) {
		var denied atomic.Bool
		m, at := setUp(t, "kms", false, func(p *testenv.Passage) {
			if denied.Load() {
				p.Answer(testenv.Reply{Status: 403, Body: []byte("<Error><Code>AccessDenied</Code><Message>not authorized to perform: kms:Decrypt</Message></Error>")})
			} else if p.Method == http.MethodHead {
				reply := p.Fetch()
				reply.Header.Set("X-Amz-Server-Side-Encryption", "aws:kms")
				p.Answer(reply)
			}
		})
		m.OK(initArgs(at)...)
		m.OK("doctor").Want(0, "every machine needs kms:Decrypt")
		denied.Store(true)
		m.Run("backup", "list").Want(1, "kms:GenerateDataKey")
	})

	days := aws.Int32(30)
	oldVersions := types.LifecycleRule{NoncurrentVersionExpiration: &types.NoncurrentVersionExpiration{NoncurrentDays: days}}
	byAge := types.LifecycleRule{Expiration: &types.LifecycleExpiration{Days: days}}
	for _, test := range []struct {
		name      string
		versioned bool
		rule      *types.LifecycleRule
		prefix    string
		verdict   driver.Verdict
		says      string
	}{
		{"plain", false, nil, "", driver.OK, "keeps no versions"},
		{"versions-pile-up", true, nil, "", driver.Warning, "frees no space"},
		{"versions-expire", true, &oldVersions, "", driver.OK, "expires the old ones"},
		{"versions-expire-elsewhere", true, &oldVersions, "logs/", driver.Warning, "frees no space"},
		{"objects-expire", false, &byAge, "back", driver.Failed, "the lifecycle rule tidy deletes"},
		{"objects-expire-elsewhere", false, &byAge, "logs/", driver.OK, "no lifecycle rule touches"},
	} {
		t.Run("doctor on a bucket: "+test.name, func(t *testing.T) {
			m, at := setUp(t, test.name, test.versioned, nil)
			at.Prefix = "backups"
			if test.rule != nil {
				rule := *test.rule
				rule.ID, rule.Status, rule.Filter = aws.String("tidy"), types.ExpirationStatusEnabled, &types.LifecycleRuleFilter{Prefix: &test.prefix}
				_, err := server.Client.PutBucketLifecycleConfiguration(t.Context(), &s3.PutBucketLifecycleConfigurationInput{
					Bucket: &at.Bucket, LifecycleConfiguration: &types.BucketLifecycleConfiguration{Rules: []types.LifecycleRule{rule}},
				})
				testenv.Check(t, err)
			}
			m.OK(initArgs(at)...)
			wantBucketCheck(t, m, test.verdict, test.says)
		})
	}
	t.Run("doctor on a bucket whose files go to an archive", func(t *testing.T) {
		m, at := setUp(t, "archive", false, func(p *testenv.Passage) {
			if p.URL.Query().Has("lifecycle") {
				p.Answer(testenv.Reply{Status: 200, Body: []byte("<LifecycleConfiguration><Rule><ID>cold</ID><Prefix></Prefix><Status>Enabled</Status>" +
					"<Transition><Days>90</Days><StorageClass>DEEP_ARCHIVE</StorageClass></Transition></Rule></LifecycleConfiguration>")})
			}
		})
		m.OK(initArgs(at)...)
		wantBucketCheck(t, m, driver.Failed, "the lifecycle rule cold moves")
	})
	t.Run("doctor on a bucket whose rules it may not read", func(t *testing.T) {
		m, at := setUp(t, "secret", true, func(p *testenv.Passage) {
			if p.URL.Query().Has("lifecycle") {
				p.Refuse(403, "AccessDenied")
			}
		})
		m.OK(initArgs(at)...)
		wantBucketCheck(t, m, driver.Skipped, "frees no space without a lifecycle rule")
	})
}

func wantBucketCheck(t *testing.T, m *testenv.Machine, verdict driver.Verdict, says string) {
	t.Helper()
	var report struct{ Checks []driver.Check }
	result := m.Run("doctor", "--json")
	result.Decode(&report)
	i := slices.IndexFunc(report.Checks, func(c driver.Check) bool { return c.Name == "bucket" })
	if i < 0 || report.Checks[i].Verdict != verdict || !strings.Contains(report.Checks[i].Detail, says) || (result.Code != 0) != (verdict == driver.Failed) {
		t.Errorf("want the bucket %s, with %q\n%s", verdict, says, result)
	}
}

func TestLocksAreExtendedOnSeaweedFS(t *testing.T) {
	t.Parallel()
	m, at := testenv.NewMachine(t), testenv.StartSeaweed(t).Bucket(t, "locked", true)
	m.Write("data/plan.txt", "plan")
	m.OK(slices.Concat([]string{"repo", "init"}, testenv.LocationArgs(at), []string{"--object-lock", "compliance", "--lock-for", "7d"})...)
	m.OK("backup", "create", "files", "data")
	m.OK("repo", "maintenance")
	m.OK("doctor").Want(0, "compliance mode", "frees no space")
}
