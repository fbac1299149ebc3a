package rollback

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pim"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// permissions has what it takes to write to each top folder.
var permissions = map[string]string{record.MailID: "Mail.ReadWrite", record.ContactsID: "Contacts.ReadWrite", record.EventsID: "Calendars.ReadWrite"}

// Apply takes the steps, marks those that are done, and names what went wrong with the
// rest. An error means that it stopped early. progress may be nil.
//
// The order frees each folder's name before it is needed, and settles each folder before
// anything moves into it, so that no folder is ever moved into itself.
func (p *Plan) Apply(ctx context.Context, parallel int, progress *engine.Progress) (errs, warnings []backup.Problem, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r := &run{Plan: p, cancel: cancel, progress: cmp.Or(progress, new(engine.Progress))}
	r.progress.Queued.Add(int64(len(p.folderSteps) + len(p.itemSteps)))
	for _, f := range p.folderSteps {
		if f.parks && ctx.Err() == nil {
			f.failure = p.park(ctx, f)
		}
	}
	for _, f := range p.folderSteps {
		if ctx.Err() == nil {
			r.end(ctx, f.shown(), source.Result{}, p.putBack(ctx, f))
		}
	}
	var workers errgroup.Group
	workers.SetLimit(min(cmp.Or(parallel, graph.MailboxConcurrency), graph.MailboxConcurrency))
	for _, s := range p.itemSteps {
		workers.Go(func() error {
			if ctx.Err() == nil {
				result, err := s.apply(ctx, p)
				r.end(ctx, s.shown(), result, err)
			}
			return nil
		})
	}
	err = workers.Wait()
	sortProblems(r.errs, r.warnings)
	return r.errs, r.warnings, cmp.Or(err, context.Cause(ctx))
}

// run is one Apply.
type run struct {
	*Plan
	cancel   context.CancelCauseFunc
	progress *engine.Progress

	mu             sync.Mutex
	errs, warnings []backup.Problem
}

// end records how a step went.
func (r *run) end(ctx context.Context, s *driver.Step, result source.Result, err error) {
	r.progress.Done.Add(1)
	kind, _, _ := strings.Cut(s.Path, "/")
	// The mail package has explained the errors of messages.
	if s.Folder || kind != record.MailID {
		err = r.box.ExplainWrite(ctx, err, permissions[kind])
	}
	if source.IsFatal(err) {
		r.cancel(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	s.Done = err == nil && len(result.Missing) == 0
	if s.Done {
		r.progress.Bytes.Add(s.Bytes)
	} else if err != nil && ctx.Err() == nil && !errors.Is(err, errNoFolder) {
		r.errs = append(r.errs, problem(s.Path, explain(err)))
	}
	for _, message := range result.Missing {
		r.errs = append(r.errs, problem(s.Path, message))
	}
	for _, message := range result.Notes {
		r.warnings = append(r.warnings, problem(s.Path, message))
	}
}

func explain(err error) string {
	if errors.Is(err, pim.ErrChanged) {
		return "left alone, because it has been edited or moved since the rollback began"
	}
	return err.Error()
}
