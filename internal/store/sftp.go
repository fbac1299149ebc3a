package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"sync"

	"github.com/kopia/kopia/repo/blob"
	"github.com/pkg/sftp"
)

// sftpStorage keeps blobs in a folder of an SFTP server, which also opens as a directory.
//
// kopia's own SFTP storage cannot keep the contract. It takes an unmounted share for an
// empty repository and any failed read for a short file, syncs nothing, cannot refuse to
// overwrite, and waits for ever.
type sftpStorage struct {
	backend
	*repoFolder
	server   *sftpServer
	location Location
	root     string
	// syncedFolders has the folders whose own entries are known to be durable.
	syncedFolders sync.Map
}

func openSFTP(ctx context.Context, at Location, access Credentials, create bool) (blob.Storage, error) {
	s, err := newSFTPStorage(at, access)
	if err != nil {
		return nil, err
	}
	s.repoFolder, err = fromServer(withFewRetries(ctx), s, func(c sftpCall) (*repoFolder, error) {
		if create {
			if err := c.makeRoot(); err != nil {
				return nil, fmt.Errorf("create the repository's directory: %w", err)
			}
		}
		return openFolder(c.diskCall, c, create, shortLayout(), c.writeLayout)
	})
	if err != nil {
		return nil, errors.Join(err, s.Close(ctx))
	}
	return s, nil
}

func newSFTPStorage(at Location, access Credentials) (*sftpStorage, error) {
	address, err := sshAddress(at.Host)
	if err != nil {
		return nil, err
	}
	server := &sftpServer{address: address, login: at.Login, dialing: make(chan struct{}, 1)}
	server.key, err = readSSHKey(at.KeyFile, access.SSHKeyPassphrase)
	if err != nil {
		return nil, err
	}
	server.hostKeys, err = readHostKeys(at.KnownHosts, address)
	if err != nil {
		return nil, err
	}
	// SFTP knows no tilde. A relative path starts from the login's home.
	root := at.Path
	if root == "~" || strings.HasPrefix(root, "~/") {
		root = "." + root[1:]
	}
	return &sftpStorage{server: server, location: at, root: path.Clean(root)}, nil
}

func (s *sftpStorage) DisplayName() string { return s.location.String() }

// Close leaves calls that are under way alone, and a later one connects again.
func (s *sftpStorage) Close(context.Context) error {
	if conn := s.server.current.Load(); conn != nil {
		conn.closeIfIdle()
	}
	return nil
}

// sftpCall is one attempt, on one connection.
type sftpCall struct {
	*diskCall
	storage *sftpStorage
	conn    *sftpConn
}

// fromServer does some work, with retries, for as long as the connection makes progress.
func fromServer[T any](ctx context.Context, s *sftpStorage, work func(sftpCall) (T, error)) (result T, err error) {
	limit := limitsOf(ctx).networkStall
	err = withRetries(ctx, func() (err error) {
		var (
			mu   sync.Mutex
			used *sftpConn
		)
		result, err = attemptOnce(ctx, limit, func(call *diskCall) (result T, err error) {
			conn, err := s.server.connect(call)
			if err != nil {
				return result, err
			}
			mu.Lock()
			used = conn
			mu.Unlock()
			result, err = work(sftpCall{call, s, conn})
			// Nothing that was concluded on a broken connection counts.
			if open := conn.release(call.watchdog); err != nil && !open {
				return result, transientError{fmt.Errorf("the connection to %s was lost\n%s", s.server.address, checkServer)}
			}
			return result, explainSFTP(err)
		})
		if !errors.Is(err, errStalled) || ctx.Err() != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		if used != nil {
			used.close()
		}
		return transientError{fmt.Errorf("%s has not answered for %s\n%s", s.server.address, limit, checkServer)}
	})
	return result, err
}

// onServer is fromServer for work without a result.
func onServer(ctx context.Context, s *sftpStorage, work func(sftpCall) error) error {
	_, err := fromServer(ctx, s, func(c sftpCall) (struct{}, error) { return struct{}{}, work(c) })
	return err
}

// explainSFTP adds the next step to a server's refusal. An error that already has one,
// on a second line, is final.
func explainSFTP(err error) error {
	switch {
	case !errors.As(err, new(*fs.PathError)), errors.Is(err, blob.ErrBlobAlreadyExists), diskFull(err), strings.Contains(err.Error(), "\n"):
		return err
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w\ngive the login access to all of the repository's files on the server", err)
	}
	return fmt.Errorf("%w\ncheck the path, and that the server's disk is mounted, writable and within its quota", err)
}

func (c sftpCall) folder() folderCall { return folderCall{c.storage.repoFolder, c.diskCall, c} }

func (c sftpCall) path(name string) string { return path.Join(c.storage.root, name) }

func (c sftpCall) describe(name string) string {
	at := c.storage.location
	at.Path = c.path(name)
	return at.String()
}

