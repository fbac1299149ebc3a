package notify

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// Textfile replaces the metrics at path in one step. Each part of a run has a
// file of its own. state is nil if the repository could not be read.
func Textfile(ctx context.Context, path string, r *Report, state *status.Report) error {
	if path == "" {
		return nil
	}
	if r.Part != Whole {
		extension := filepath.Ext(path)
		path = strings.TrimSuffix(path, extension) + "." + r.Part + extension
	}
	m := newMetrics(r, state)
	_, err := backoff.Retry(ctx, func() (struct{}, error) { return struct{}{}, prometheus.WriteToTextfile(path, m.registry) },
		backoff.WithBackOff(backoff.NewConstantBackOff(firstPause)), backoff.WithMaxTries(3))
	if err != nil {
		return fmt.Errorf("write the textfile: %w\ncreate its directory, and let this user write to it", err)
	}
	return nil
}

type metrics struct {
	registry *prometheus.Registry
	labels   prometheus.Labels
}

func newMetrics(r *Report, state *status.Report) metrics {
	m := metrics{prometheus.NewRegistry(), prometheus.Labels{"name": names.UTF8(r.Name), "part": r.Part}}
	if c := r.Continuous; c != nil {
		m.addContinuous(c)
	}
	// Nothing has succeeded before the first cycle has ended.
	if r.Continuous == nil || r.Continuous.Cycles > 0 {
		m.addRun(r)
	}
	if state != nil {
		m.addState(state)
		m.addCopies(state.Copies)
		m.addHolds(state)
	}
	return m
}

func (m metrics) gauge(name, help string, labels ...string) *prometheus.GaugeVec {
	g := prometheus.NewGaugeVec(prometheus.GaugeOpts{Namespace: "tidemark", Name: name, Help: help, ConstLabels: m.labels}, labels)
	m.registry.MustRegister(g)
	return g
}

func (m metrics) set(name, help string, value float64) {
	m.gauge(name, help).WithLabelValues().Set(value)
}

// time leaves out what has never happened.
func (m metrics) time(name, help string, t time.Time) {
	if !t.IsZero() {
		m.set(name+"_timestamp_seconds", help, float64(t.Unix()))
	}
}

