package store_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func init() { testenv.UseS3Keys() }

// sampleBlobs has every kind of name, in ascending order. In a directory, the
// short ones lie in the root and sort among the others.
var sampleBlobs = []blob.ID{
	"kopia.repository",
	"p00a45678901234567890123456789012-s1", "p00af5678901234567890123456789012-s1", "p01b45678901234567890123456789012-s2",
	"pffc45678901234567890123456789012-s1", "q12d45678901234567890123456789012-s1", "s34e45678901234567890123456789012-s1",
	"tidemark.lease.0123456789abcdef", "tidemark.lock", "tidemark.maintenance", "tidemark.roster.m01234567890123456789012345678901",
	"xe1", "xn0_01234567890123456789012345678901-s1-c1", "xn10_01234567890123456789012345678901-s1-c1",
	"xs0_01234567890123456789012345678901-s1-c1", "xw1700000000", "xz.condemned.0123456789abcdef", "xz.probe.0123456789abcdef",
}

const (
	samplePack blob.ID = "p00a45678901234567890123456789012-s1"
	absentPack blob.ID = "p99945678901234567890123456789012-s1"
)

// backendFixture is an empty storage of one test's own.
type backendFixture struct {
	blob.Storage
	t   *testing.T
	ctx context.Context
	at  store.Location
	// A bucket has a server, and a container has azure. Both have a gate.
	server *testenv.S3
	azure  *testenv.Azurite
	gate   *testenv.Gate
}

func openFixture(t *testing.T, at store.Location) *backendFixture {
	f := &backendFixture{t: t, ctx: store.Hurried(t.Context()), at: at}
	var err error
	f.Storage, err = store.OpenBackendWith(f.ctx, at, testenv.Access)
	testenv.Check(t, err)
	return f
}

func directoryFixture(t *testing.T) *backendFixture {
	return openFixture(t, store.Location{Type: store.Filesystem, Path: filepath.Join(t.TempDir(), "repo")})
}

// bucketFixtures gives each test a prefix of its own, and a gate.
func bucketFixtures(t *testing.T, server *testenv.S3, bucket store.Location) func(*testing.T) *backendFixture {
	// SeaweedFS takes many seconds if a bucket's first writes come at once.
	openFixture(t, bucket).put("first", "first")
	var count atomic.Int64
	return func(t *testing.T) *backendFixture {
		gate := server.Gate(t)
		at := gate.Before(bucket)
		at.Prefix = fmt.Sprintf("site/repo%d", count.Add(1))
		f := openFixture(t, at)
		f.server, f.gate = server, gate
		return f
	}
}

func (f *backendFixture) put(id blob.ID, content string) {
	f.t.Helper()
	testenv.Check(f.t, f.PutBlob(f.ctx, id, store.BlobOf(content), blob.PutOptions{}))
}

func (f *backendFixture) create(id blob.ID, content string) error {
	return f.PutBlob(f.ctx, id, store.BlobOf(content), blob.PutOptions{DoNotRecreate: true})
}

// putSamples gives each blob its name as its content.
func (f *backendFixture) putSamples() {
	for _, id := range slices.Backward(sampleBlobs) {
		f.put(id, string(id))
	}
}

// leave writes a file or an object behind the storage's back.
func (f *backendFixture) leave(name, content string) {
	f.t.Helper()
	if f.azure != nil {
		f.azure.Put(f.t, f.at, name, content)
		return
	} else if f.server != nil {
		key := f.at.Prefix + "/" + name
		_, err := f.server.Client.PutObject(f.ctx, &s3.PutObjectInput{Bucket: &f.at.Bucket, Key: &key, Body: strings.NewReader(content)})
		testenv.Check(f.t, err)
		return
	}
	testenv.Check(f.t, os.MkdirAll(filepath.Dir(f.path(name)), 0o700))
	testenv.Check(f.t, os.WriteFile(f.path(name), []byte(content), 0o600))
}

// hasFiles reports whether the blobs are files in at.Path.
func (f *backendFixture) hasFiles() bool { return f.server == nil && f.azure == nil }

