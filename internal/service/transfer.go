package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/export"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Transfer is a restore or an export that is ready to be applied.
type Transfer struct {
	Backup engine.Saved
	// Destination is a folder or a path. For an archive in a directory, it is the file.
	Destination string
	DryRun      bool

	filter engine.Filter
	target source.Target
	// finish, if set, completes an archive. It is told whether the transfer got to
	// its end, and what it had to leave out.
	finish func(ended bool, gaps []backup.Problem) error
}

// PlanRestore finds the place to restore to, and changes nothing there. It calls
// the request's Confirm if the restore would overwrite something.
func (s *Service) PlanRestore(ctx context.Context, d driver.Driver, saved engine.Saved, filter engine.Filter, req driver.Restore) (*Transfer, error) {
	req.Backup = saved.Backup
	if req.Collisions.Overwrites() && !req.DryRun {
		if err := req.Confirm(); err != nil {
			return nil, err
		}
	}
	target, err := d.Target(ctx, s.env, req)
	return &Transfer{Backup: saved, Destination: req.Destination, DryRun: req.DryRun, filter: filter, target: target}, err
}

// ExportRequest says where an export goes, and in which form.
type ExportRequest struct {
	// Dir is a directory, or the archive itself if it ends in .zip.
	Dir string
	// Archive asks for one zip file, which goes to Stream if that is set.
	Archive bool
	Stream  io.Writer
	// Format is one of the source's, or "".
	Format string
}

// PlanExport writes nothing yet. An export never overwrites a file.
func (s *Service) PlanExport(saved engine.Saved, filter engine.Filter, req ExportRequest) *Transfer {
	t := &Transfer{Backup: saved, Destination: req.Dir, filter: filter, target: export.Directory(req.Dir)}
	if req.Archive || namesZipFile(req.Dir) {
		archive := export.NewArchive(req.Stream)
		if req.Stream == nil {
			if !namesZipFile(req.Dir) {
				t.Destination = filepath.Join(req.Dir, fmt.Sprintf("tidemark-%s-%s.zip", saved.Source, saved.ID))
			}
			archive = export.NewArchiveFile(t.Destination)
		}
		t.target, t.finish = archive, archive.End
	}
	t.target = s.Drivers.Of(saved.Source).ExportTarget(t.target, req.Format)
	return t
}

// namesZipFile reports whether a path ends in .zip, and is not a directory all the same.
func namesZipFile(path string) bool {
	info, err := os.Stat(path)
	return strings.EqualFold(filepath.Ext(path), ".zip") && (err != nil || !info.IsDir())
}

// Transferred is how a Transfer went.
type Transferred struct {
	engine.Report
	// Left says that the destination holds something of it, or would.
	Left bool
	// Err says why it stopped early, or that a filter matched nothing.
	Err error
	// Code is the outcome of the whole.
	Code outcome.Code
}

// ApplyTransfer gives the destination all that is intact. each is told of every
// item that it handled or, in a dry run, would.
func (s *Service) ApplyTransfer(ctx context.Context, t *Transfer, each func(path string, action source.Action)) Transferred {
	progress, end := s.Events.Began(Writing, 0)
	defer end()
	report, err := s.engine.Restore(ctx, t.Backup, t.target, engine.RestoreOptions{Filter: t.filter, Parallel: s.Parallel, Progress: progress, Each: each})
	handled := report.Written()+report.Skipped > 0
	// One filter that matches nothing does not undo what the others brought.
	ended := err == nil || errors.Is(err, engine.ErrNoMatch) && handled
	if finishErr := t.complete(ended, report.Errors); finishErr != nil {
		ended, err = false, errors.Join(err, finishErr)
	}
	// An archive that stops early is thrown away, so that it cannot pass for whole.
	done := Transferred{Report: report, Left: ended || handled && t.finish == nil, Err: err}
	switch {
	case !ended, len(report.Errors) > 0 && !handled:
		done.Code = outcome.Failed
	case err != nil, len(report.Errors) > 0:
		done.Code = outcome.Partial
	}
	return done
}

func (t *Transfer) complete(ended bool, gaps []backup.Problem) (err error) {
	if closer, ok := t.target.(io.Closer); ok {
		err = closer.Close()
	}
	if t.finish != nil {
		err = errors.Join(err, t.finish(ended && err == nil, gaps))
	}
	return err
}
