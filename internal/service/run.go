package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

var errTimeUp = errors.New("the time limit was reached; the next run carries on from here")

// RunRequest says how one run differs from what the settings say.
type RunRequest struct {
	Backup engine.BackupOptions
	// MaxDuration, if set, replaces the settings' limit on backups and checks.
	MaxDuration *time.Duration
	// MaintenanceOnly has the run do everything but the backups.
	MaintenanceOnly bool
	// SettingsError says that the settings are only what could be read of a wrong
	// file. The run then does nothing but report that where they say.
	SettingsError error
}

// run is one pass through all that the settings say. A step that fails does not
// stop the next.
type run struct {
	*Service
	RunRequest
	report *notify.Report
	// stored says that a backup was made, which makes other failures partial.
	stored bool
	// failed says that the run has failed even so: it was interrupted, or found damage.
	failed bool
	// firstCode is the outcome that the first step to go wrong would have had alone.
	firstCode outcome.Code
}

func (s *Service) newRun(req RunRequest) *run {
	part := notify.Whole
	if req.MaintenanceOnly {
		part = "maintenance"
	} else if s.Shard.isPart() {
		part = fmt.Sprintf("shard-%d", s.Shard.Index)
	}
	return &run{Service: s, RunRequest: req, report: notify.NewReport(s.Settings.Name, part)}
}

// Run backs up, checks, applies retention, maintains, copies, and tells the channels. It
// opens the repository itself. Its errors go to Events, and into the report.
func (s *Service) Run(ctx context.Context, req RunRequest) *notify.Report {
	r := s.newRun(req)
	if r.step(req.SettingsError) {
		r.warnOfSettings()
		if r.step(r.checkSettings()) {
			r.work(ctx)
		}
	}
	if ctx.Err() != nil {
		r.failed = true
		r.step(context.Cause(ctx))
	}
	r.log(ctx)
	r.tellChannels(context.WithoutCancel(ctx))
	report := r.sumUp()
	s.Log.Info("run ended", "outcome", report.Outcome, "exitCode", report.ExitCode, "part", report.Part, "counts", report.Counts)
	return report
}

// log needs the repository, so a run that could not open it leaves no entry.
func (r *run) log(ctx context.Context) {
	if r.engine == nil || r.engine.Repo().ReadOnly() {
		return
	}
	entry := entryOfBackups(audit.Run, r.report.Backups)
	entry.Label = r.logLabel()
	if text := r.tryToLog(ctx, entry, r.code()); text != "" {
		r.warn(text)
	}
}

// logLabel names the settings and the part, unless they are the usual ones.
func (r *run) logLabel() string {
	var label []string
	if r.Settings.Name != config.DefaultName {
		label = append(label, r.Settings.Name)
	}
	if r.report.Part != notify.Whole {
		label = append(label, r.report.Part)
	}
	return strings.Join(label, ", ")
}

func (r *run) checkSettings() error {
	var err error
	switch at, sources := r.Settings.Repository, r.configured(); {
	case at.AsOf != "":
		err = outcome.OpenedAsOf.Errorf("the settings open the repository as it was, so nothing can be backed up")
	case at.Type != "" && !r.MaintenanceOnly && len(sources) == 0:
		err = r.noSources()
	case r.Shard.isPart() && len(sources.Where(driver.Traits.Local)) > 0 && r.Settings.Host == "":
		err = errors.New("shards on different machines would not agree on who takes which path\nset host in the settings file, or TIDEMARK_HOST")
	}
	return outcome.Invalid.Mark(err)
}

func (s *Service) noSources() error {
	return outcome.NoSources.Errorf("%s names nothing to back up", s.Settings.Path)
}

// timeLimit is zero if there is none.
func (r *run) timeLimit() time.Duration {
	return *cmp.Or(r.MaxDuration, (*time.Duration)(&r.Settings.Backup.MaxDuration))
}

// withTimeLimit has time run out as an interrupt does, which every source knows how to take.
func withTimeLimit(ctx context.Context, limit time.Duration) (limited context.Context, stop func()) {
	limited, cancel := context.WithCancelCause(ctx)
	if limit <= 0 {
		return limited, func() { cancel(nil) }
	}
	timer := time.AfterFunc(limit, func() { cancel(errTimeUp) })
	return limited, func() {
		timer.Stop()
		cancel(nil)
	}
}

