package store

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gofrs/flock"
	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/store/owner"
)

// The folders of the cache.
const (
	cachedIndexes = "indexes"
	cachedRecords = "records"
	cachedPacks   = "metadata"
	cachedLocks   = "locks"
)

const (
	cachedIndexSuffix = ".sndx"
	packCacheBytes    = 2 << 30
	// The cache keeps an unknown file this long, since a process with a newer index may use it.
	unknownFileAge = time.Hour
	unusedPackAge  = 30 * 24 * time.Hour
)

// cache keeps copies of files that never change. It promises nothing: a read
// may miss or give any bytes, so each caller authenticates its own copy of them,
// and turns to the storage if that fails. A nil cache misses every time.
type cache struct {
	dir     string
	log     *slog.Logger
	warning sync.Once
	// fetches has a *sync.Once for each packSection that this process has asked for.
	fetches sync.Map
	grown   atomic.Bool
}

func openCache(parent, name string, log *slog.Logger) *cache {
	if parent == "" {
		return nil
	}
	dir, err := filepath.Abs(filepath.Join(parent, name))
	if err != nil {
		return nil
	}
	return &cache{dir: dir, log: log}
}

// read returns a part of a file, or nil. It reads no more than limit bytes.
func (c *cache) read(folder, name string, offset, limit int64) []byte {
	if c == nil {
		return nil
	}
	// Without O_NONBLOCK, a FIFO in the file's place would hold the open up for good.
	file, err := os.OpenFile(filepath.Join(c.dir, folder, name), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() <= offset {
		return nil
	}
	data := make([]byte, min(limit, info.Size()-offset))
	if _, err := file.ReadAt(data, offset); err != nil {
		return nil
	}
	return data
}

func (c *cache) write(folder, name string, data []byte) {
	if c == nil {
		return
	}
	if err := c.replace(filepath.Join(c.dir, folder), name, data); err != nil && c.log != nil {
		c.warning.Do(func() {
			c.log.Warn("cannot write to the cache, which costs only time: make room in it, empty it, or set TIDEMARK_CACHE_DIR", "dir", c.dir, "error", err)
		})
	}
}

func (c *cache) replace(dir, name string, data []byte) error {
	if info, err := os.Lstat(dir); err == nil && info.Mode().IsRegular() {
		_ = os.Remove(dir) // The next step reports a file that is still in the way.
	}
	folder, err := makeCacheFolder(dir)
	if err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, "new-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	inheritOwner(file, folder)
	_, err = file.Write(data)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), filepath.Join(dir, name))
}

// makeCacheFolder gives each folder that it creates to the owner of the one above.
func makeCacheFolder(dir string) (fs.FileInfo, error) {
	info, err := os.Stat(dir)
	if !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return info, err
	}
	parent, err := makeCacheFolder(filepath.Dir(dir))
	if err != nil {
		return nil, err
	}
	if err := os.Mkdir(dir, 0o700); errors.Is(err, fs.ErrExist) {
		return os.Stat(dir)
	} else if err != nil {
		return nil, err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	// The parent's owner could have put a link in the new folder's place.
	opened, err := folder.Stat()
	if linked, _ := os.Lstat(dir); err == nil && os.SameFile(opened, linked) {
		inheritOwner(folder, parent)
	}
	return folder.Stat()
}

// inheritOwner keeps one command under sudo from taking the cache from its owner.
func inheritOwner(file *os.File, from fs.FileInfo) {
	if owner.IsAnotherUser(from) {
		owner.Inherit(file, from)
	}
}

// TryLock keeps a second process on this machine from repeating some work. The
// operating system releases the lock when a process dies. If the cache cannot hold
// a lock, the answer is yes: nothing but time depends on it.
func (r *Repo) TryLock(name string) (unlock func(), ok bool) {
	if r.cache == nil {
		return func() {}, true
	}
	path := filepath.Join(r.cache.dir, cachedLocks, name)
	if folder, err := makeCacheFolder(filepath.Dir(path)); err == nil {
		if file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
			inheritOwner(file, folder)
			_ = file.Close() // Nothing was written.
		}
	}
	lock := flock.New(path, flock.SetFlag(os.O_RDONLY|syscall.O_NONBLOCK))
	held, err := lock.TryLock()
	return func() { _ = lock.Unlock() }, held || err != nil
}

func (c *cache) drop(folder, name string) {
	_ = os.RemoveAll(filepath.Join(c.dir, folder, name)) // A file that stays fails its check again, and is not used.
}

// sweep removes the files that are of no more use. batches is nil if the
// records were not read. A file that stays costs only its space.
func (c *cache) sweep(v *view, batches map[string]bool) {
	if c == nil {
		return
	}
	c.sweepFolder(cachedIndexes, func(name string) bool { return v.listing.has(blob.ID(strings.TrimSuffix(name, cachedIndexSuffix))) })
	if batches != nil {
		c.sweepFolder(cachedRecords, func(name string) bool { return batches[name] })
	}
	if c.grown.Load() {
		c.sweepPacks()
	}
}

func (c *cache) sweepFolder(folder string, known func(name string) bool) {
	entries, _ := os.ReadDir(filepath.Join(c.dir, folder))
	for _, entry := range entries {
		if known(entry.Name()) {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > unknownFileAge {
			c.drop(folder, entry.Name())
		}
	}
}

// sweepPacks keeps the sections of packs that were used last. It also covers the copies
// that earlier releases kept.
func (c *cache) sweepPacks() {
	type cachedFile struct {
		path string
		fs.FileInfo
	}
	var files []cachedFile
	for _, folder := range []string{cachedPacks, "contents", "index-blobs"} {
		_ = filepath.WalkDir(filepath.Join(c.dir, folder), func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				if info, err := entry.Info(); err == nil {
					files = append(files, cachedFile{path, info})
				}
			}
			return nil
		})
	}
	slices.SortFunc(files, func(a, b cachedFile) int { return b.ModTime().Compare(a.ModTime()) })
	var kept int64
	for _, file := range files {
		kept += file.Size()
		if kept > packCacheBytes || time.Since(file.ModTime()) > unusedPackAge {
			_ = os.Remove(file.path)
			if pack := filepath.Dir(file.path); filepath.Base(filepath.Dir(pack)) == cachedPacks {
				_ = os.Remove(pack) // It stays for as long as it has other sections.
			}
		}
	}
}