func (f *backendFixture) path(name string) string { return filepath.Join(f.at.Path, name) }

func (f *backendFixture) get(id blob.ID, offset, length int64) (string, error) {
	return store.ReadBlob(f.ctx, f, id, offset, length)
}

func (f *backendFixture) wantContent(id blob.ID, want string) {
	f.t.Helper()
	if got, err := f.get(id, 0, -1); err != nil || got != want {
		f.t.Errorf("%s holds %.40q, %v; want %.40q", id, got, err, want)
	}
}

func (f *backendFixture) list(prefix blob.ID) ([]blob.ID, error) {
	blobs, err := blob.ListAllBlobs(f.ctx, f, prefix)
	return blob.IDsFromMetadata(blobs), err
}

func (f *backendFixture) wantListed(prefix blob.ID, want []blob.ID) {
	f.t.Helper()
	if got, err := f.list(prefix); err != nil || !slices.Equal(got, want) {
		f.t.Errorf("the listing of %q is %q, %v; want %q", prefix, got, err, want)
	}
}

// eachCall runs each kind of call on one blob, by the name of the call.
func (f *backendFixture) eachCall(id blob.ID) map[string]error {
	errs := f.eachRead(id)
	_, errs["list"] = f.list("")
	errs["put"] = f.PutBlob(f.ctx, id, store.BlobOf("new"), blob.PutOptions{})
	errs["create"] = f.create(id, "new")
	errs["delete"] = f.DeleteBlob(f.ctx, id)
	return errs
}

func (f *backendFixture) eachRead(id blob.ID) map[string]error {
	errs := map[string]error{}
	_, errs["get"] = f.get(id, 0, -1)
	_, errs["get a range"] = f.get(id, 1, 2)
	_, errs["get nothing"] = f.get(id, 0, 0)
	_, errs["stat"] = f.GetMetadata(f.ctx, id)
	return errs
}

// wantNoVerdict wants an error that says nothing about the blob, and has a next step.
func wantNoVerdict(t *testing.T, call string, err error) {
	t.Helper()
	if err == nil || errors.Is(err, blob.ErrBlobNotFound) || errors.Is(err, blob.ErrInvalidRange) ||
		errors.Is(err, blob.ErrBlobAlreadyExists) || !strings.Contains(err.Error(), "\n") {
		t.Errorf("%s: got %v, want an unknown error with a next step", call, err)
	}
}

func wantErrorIs(t *testing.T, call string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", call, err, want)
	}
}

// backendTests are tests by name.
type backendTests map[string]func(*testing.T, *backendFixture)

func (tests backendTests) run(t *testing.T, fixture func(*testing.T) *backendFixture) {
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, fixture(t))
		})
	}
}

func TestEveryBackEndKeepsTheContract(t *testing.T) {
	t.Parallel()
	t.Run("directory", func(t *testing.T) { contractTests.run(t, directoryFixture) })
	t.Run("directory without links", func(t *testing.T) {
		contractTests.run(t, func(t *testing.T) *backendFixture {
			f := directoryFixture(t)
			store.ReplaceLink(f.Storage, store.NoLinks)
			// Writers wait for their turn here, which takes the usual patience.
			f.ctx = t.Context()
			return f
		})
	})
	t.Run("Azurite", testAzurite)
	for name, start := range map[string]func(testing.TB) *testenv.S3{"MinIO": testenv.StartS3, "SeaweedFS": testenv.StartSeaweed} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := start(t)
			plain := bucketFixtures(t, server, server.Bucket(t, "plain", false))
			locking := bucketFixtures(t, server, server.Bucket(t, "locking", true))
			contractTests.run(t, plain)
			bucketTests.run(t, plain)
			badListingTests().run(t, plain)
			badVersionsTests().run(t, locking)
			initRaceTests().run(t, locking)
			s3InitTests().run(t, locking)
		})
	}
}

