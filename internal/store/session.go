package store

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/compression"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// session is what a process writes between two commits. Its marker is stored
// before its first pack and removed after its index file, so at every moment one
// of the two explains each of its packs.
type session struct {
	repo   *Repo
	began  time.Time
	since  *view
	packer *packer

	mu      sync.RWMutex
	entries index.Builder
	// published says that an index file may name the packs.
	published bool
	// reportedFull says that WantsCommit has answered yes.
	reportedFull atomic.Bool
}

// sessions has the sessions that are not in the view yet: the open one, which takes new
// contents, and before it the one that is being committed.
type sessions struct {
	// writing is held shared while a content goes into the open session.
	writing sync.RWMutex
	// changing guards open, and changes to all.
	changing sync.Mutex
	open     *session
	all      atomic.Pointer[[]*session]
}

func (s *sessions) list() []*session {
	if all := s.all.Load(); all != nil {
		return *all
	}
	return nil
}

func (s *sessions) find(id content.ID) (*session, content.Info, bool) {
	for _, session := range s.list() {
		if info, found := session.live(id); found {
			return session, info, true
		}
	}
	return nil, content.Info{}, false
}

func (s *sessions) hasOpen() bool {
	s.changing.Lock()
	defer s.changing.Unlock()
	return s.open != nil
}

// maxSessionContents bounds what kopia and a session hold in memory between commits, at some 400
// bytes each. Fewer would cost time: each commit adds an index file that later writes have to search.
const maxSessionContents = 200_000

// WantsCommit reports that so much is uncommitted that it should not wait for its time. It says
// so once until the next commit.
func (r *Repo) WantsCommit() bool {
	r.sessions.changing.Lock()
	s := r.sessions.open
	r.sessions.changing.Unlock()
	if s == nil {
		return false
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.entries) >= maxSessionContents && !s.reportedFull.Swap(true)
}

// forget drops a session whose entries are in the view.
func (s *sessions) forget(done *session) {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.all.Store(new(slices.DeleteFunc(slices.Clone(s.list()), func(other *session) bool { return other == done })))
}

func (r *Repo) openSession(ctx context.Context) (*session, error) {
	s := &r.sessions
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.open == nil {
		p, err := r.newPacker(context.WithoutCancel(ctx))
		if err != nil {
			return nil, err
		}
		s.open = &session{repo: r, began: r.Now(), since: r.view.Load(), packer: p, entries: index.Builder{}}
		s.all.Store(new(append(slices.Clone(s.list()), s.open)))
	}
	return s.open, nil
}

// sealSession takes the open session for a commit. Later contents go to a new one.
func (r *Repo) sealSession(ctx context.Context) (*session, error) {
	r.sessions.writing.Lock()
	defer r.sessions.writing.Unlock()
	sealed, err := r.openSession(ctx)
	r.sessions.changing.Lock()
	defer r.sessions.changing.Unlock()
	r.sessions.open = nil
	return sealed, err
}

// store puts a content into the open session, whether or not the index has it.
func (r *Repo) store(ctx context.Context, prefix content.IDPrefix, data []byte, codec compression.HeaderID) (content.Info, error) {
	if err := r.checkWritable(); err != nil {
		return content.Info{}, err
	}
	r.sessions.writing.RLock()
	defer r.sessions.writing.RUnlock()
	s, err := r.openSession(ctx)
	if err != nil {
		return content.Info{}, err
	}
	return s.store(ctx, prefix, data, codec)
}

func (s *session) store(ctx context.Context, prefix content.IDPrefix, data []byte, codec compression.HeaderID) (content.Info, error) {
	info, err := s.packer.pack(ctx, prefix, data, codec)
	if err != nil {
		return info, err
	}
	earlier, _ := s.repo.view.Load().entry(info.ContentID)
	info.TimestampSeconds = timestampAfter(earlier, s.repo.Now())
	s.add(info)
	return info, nil
}

// timestampAfter returns the time for an entry that replaces another. The later one wins,
// whatever the clocks of their writers said.
func timestampAfter(earlier content.Info, now time.Time) int64 {
	return max(now.Unix(), earlier.TimestampSeconds+1)
}

// markOf returns the entry that marks a content as deleted.
func markOf(info content.Info, now time.Time) content.Info {
	info.Deleted, info.TimestampSeconds = true, timestampAfter(info, now)
	return info
}

func (s *session) add(info content.Info) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.entries.Add(info)
}

// live returns the session's own entry for a content, unless that is a mark.
func (s *session) live(id content.ID) (content.Info, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	info, found := s.entries[id]
	return info, found && !info.Deleted
}

func (s *session) read(ctx context.Context, info content.Info) ([]byte, error) {
	if marker, packs := s.packer.files.written(); sessionOf(marker) == sessionOf(info.PackBlobID) && !slices.Contains(packs, info.PackBlobID) {
		// Its pack is still in memory, unless that has just been uploaded.
		if data, err := s.packer.GetContent(ctx, info.ContentID); err == nil || s.repo.storage.err() != nil {
			return data, s.packer.explain(err)
		}
	}
	return s.repo.readCachedOrStored(ctx, info)
}

// removeUnpublishedPacks removes the packs that filled a disk and that no index names.
// Left there, they would keep even prune and maintenance from writing.
func (r *Repo) removeUnpublishedPacks(ctx context.Context) {
	if !diskFull(r.storage.err()) {
		return
	}
	var packs []blob.ID
	for _, s := range r.sessions.list() {
		s.mu.RLock()
		if !s.published {
			_, written := s.packer.files.written()
			packs = append(packs, written...)
		}
		s.mu.RUnlock()
	}
	for _, pack := range packs {
		r.storage.tryRemove(ctx, pack)
	}
}
