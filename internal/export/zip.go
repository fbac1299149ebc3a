package export

import (
	"archive/zip"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/flate"

	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// An archive may be unpacked anywhere, so its names suit the strictest system.
var archiveRules = names.Rules{UTF8: true, Windows: true}

// Zip is a Target that streams one archive.
type Zip struct {
	mu      sync.Mutex
	out     *watchedWriter
	archive *zip.Writer
}

// watchedWriter remembers a failed write, which io.Copy's error does not tell from a
// failed read.
type watchedWriter struct {
	io.Writer
	err error
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.err = cmp.Or(w.err, err)
	return n, err
}

// NewZip returns a Target that writes to out. The archive is whole after Finish.
func NewZip(out io.Writer) *Zip {
	z := &Zip{out: &watchedWriter{Writer: out}}
	z.archive = zip.NewWriter(z.out)
	// Entries are written one at a time, so they can share one compressor.
	var compressor *flate.Writer
	z.archive.RegisterCompressor(zip.Deflate, func(w io.Writer) (_ io.WriteCloser, err error) {
		if compressor == nil {
			compressor, err = flate.NewWriter(w, flate.BestSpeed)
		} else {
			compressor.Reset(w)
		}
		return compressor, err
	})
	return z
}

// Finish writes the archive's table of contents.
func (z *Zip) Finish() error { return writeError(z.archive.Close()) }

// FinishIncomplete is like Finish, after adding a file that names what the
// archive lacks. No entry can have that file's name.
func (z *Zip) FinishIncomplete(problems []backup.Problem) error {
	var list strings.Builder
	fmt.Fprintf(&list, "Problems met in making this archive: %d\r\n", len(problems))
	for _, p := range problems {
		fmt.Fprintf(&list, "/%s: %s\r\n", names.Printable(p.Path), names.Printable(p.Message))
	}
	if err := z.add(names.Suffixed("INCOMPLETE.txt", ""), time.Now(), 0o644, strings.NewReader(list.String())); err != nil {
		return err
	}
	return z.Finish()
}

// Root returns the top of the archive.
func (z *Zip) Root(context.Context, source.Stored) (source.Folder, error) {
	return &zipFolder{zip: z}, nil
}

func (z *Zip) add(name string, modified time.Time, mode fs.FileMode, content io.Reader) error {
	z.mu.Lock()
	defer z.mu.Unlock()
	header := &zip.FileHeader{Name: name, Method: zip.Deflate}
	setTime(header, modified)
	header.SetMode(mode)
	w, err := z.archive.CreateHeader(header)
	if err == nil && content != nil {
		_, err = io.Copy(w, content)
	}
	if z.out.err != nil {
		return source.Fatal(writeError(z.out.err))
	}
	return err
}

// zipPeriod is what an entry's Unix time can hold.
var zipPeriod = period{time.Unix(0, 0), time.Unix(math.MaxUint32, 0)}

// setTime writes both of an entry's times. Windows reads the MS-DOS one, which is in
// local time and begins with 1980. Package zip would let an earlier one wrap around.
func setTime(header *zip.FileHeader, modified time.Time) {
	if modified.Local().Year() >= 1980 {
		header.Modified = modified.Local()
		return
	}
	const firstOfJanuary1980, unixTimeField = 1<<5 | 1, "UT\x05\x00\x01"
	header.ModifiedDate = firstOfJanuary1980 //nolint:staticcheck // Modified cannot set the two times apart.
	header.Extra = binary.LittleEndian.AppendUint32([]byte(unixTimeField), uint32(modified.Unix()))
}

type zipFolder struct {
	zip    *Zip
	prefix string
	notes  []string
	folded foldedNames
}

// place returns an entry's path and time in the archive, with notes on what is not its own.
func (f *zipFolder) place(s source.Stored) (string, time.Time, []string) {
	name, renamed := f.folded.claim(archiveRules.Safe(s.Name, s.ID, s.UniqueName != s.Name), s)
	modified, redated := zipPeriod.nearest(s.Modified)
	return f.prefix + name, modified, append(renamed, redated...)
}

func (f *zipFolder) Subfolder(_ context.Context, folder source.Stored) (source.Folder, error) {
	path, modified, notes := f.place(folder)
	sub := &zipFolder{zip: f.zip, prefix: path + "/", notes: notes}
	return sub, f.zip.add(sub.prefix, modified, fs.ModeDir|modeOf(folder.Entry, 0o755), nil)
}

func (f *zipFolder) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	if item.Open == nil {
		return source.Result{Action: source.Kept, Notes: []string{markerNote}}, nil
	}
	content, err := item.Open(ctx)
	if err != nil {
		return source.Result{}, err
	}
	defer content.Close()

	path, modified, notes := f.place(item)
	mode := modeOf(item.Entry, 0o644)
	if item.Kind == backup.Symlink {
		mode |= fs.ModeSymlink
	}
	err = f.zip.add(path, modified, mode, content)
	if err != nil && !source.IsFatal(err) {
		// What was streamed cannot be taken back, so a second entry warns that it is cut short.
		warning := strings.NewReader(fmt.Sprintf("%s is cut short: %v\n", path, err))
		err = cmp.Or(f.zip.add(path+".INCOMPLETE.txt", modified, 0o644, warning), fmt.Errorf("cut short in the archive: %w", err))
	}
	return source.Result{Action: source.Created, Notes: notes}, err
}

func (f *zipFolder) Close(context.Context) (source.Result, error) {
	return source.Result{Notes: f.notes}, nil
}