var contractTests = backendTests{
	"a blob reads back whole and in ranges": func(t *testing.T, f *backendFixture) {
		content := testenv.NoiseText(1, 700<<10)
		size := int64(len(content))
		f.put(samplePack, "replaced")
		var written time.Time
		testenv.Check(t, f.PutBlob(f.ctx, samplePack, store.BlobOf(content), blob.PutOptions{GetModTime: &written}))
		stored, err := f.GetMetadata(f.ctx, samplePack)
		if err != nil || stored.BlobID != samplePack || stored.Length != size || written.IsZero() || !stored.Timestamp.Equal(written) {
			t.Errorf("got %v, %v for a blob written at %s", stored, err, written)
		}
		for _, c := range []struct {
			offset, length int64
			want           string
		}{{0, -1, content}, {7, -1, content}, {0, size, content}, {5, 3, content[5:8]}, {size - 1, 1, content[size-1:]}, {0, 0, ""}, {size + 1, 0, ""},
			{5, store.UpTo(3), content[5:8]}, {0, store.UpTo(size), content}, {0, store.UpTo(2 * size), content}, {size - 1, store.UpTo(size), content[size-1:]}} {
			if got, err := f.get(samplePack, c.offset, c.length); err != nil || got != c.want {
				t.Errorf("%d bytes at %d: got %d bytes, %v", c.length, c.offset, len(got), err)
			}
		}
	},
	"a range is invalid when the blob is shorter": func(t *testing.T, f *backendFixture) {
		f.put(samplePack, "0123456789")
		for _, r := range [][2]int64{{0, 11}, {9, 2}, {10, 1}, {500, 5}, {10, store.UpTo(5)}} {
			_, err := f.get(samplePack, r[0], r[1])
			wantErrorIs(t, fmt.Sprint(r), err, blob.ErrInvalidRange)
		}
		if _, err := f.get(samplePack, -1, 2); err == nil || errors.Is(err, blob.ErrInvalidRange) {
			t.Errorf("a negative offset gave %v", err)
		}
	},
	"an empty blob exists": func(t *testing.T, f *backendFixture) {
		f.put(samplePack, "")
		f.wantContent(samplePack, "")
		f.wantListed("", []blob.ID{samplePack})
		_, err := f.get(samplePack, 0, 1)
		wantErrorIs(t, "get", err, blob.ErrInvalidRange)
		wantErrorIs(t, "create", f.create(samplePack, ""), blob.ErrBlobAlreadyExists)
	},
	"an absent blob is not found, and can be deleted": func(t *testing.T, f *backendFixture) {
		f.wantListed("", nil)
		f.put(samplePack, "content")
		testenv.Check(t, f.DeleteBlob(f.ctx, samplePack))
		for _, id := range []blob.ID{samplePack, absentPack, "xe1"} {
			for call, err := range f.eachRead(id) {
				wantErrorIs(t, call, err, blob.ErrBlobNotFound)
			}
			testenv.Check(t, f.DeleteBlob(f.ctx, id))
		}
		f.wantListed("", nil)
	},
	"every prefix lists in ascending order": func(t *testing.T, f *backendFixture) {
		f.putSamples()
		for _, prefix := range []blob.ID{"", "p", "p0", "p00a", "p00a4", samplePack, samplePack + "0", "t", "tidemark.", "tidemark.l", "x", "xn", "xn1", "xw", "xz.", "y"} {
			f.wantListed(prefix, slices.DeleteFunc(slices.Clone(sampleBlobs), func(id blob.ID) bool { return !strings.HasPrefix(string(id), string(prefix)) }))
		}
		stop, visits := errors.New("enough"), 0
		err := f.ListBlobs(f.ctx, "", func(b blob.Metadata) error {
			if b.Length != int64(len(b.BlobID)) || b.Timestamp.IsZero() {
				t.Errorf("got %v", b)
			}
			visits++
			if visits == 6 {
				return stop
			}
			return nil
		})
		if !errors.Is(err, stop) || visits != 6 {
			t.Errorf("got %v after %d visits", err, visits)
		}
	},
	"a listing reads the index after the packs": func(t *testing.T, f *backendFixture) {
		f.putSamples()
		later := sampleBlobs[slices.Index(sampleBlobs, "xe1"):]
		for _, id := range later {
			testenv.Check(t, f.DeleteBlob(f.ctx, id))
		}
		if f.hasFiles() {
			testenv.Check(t, os.RemoveAll(f.path("x")))
		}
		var listed []blob.ID
		testenv.Check(t, f.ListBlobs(f.ctx, "", func(b blob.Metadata) error {
			if b.BlobID[0] == 'q' {
				for _, id := range later {
					f.put(id, "written meanwhile")
				}
			}
			listed = append(listed, b.BlobID)
			return nil
		}))
		if !slices.Equal(listed, sampleBlobs) {
			t.Errorf("got %q", listed)
		}
	},
	"a listing has more than a thousand names": func(t *testing.T, f *backendFixture) {
		f.ctx = t.Context()
		ids := make([]blob.ID, 1003)
		for i := range ids {
			ids[i] = blob.ID(fmt.Sprintf("p%03x%029x-s1", i/100, i))
			f.leave(map[bool]string{true: string(ids[i]), false: fmt.Sprintf("p/%s/%s.f", ids[i][1:4], ids[i][4:])}[!f.hasFiles()], "")
		}
		f.wantListed("p", ids)
	},
	"files of others do not disturb a listing": func(t *testing.T, f *backendFixture) {
		f.putSamples()
		folders := []string{"", "p/", "p/00a/", "x/n0_/"}
		for _, folder := range folders {
			for _, name := range []string{
				".DS_Store", "._kopia.repository.f", "Thumbs.db", "desktop.ini", "photos.zip", "Icon\r", "bell\a", "100% + more",
				"45678901234567890123456789012-s1 (copy).f", "45678901234567890123456789012-s1.sync-conflict-20260314-093000-ABCDEFG.f",
				"@eaDir/" + string(samplePack) + ".f", "#recycle/p/00a/45678901234567890123456789012-s9.f", ".snapshot/1/xe2.f",
				"old/" + string(absentPack), "copy/45678901234567890123456789012-s9.f",
			} {
				// Azurite cannot list a name with a bell in it.
				if f.azure == nil || name != "bell\a" {
					f.leave(folder+name, "foreign")
				}
			}
		}
		if !f.hasFiles() {
			f.leave("", "")
			f.leave("photos/", "")
		}
		listed, err := f.list("")
		testenv.Check(t, err)
		listed = slices.DeleteFunc(listed, func(id blob.ID) bool {
			return slices.Contains([]blob.ID{"Thumbs.db", "desktop.ini", "photos.zip"}, id) || strings.Contains(string(id), "sync-conflict") || strings.Contains(string(id), "._")
		})
		if !slices.Equal(listed, sampleBlobs) {
			t.Errorf("got %q", listed)
		}
	},
	"one of many writers creates a blob": func(t *testing.T, f *backendFixture) {
		errs := make([]error, 4)
		var writers sync.WaitGroup
		for i := range errs {
			writers.Go(func() { errs[i] = f.create(samplePack, fmt.Sprint(i)) })
		}
		writers.Wait()
		winner := slices.Index(errs, nil)
		for i, err := range errs {
			if i != winner {
				wantErrorIs(t, "a loser", err, blob.ErrBlobAlreadyExists)
			}
		}
		wantErrorIs(t, "the same again", f.create(samplePack, fmt.Sprint(winner)), blob.ErrBlobAlreadyExists)
		f.wantContent(samplePack, fmt.Sprint(winner))
		if f.hasFiles() && store.SweepUnfinishedBlobs(f.at.Path) > 0 {
			t.Error("a writer left its file behind")
		}
	},
	"a context that has ended changes nothing": func(t *testing.T, f *backendFixture) {
		f.put(samplePack, "content")
		ended, cancel := context.WithCancel(f.ctx)
		cancel()
		stopped := *f
		stopped.ctx = ended
		for call, err := range stopped.eachCall(samplePack) {
			wantErrorIs(t, call, err, context.Canceled)
		}
		f.wantContent(samplePack, "content")
	},
}
