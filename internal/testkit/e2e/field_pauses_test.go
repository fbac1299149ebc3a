package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

var deletedContents = testenv.Contents{"file": testenv.NoiseText(1, 100<<10)}

// withGarbage makes a backup and deletes it for good.
func (f *field) withGarbage() auditor {
	a := f.open(f.at)
	testenv.Check(f.t, a.Delete(f.t.Context(), a.Saved(a.Backup(directoryOf(f.t, deletedContents)))))
	return a
}

// pauseAt runs work, and holds its nth request of some kind before the server
// for as long as meanwhile takes. It reports whether there was such a request.
func pauseAt(t *testing.T, gate *testenv.Gate, n int64, counts func(*testenv.Passage) bool, work, meanwhile func()) (reached bool) {
	var seen atomic.Int64
	held, resume, ended := make(chan struct{}), make(chan struct{}), make(chan struct{})
	gate.OnRequest(func(p *testenv.Passage) {
		if counts(p) && seen.Add(1) == n {
			t.Logf("%s %s", p.Method, p.Blob())
			close(held)
			<-resume
		}
	})
	go func() {
		defer close(ended)
		work()
	}()
	defer func() {
		close(resume)
		<-ended
	}()
	select {
	case <-held:
		meanwhile()
		return true
	case <-ended:
		return false
	}
}

func TestABackupThatIsStoppedFor63HoursRestoresOrFails(t *testing.T) {
	f := newField(t, 2)
	f.withGarbage()
	outcomes := map[backup.Status]int{}
	eachTurn(t, 5, 1, func(t *testing.T, n int64) bool {
		f := f.copyFor(t)
		gate := f.server.Gate(t)
		stopped, other, from := f.open(gate.Before(f.at)), f.open(f.at), directoryOf(t, deletedContents)
		var b backup.Backup
		reached := pauseAt(t, gate, n, (*testenv.Passage).Writes, func() { b = stopped.Try(from) }, func() {
			for range 3 {
				f.wait(21*time.Hour - oneDay)
				f.nights(other, 1)
			}
		})
		made := truths{}
		if b.Status == backup.Complete {
			made[b.ID] = deletedContents
		} else if !reached || !strings.Contains(b.Errors[0].Message, "run the backup again") {
			t.Fatalf("the backup is %s: %v", b.Status, b.Errors)
		}
		outcomes[b.Status]++
		other.wantExactly(made)
		f.nights(other, 3)
		other.wantExactly(made)
		return reached
	})
	if outcomes[backup.Failed] == 0 {
		t.Errorf("maintenance took the content from no backup: %v", outcomes)
	}
}

// endLeases does what ten minutes on the storage's clock would do.
func (f *field) endLeases() {
	for key := range f.server.Objects(f.t, f.at) {
		if strings.Contains(key, "tidemark.lease.") {
			_, err := f.server.Client.DeleteObject(f.t.Context(), &s3.DeleteObjectInput{Bucket: &f.at.Bucket, Key: &key})
			testenv.Check(f.t, err)
		}
	}
}

func TestAWriteOfMaintenanceThatLands50HoursLateHarmsNoBackup(t *testing.T) {
	// These are the marks and other entries, the condemnation, and the deletions.
	destructive := func(p *testenv.Passage) bool {
		return p.Method == http.MethodDelete && isPack(p) ||
			p.Method == http.MethodPut && (strings.HasPrefix(p.Blob(), "xn") || strings.HasPrefix(p.Blob(), "xz.condemned."))
	}
	f := newField(t, 3)
	earlier := f.withGarbage()
	for night := range 2 {
		t.Run(fmt.Sprint("night ", night+1), func(t *testing.T) {
			eachTurn(t, 3, testenv.Sample[int64](3, 1), func(t *testing.T, n int64) bool {
				f := f.copyFor(t)
				gate := f.server.Gate(t)
				stopped, other, made := f.open(gate.Before(f.at)), f.open(f.at), truths{}
				reached := pauseAt(t, gate, n, destructive, func() {
					if _, err := stopped.Maintain(t.Context()); err != nil && !strings.Contains(err.Error(), "another process has merged") {
						t.Errorf("the stopped run ends with: %v", err)
					}
				}, func() {
					f.endLeases()
					made[other.Backup(directoryOf(t, deletedContents)).ID] = deletedContents
					f.wait(2 * time.Hour)
					f.nights(other, 2)
					other.wantExactly(made)
				})
				other.wantExactly(made)
				f.nights(other, 3)
				other.wantExactly(made)
				return reached
			})
		})
		f.nights(earlier, 1)
	}
}