// openToWrite refuses a copy before any source is asked.
func (r *run) openToWrite(ctx context.Context) error {
	if err := r.Open(ctx); err != nil {
		return err
	}
	return r.engine.Repo().Writable()
}

func (r *run) work(ctx context.Context) {
	limited, stop := withTimeLimit(ctx, r.timeLimit())
	defer stop()
	if !r.step(r.openToWrite(ctx)) {
		return
	}
	if !r.MaintenanceOnly {
		r.backUpAll(limited)
	}
	if ctx.Err() == nil {
		r.upkeep(ctx, limited)
		r.indexIfAsked(ctx)
	}
	if usage := r.usage(); usage != nil {
		r.report.CertificateExpires = usage.CertificateExpires
		if text, _ := status.CertificateNotice(usage.CertificateExpires, time.Now()); text != "" {
			r.warn(text)
		}
	}
}

func (r *run) backUpAll(ctx context.Context) {
	found := r.findConfigured(ctx)
	for i := range found {
		if found[i].err != nil && ctx.Err() != nil {
			found[i].err = context.Cause(ctx)
		}
		r.step(found[i].err)
	}
	var dropped []status.Dropped
	done, err := r.backUp(ctx, found, r.RunRequest.Backup, func(ledger *status.Ledger, results []backup.Backup) {
		ledger.TakeNews(results)
		dropped = r.takeDropped(ctx, ledger)
	})
	r.step(err)
	r.report.Tenant, r.report.Retired = r.tenantOf(found), len(done.retired)
	r.warnOfShrinking(dropped, done)
	for _, text := range done.warnings {
		r.warn(text)
	}
	if done.results == nil {
		return
	}
	r.report.Backups = done.results
	var empty []engine.Job
	for i, b := range done.results {
		if status.AllExcluded(b) {
			empty = append(empty, done.jobs[i])
		}
		if b.Status == backup.Skipped && done.jobs[i].Required {
			r.report.Missed = append(r.report.Missed, b)
		}
		r.report.Counts[b.Status]++
		r.stored = r.stored || b.ID != ""
		if b.Suspicious {
			r.step(outcome.ErrPartial)
			r.report.Warnings = append(r.report.Warnings, suspiciousWarning(b))
		}
	}
	if len(empty) > 0 {
		r.warn(status.AllExcludedWarning(empty))
	}
	err = r.judge(done)
	if err != nil && errors.Is(context.Cause(ctx), errTimeUp) {
		err = errTimeUp
	}
	r.step(err)
}

// warnOfShrinking reports what the last run protected and this one does not.
func (r *run) warnOfShrinking(dropped []status.Dropped, done backedUp) {
	warnings := r.droppedWarnings(dropped, len(done.jobs))
	if text := r.narrowedWarning(done.results); text != "" {
		warnings = append(warnings, text)
	}
	for _, text := range warnings {
		r.warn(text)
	}
	r.report.NoteShrinking(dropped, warnings)
}

// warn gives a warning to the front end and to the channels.
func (r *run) warn(text string) {
	r.Events.Warned(text)
	r.report.Warnings = append(r.report.Warnings, text)
}

func (r *run) warnOfSettings() {
	for _, text := range r.Settings.Warnings() {
		r.warn(text)
	}
}

// step reports the error of a step, once, and whether there was none.
func (r *run) step(err error) bool {
	if err == nil {
		return true
	}
	marked, text := outcome.Of(err), r.Events.Explain(err)
	if errors.Is(err, errTimeUp) {
		marked.Code = outcome.Partial
	}
	r.firstCode = cmp.Or(r.firstCode, marked.Code)
	// An interrupt is reported at the end, as itself.
	if marked.Err != nil && !errors.Is(err, context.Canceled) && !slices.Contains(r.report.Errors, text) {
		r.Events.Failed(err)
		r.report.Errors = append(r.report.Errors, text)
	}
	return false
}

func (r *run) code() outcome.Code {
	switch {
	case r.failed:
		return outcome.Failed
	case r.stored && r.firstCode != outcome.OK:
		return outcome.Partial
	}
	return r.firstCode
}
