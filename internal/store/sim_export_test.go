package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// SimKeys are a repository's keys. Unlocking them takes longer than a simulated
// month, so all simulated processes share them.
type SimKeys struct{ ring *keyring }

// NewSimKeys also returns the key file.
func NewSimKeys(ctx context.Context) (SimKeys, []byte, error) {
	const passphrase = "simulated"
	file, err := newKeyFile(ctx, passphrase)
	if err != nil {
		return SimKeys{}, nil, err
	}
	ring, err := unlockKeys(ctx, file, passphrase)
	return SimKeys{ring}, file, err
}

// SimHost stands in for the operating system under one process.
type SimHost struct {
	Name  string
	PID   int
	Alive func(pid int) bool
	Sleep func(time.Duration)
	// EpochFiles is how many index files end an epoch, or zero.
	EpochFiles int
	// Shrinks has even the smallest index shrink.
	Shrinks bool
}

func (h SimHost) self() process { return process{Host: h.Name, PID: h.PID, Scope: h.Name} }

func (h SimHost) lookFor(p process) lifeSign {
	switch {
	case p.Scope != h.Name:
		return notVisible
	case h.Alive(p.PID):
		return living
	}
	return dead
}

func (h SimHost) sleep(ctx context.Context, d time.Duration) error {
	h.Sleep(d)
	return context.Cause(ctx)
}

// Open is the package's Open from the point where it has the keys.
func (k SimKeys) Open(ctx context.Context, backend blob.Storage, host SimHost, opts Options) (*Repo, error) {
	opts.machine, opts.epochFiles = host, host.EpochFiles
	if host.Shrinks {
		opts.deadMarks = 1
	}
	r := newRepo(Location{Type: S3, Bucket: "simulated"}, &storage{backend: backend}, k.ring, opts)
	return r, r.Refresh(ctx)
}

// GivenUpRecord is the kind of record that a repair leaves of what it cannot read.
const GivenUpRecord = givenUpKind

// SimBackend has the methods that describe a back end.
type SimBackend = backend

// SimStored returns a test for whether any pack's own table has some bytes as one content.
func (r *Repo) SimStored(ctx context.Context) (func(data []byte) bool, error) {
	s, err := r.takeSurvey(ctx, false)
	if err != nil {
		return nil, err
	}
	hashes := map[string]bool{}
	err = r.readTables(ctx, s.sortedPacks())
	for _, pack := range s.packs {
		for _, info := range pack.table {
			hashes[string(info.ContentID.Hash())] = true
		}
	}
	return func(data []byte) bool { return hashes[string(r.keys.hash(data))] }, err
}

// SimIndexed reports whether any file of the index names some bytes as one content.
func (r *Repo) SimIndexed(data []byte) bool {
	id, _ := content.IDFromHash("", r.keys.hash(data)) // The hash has the right length.
	return len(r.view.Load().allEntries(id)) > 0
}

// SimCheckOffers fails if the newest entry of a content has no mark although its pack is gone.
func (r *Repo) SimCheckOffers(ctx context.Context) error {
	s, err := r.takeSurvey(ctx, false)
	if err != nil {
		return err
	}
	return s.view.each(ctx, index.AllIDs, func(info content.Info) error {
		if !info.Deleted && s.packs[info.PackBlobID] == nil {
			return fmt.Errorf("the index offers %s in the missing pack %s", info.ContentID, info.PackBlobID)
		}
		return nil
	})
}

// SimMaintained notes that maintenance has just run.
func (r *Repo) SimMaintained(ctx context.Context) error {
	return writeNote(ctx, r, maintenanceNote, maintenanceState{Done: r.Now()})
}

// ForgottenMemory is how long a purge looks out for old files of the index.
const ForgottenMemory = forgottenMemory

// SimMaintainWithoutWalk is maintenance in a repository so large that no garbage is worth a walk.
func (r *Repo) SimMaintainWithoutWalk(ctx context.Context) (Maintenance, error) {
	return r.maintain(ctx, maintenanceMode{collectEvery: 30 * 24 * time.Hour, mayWait: func(prospect) bool { return true }})
}

// SimHasShrunk reports whether maintenance has ever begun to shrink the index.
func (c *Catalog) SimHasShrunk() bool {
	return slices.ContainsFunc(c.purges, func(p purgeData) bool { return len(p.Erasures) == 0 })
}
