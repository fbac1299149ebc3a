package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

const (
	oneDay     = 24 * time.Hour
	otherLease = "tidemark.lease.0"
)

// lockedBucket is a repository with object lock, and a machine that uses it.
type lockedBucket struct {
	*testenv.Machine
	t      *testing.T
	server *testenv.S3
	gate   *testenv.Gate
	at     store.Location
}

func newLockedBucket(t *testing.T, mode string) *lockedBucket {
	return newBucketLockedFor(t, mode, "7d")
}

func newBucketLockedFor(t *testing.T, mode, period string) *lockedBucket {
	t.Parallel()
	b := &lockedBucket{Machine: testenv.NewMachine(t), t: t, server: testenv.StartS3(t)}
	b.at, b.gate = b.server.Bucket(t, "locked", true), b.server.Gate(t)
	b.OK(b.repo("init", "--object-lock", mode, "--lock-for", period)...)
	return b
}

func (b *lockedBucket) repo(verb string, flags ...string) []string {
	return append(append([]string{"repo", verb}, testenv.LocationArgs(b.gate.Before(b.at))...), flags...)
}

func (b *lockedBucket) addSettings(text string) {
	settings, err := os.ReadFile(b.Path("tidemark.toml"))
	testenv.Check(b.t, err)
	b.Write("tidemark.toml", string(settings)+"\n"+text)
}

// needed lists all objects but the notes that tidemark can do without.
func (b *lockedBucket) needed() (keys []string) {
	for key := range b.server.Objects(b.t, b.at) {
		if !strings.HasPrefix(key, "tidemark.") && !strings.HasPrefix(key, "xz.") || key == "tidemark.lock" {
			keys = append(keys, key)
		}
	}
	return keys
}

func (b *lockedBucket) earliestLock() time.Time { return b.earliestLockOf(b.needed()) }

func (b *lockedBucket) earliestLockOf(keys []string) (earliest time.Time) {
	for _, key := range keys {
		reply, err := b.server.Client.GetObjectRetention(b.t.Context(), &s3.GetObjectRetentionInput{Bucket: &b.at.Bucket, Key: &key})
		if err != nil {
			b.t.Fatalf("%s: %v", key, err)
		}
		if until := *reply.Retention.RetainUntilDate; earliest.IsZero() || until.Before(earliest) {
			earliest = until
		}
	}
	return earliest
}

func (b *lockedBucket) aDayPasses() { b.timePasses(oneDay) }

// timePasses makes everything older, since neither the binary's clock nor
// the server's can be moved: the last maintenance, and each lock.
func (b *lockedBucket) timePasses(d time.Duration) {
	ctx, until := b.t.Context(), b.earliestLock().Add(-d)
	earlier, err := store.Open(ctx, b.at, store.Options{
		Passphrase: testenv.Passphrase, Now: func() time.Time { return time.Now().Add(-d) },
	})
	testenv.Check(b.t, err)
	defer earlier.Close(ctx)
	_, err = earlier.Maintain(ctx)
	testenv.Check(b.t, err)
	for _, key := range b.needed() {
		_, err := b.server.Client.PutObjectRetention(ctx, &s3.PutObjectRetentionInput{
			Bucket: &b.at.Bucket, Key: &key, BypassGovernanceRetention: aws.Bool(true),
			Retention: &types.ObjectLockRetention{Mode: types.ObjectLockRetentionModeGovernance, RetainUntilDate: &until},
		})
		testenv.Check(b.t, err)
	}
}

func TestNightlyRunsKeepUnchangedDataLocked(t *testing.T) {
	b := newLockedBucket(t, store.Governance)
	b.Write("docs/file", "never changes")
	b.addSettings("[[files]]\npath = 'docs'\n")
	b.OK("run")
	extends := func(command ...string) {
		t.Helper()
		b.aDayPasses()
		began := time.Now().Truncate(time.Second)
		b.OK(command...)
		if until := b.earliestLock(); until.Before(began.Add(7 * oneDay)) {
			t.Fatalf("after %s, a lock ends at %s", command, until)
		}
	}
	for range testenv.Sample(2, 10) {
		extends("run")
	}
	var report struct{ Locks store.Locks }
	b.OK("status", "--json").Decode(&report)
	if said, is := report.Locks.Until, b.earliestLock(); said.After(is) || said.Before(time.Now().Add(6*oneDay+12*time.Hour)) {
		t.Errorf("status says that the first lock ends at %s, and it ends at %s", said, is)
	}

	// A plain backup extends them too, also when another machine holds the lease.
	b.gate.OnRequest(func(p *testenv.Passage) {
		if p.Method == http.MethodPut && strings.HasPrefix(p.Blob(), "tidemark.lease.") {
			_, err := b.server.Client.PutObject(p.Context(), &s3.PutObjectInput{Bucket: &b.at.Bucket, Key: aws.String(otherLease)})
			if err != nil {
				t.Error(err)
			}
		}
	})
	extends("backup", "create", "files", "docs")
	_, err := b.server.Client.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &b.at.Bucket, Key: aws.String(otherLease)})
	testenv.Check(t, err)

	b.aDayPasses()
	b.gate.OnRequest(func(p *testenv.Passage) {
		if p.Writes() && p.URL.Query().Has("retention") {
			p.Refuse(http.StatusForbidden, "AccessDenied")
		}
	})
	b.Run("run").Want(3, "extend the object locks", "s3:PutObjectRetention")
}