// failed names the file, which the server's errors do not. It leaves nil as it is.
func (c sftpCall) failed(verb, name string, err error) error {
	if err == nil {
		return nil
	}
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		err = named.Err
	}
	return &fs.PathError{Op: verb, Path: c.describe(name), Err: err}
}

// atOnce stays well below the number of files that a server lets one session open.
func (c sftpCall) atOnce() int { return 64 }

func (c sftpCall) stat(name string) (fs.FileInfo, error) {
	info, err := c.conn.Stat(c.path(name))
	return info, c.failed("stat", name, err)
}

func (c sftpCall) lstat(name string) (fs.FileInfo, error) {
	info, err := c.conn.Lstat(c.path(name))
	return info, c.failed("stat", name, err)
}

func (c sftpCall) readFolder(name string) ([]fs.DirEntry, error) {
	infos, err := c.conn.ReadDir(c.path(name))
	if err != nil {
		return nil, c.failed("list", name, err)
	}
	// OpenSSH silently leaves out the names that it cannot describe. In a folder that the
	// login may read and not enter, as after chmod -R 644, that is all of them.
	if len(infos) == 0 {
		if _, err := c.conn.Stat(c.path(name) + "/."); errors.Is(err, fs.ErrPermission) {
			return nil, c.failed("list", name, err)
		}
	}
	entries := make([]fs.DirEntry, len(infos))
	for i, info := range infos {
		entries[i] = fs.FileInfoToDirEntry(info)
	}
	return entries, nil
}

func (c sftpCall) readSmall(name string) ([]byte, error) {
	file, err := c.conn.Open(c.path(name))
	if err != nil {
		return nil, c.failed("open", name, err)
	}
	defer closeLater(file)
	text, err := io.ReadAll(io.LimitReader(file, smallFile))
	return text, c.failed("read", name, err)
}

// closeLater saves the wait for a reply about a file that was only read.
func closeLater(file *sftp.File) { go file.Close() }

func (s *sftpStorage) GetMetadata(ctx context.Context, id blob.ID) (blob.Metadata, error) {
	return fromServer(ctx, s, func(c sftpCall) (blob.Metadata, error) { return c.folder().metadata(id) })
}

func (s *sftpStorage) ListBlobs(ctx context.Context, prefix blob.ID, visit func(blob.Metadata) error) error {
	return listSpanBySpan(prefix, visit, func(wanted nameFilter) ([]blob.Metadata, error) {
		return fromServer(ctx, s, func(c sftpCall) ([]blob.Metadata, error) { return c.folder().findBlobs(wanted) })
	})
}

func (s *sftpStorage) GetBlob(ctx context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	wanted, err := newByteRange(offset, length)
	if err != nil {
		return err
	}
	return onServer(ctx, s, func(c sftpCall) error {
		if err := c.whileAwaited(out.Reset); err != nil {
			return err
		}
		if length == 0 {
			_, err := c.folder().metadata(id)
			return err
		}
		return c.download(s.layout.fileOf(id), wanted, awaitedWriter{c.diskCall, out})
	})
}

// downloadStep is how much is asked for at once, in many requests side by side.
const downloadStep = 8 << 20

// download asks for the file's size only if it has to, which saves a range a round trip.
func (c sftpCall) download(name string, wanted byteRange, out io.Writer) error {
	file, err := c.conn.Open(c.path(name))
	if err != nil {
		return c.folder().notFound(name, c.failed("open", name, err))
	}
	defer closeLater(file)
	length := wanted.length
	if length < 0 || wanted.mayEndEarly {
		length, err = c.lengthIn(file, name, wanted)
		if err != nil {
			return err
		}
	}
	buffer := make([]byte, min(length, downloadStep))
	for done := int64(0); done < length; {
		n, err := file.ReadAt(buffer[:min(length-done, downloadStep)], wanted.offset+done)
		// A server may answer with less than it was asked for, which also reads as the end.
		if errors.Is(err, io.EOF) {
			_, err = c.lengthIn(file, name, wanted)
			if err == nil && n == 0 {
				err = transientError{fmt.Errorf("%s ends before the size that it has\n%s", c.describe(name), checkServer)}
			}
		} else {
			err = c.failed("read", name, err)
		}
		if err == nil {
			_, err = out.Write(buffer[:n])
		}
		if err != nil {
			return err
		}
		done += int64(n)
	}
	return nil
}

// lengthIn returns how many bytes a range has in an open file.
func (c sftpCall) lengthIn(file *sftp.File, name string, wanted byteRange) (int64, error) {
	info, err := file.Stat()
	if err != nil {
		return 0, c.failed("stat", name, err)
	} else if !info.Mode().IsRegular() {
		return 0, notAFile(c.describe(name))
	}
	return wanted.within(info.Size())
}