func number(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (m metrics) addRun(r *Report) {
	m.set("run_success", "Whether the last run did everything.", number(r.ExitCode == 0))
	m.set("run_exit_code", "The exit code of the last run.", float64(r.ExitCode))
	m.set("run_warnings", "The warnings of the last run.", float64(len(r.Warnings)))
	m.set("run_shrunk", "Whether the last run protected less than the one before.", number(r.Shrunk))
	m.set("run_duration_seconds", "How long the last run took.", r.Finished.Sub(r.Started).Seconds())
	m.time("run_finished", "When the last run ended.", r.Finished)
	m.time("certificate_expiry", "When the app's certificate expires.", r.CertificateExpires)
	backups := m.gauge("run_backups", "The backups of the last run, by how they ended.", "status")
	for status, count := range r.Counts {
		backups.WithLabelValues(string(status)).Set(float64(count))
	}
}

func (m metrics) addCopies(copies []status.Copy) {
	var (
		complete = m.gauge("copy_last_complete_timestamp_seconds", "When the last complete copy began, or 0.", "copy")
		overdue  = m.gauge("copy_overdue", "Whether the copy is older than its max_age.", "copy")
		alarm    = m.gauge("copy_alarm", "Whether unusually many of its backups have left the repository.", "copy")
		damaged  = m.gauge("copy_damaged", "Whether a check found damage in it that is not mended.", "copy")
	)
	for _, c := range copies {
		since := complete.WithLabelValues(c.Name)
		if !c.LastComplete.IsZero() {
			since.Set(float64(c.LastComplete.Unix()))
		}
		overdue.WithLabelValues(c.Name).Set(number(c.Overdue))
		alarm.WithLabelValues(c.Name).Set(number(c.Alarm != nil))
		damaged.WithLabelValues(c.Name).Set(number(c.Damaged))
	}
}

func (m metrics) addHolds(state *status.Report) {
	m.set("holds", "The holds that are in force.", float64(len(state.Holds)))
	since := m.gauge("hold_timestamp_seconds", "When the hold began.", "hold")
	kept := m.gauge("hold_backups", "The backups that the hold keeps, deleted ones included.", "hold")
	for _, h := range state.Holds {
		since.WithLabelValues(names.UTF8(h.Name)).Set(float64(h.Since.Unix()))
		kept.WithLabelValues(names.UTF8(h.Name)).Set(float64(h.Backups + h.Deleted))
	}
	m.set("pending_erasures", "The erasures whose bytes are still stored.", float64(len(state.PendingErasures)))
	if len(state.PendingErasures) > 0 {
		m.time("pending_erasure", "When the oldest of them was made.", state.PendingErasures[0].Time)
	}
}

func (m metrics) addRounds(rounds map[string]engine.Round) {
	done := m.gauge("verification_round_ratio", "How much of the present round of checks is done.", "of")
	since := m.gauge("verification_all_since_timestamp_seconds", "Whatever is older has been checked since this time.", "of")
	for of, round := range rounds {
		done.WithLabelValues(of).Set(round.Percent / 100)
		if !round.AllSince.IsZero() {
			since.WithLabelValues(of).Set(float64(round.AllSince.Unix()))
		}
	}
}

func (m metrics) addState(state *status.Report) {
	m.time("lock_expiry", "When the earliest object lock ends.", state.Locks.Until)
	m.time("maintenance", "When maintenance last did everything.", state.Maintenance)
	if v := state.Verification; v != nil {
		m.time("verification", "When the last verification ended.", v.Finished)
		m.set("verification_success", "Whether it found no damage.", number(v.OK))
		m.addRounds(map[string]engine.Round{"structure": v.Structure, "data": v.Data})
	}
	if d := state.Drill; d != nil {
		m.time("drill", "When the last restore drill ended.", d.Finished)
		m.set("drill_success", "Whether it passed.", number(d.OK))
	}
	m.set("vanished_backups", "The backups that are gone although nobody deleted them.", float64(len(state.Vanished)))
	vanished := m.gauge("vanished_backup_timestamp_seconds", "When each of them began.", "source", "resource", "id", "backup")
	for _, b := range state.Vanished {
		vanished.WithLabelValues(b.Source, names.UTF8(b.Resource), names.UTF8(b.ResourceID), b.ID).Set(float64(b.Started.Unix()))
	}
	labels := []string{"source", "resource", "id"}
	var (
		complete = m.gauge("resource_last_complete_timestamp_seconds", "When the last complete backup began or was last found to be current, or 0.", labels...)
		failures = m.gauge("resource_failures_in_a_row", "The runs in a row that left no complete backup.", labels...)
		alarms   = m.gauge("resource_alarms", "The alarms that have not been cleared.", labels...)
		size     = m.gauge("resource_bytes", "The size of the newest backup.", labels...)
		// A further label on the series above would make new series of them.
		info = m.gauge("resource_info", "Whose the resource is. The value is 1.", append(labels, "tenant", "host")...)
	)
	conditions := m.gauge("resources", "The resources, by how they stand.", "condition")
	for _, condition := range status.Conditions {
		conditions.WithLabelValues(string(condition)).Set(0)
	}
	for _, r := range state.Resources {
		conditions.WithLabelValues(string(r.Condition)).Inc()
		// No backup is expected of these, so their age must raise no alert.
		if r.State == status.Skipped || r.State == status.Retired || r.State == status.Unavailable && len(r.Alarms) == 0 {
			continue
		}
		values := []string{r.Source, names.UTF8(r.Name), names.UTF8(r.ID)}
		info.WithLabelValues(append(values, r.Tenant, names.UTF8(r.Host))...).Set(1)
		failures.WithLabelValues(values...).Set(float64(r.Failures))
		alarms.WithLabelValues(values...).Set(float64(len(r.Alarms)))
		since := complete.WithLabelValues(values...)
		if r.LastComplete != nil {
			since.Set(float64(r.LastComplete.AsOf().Unix()))
		}
		if r.Last != nil {
			size.WithLabelValues(values...).Set(float64(r.Last.Bytes))
		}
	}
}