// A run that left them alone would be followed by one after 43 hours, which may be hours late.
func TestTheShortestLocksAreExtendedByARunThatComesEarly(t *testing.T) {
	b := newBucketLockedFor(t, store.Governance, "2d")
	b.Write("docs/file", "never changes")
	b.OK("backup", "create", "files", "docs")
	b.timePasses(19 * time.Hour)
	began := time.Now().Truncate(time.Second)
	b.OK("backup", "create", "files", "docs")
	if until := b.earliestLock(); until.Before(began.Add(2 * oneDay)) {
		t.Errorf("a lock ends at %s", until)
	}
}

func TestLocksAreExtendedOnANightThatLooksForNoGarbage(t *testing.T) {
	b := newLockedBucket(t, store.Governance)
	// In a smaller repository, each night looks for it.
	for i := range 5200 {
		b.Write(fmt.Sprintf("docs/%d/%d", i/100, i), fmt.Sprint(i))
	}
	b.addSettings("[[files]]\npath = 'docs'\n[maintenance]\ncollect_every = '1y'\n")
	b.OK("run")
	b.aDayPasses()
	began := time.Now().Truncate(time.Second)
	var report struct{ Maintenance *store.Maintenance }
	b.OK("run", "--json").Decode(&report)
	if m, until := report.Maintenance, b.earliestLock(); m == nil || m.Collected || until.Before(began.Add(7*oneDay)) {
		t.Errorf("a lock ends at %s after the maintenance %+v", until, m)
	}
}

func TestALockedRepositoryIsRestoredAfterItsObjectsAreDestroyed(t *testing.T) {
	b := newLockedBucket(t, store.Compliance)
	ctx, client := t.Context(), b.server.Client
	b.Write("docs/small", "small")
	b.Write("docs/deep/large", testenv.NoiseText(1, 1<<20))
	b.OK("backup", "create", "files", "docs")
	b.Write("docs/small", "edited")
	made := b.OK("backup", "create", "files", "docs", "--json").Backups()[0]
	// The times of versions count in milliseconds.
	time.Sleep(10 * time.Millisecond)
	good := time.Now().UTC().Format(time.RFC3339Nano)
	time.Sleep(10 * time.Millisecond)

	// Whoever has the bucket's keys removes every version that they can, and
	// then hides the others behind new ones.
	versions, err := client.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: &b.at.Bucket})
	testenv.Check(t, err)
	for _, v := range versions.Versions {
		_, _ = client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.at.Bucket, Key: v.Key, VersionId: v.VersionId})
	}
	hide := func(key string) {
		_, err := client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.at.Bucket, Key: &key})
		testenv.Check(t, err)
	}
	keys := b.needed()
	hide("tidemark.lock")
	b.Run(b.repo("connect")...).Want(0, "was deleted or overwritten")
	b.Run("backup", "create", "files", "docs").Want(1, "was deleted or overwritten", "--as-of")
	for i, key := range keys {
		_, err := client.PutObject(ctx, &s3.PutObjectInput{Bucket: &b.at.Bucket, Key: &key, Body: strings.NewReader("overwritten")})
		testenv.Check(t, err)
		if i%2 == 0 {
			hide(key)
		}
	}
	b.Run("backup", "list").Want(1)

	fresh := testenv.NewMachine(t)
	fresh.Run(b.repo("connect", "--as-of", "2020-01-01")...).Want(1, "choose a time after")
	fresh.OK(b.repo("connect", "--as-of", good)...).Want(0, "2 backups", "read-only")
	fresh.OK("repo", "verify", "--read-data")
	fresh.OK("restore", "files", "--backup", made.ID, "--destination", "back")
	testenv.ReadDir(t, fresh.Path("back")).Want(t, testenv.ReadDir(t, b.Path("docs")))
	fresh.Run("backup", "delete", "--backup", made.ID, "--yes").Want(1, "without --as-of")
	fresh.Run("backup", "create", "files", "back").Want(1, "without --as-of")
}

func TestALockNeedsABucketThatKeepsIt(t *testing.T) {
	t.Parallel()
	server, m := testenv.StartS3(t), testenv.NewMachine(t)
	at := server.Bucket(t, "plain", false)
	create := append([]string{"repo", "init"}, testenv.LocationArgs(at)...)
	m.Run(append(create, "--object-lock", "compliance")...).Want(2, "--lock-for")
	m.Run(append(create, "--lock-for", "7d")...).Want(2, "--object-lock")
	m.Run(append(create, "--object-lock", "compliance", "--lock-for", "7d")...).Want(1, "object lock enabled")
	m.OK(create...)
}
