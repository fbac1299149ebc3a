package service

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/status"
)

func (s *Service) channels() notify.Channels {
	return notify.Channels{Notify: s.Settings.Notify, Secrets: s.Secrets, CAFile: s.Settings.CAFile}
}

// tellChannels sends the run's report. A channel that fails is itself a fault of
// the run, which those after it are told of.
func (r *run) tellChannels(ctx context.Context) {
	channels := r.channels()
	var state *status.Report
	if channels.Textfile != "" && r.engine != nil {
		var err error
		state, err = r.readOwnState(ctx)
		r.step(err)
	}
	told := func(err error) bool { return r.step(outcome.Partial.Mark(err)) }
	written := told(notify.Textfile(ctx, channels.Textfile, r.sumUp(), state))
	hadNews := r.sumUp().Outcome != notify.OK
	mailed := told(channels.Mail(ctx, r.sumUp()))
	posted := told(channels.Webhook(ctx, r.sumUp()))
	if mailed && !posted && !hadNews {
		mailed = told(channels.Mail(ctx, r.sumUp()))
	}
	pinged := told(channels.Ping(ctx, r.sumUp()))
	if written && (!mailed || !posted || !pinged) {
		told(notify.Textfile(ctx, channels.Textfile, r.sumUp(), state))
	}
}

func (r *run) sumUp() *notify.Report { return endReport(r.report, r.code()) }

func endReport(report *notify.Report, code outcome.Code) *notify.Report {
	word := notify.Failed
	switch {
	case code == outcome.Partial:
		word = notify.Partial
	case code == outcome.OK && len(report.Warnings) > 0:
		word = notify.Warning
	case code == outcome.OK:
		word = notify.OK
	}
	report.End(word, int(code))
	return report
}

// readOwnState is the status of this run's share, so that no resource is in the
// metrics of two parts.
func (r *run) readOwnState(ctx context.Context) (*status.Report, error) {
	var opts status.Options
	if !r.Shard.isPart() {
		opts.Copies = r.Settings.Destinations()
	}
	state, err := status.Read(ctx, r.engine, opts)
	if err != nil {
		return nil, err
	}
	state.Resources = slices.DeleteFunc(state.Resources, func(resource status.Resource) bool {
		return r.MaintenanceOnly || !r.Shard.owns(resource.Job())
	})
	return state, nil
}
