package notify

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tidemark-backup/tidemark/internal/service/status"
)

// Continuous is what only a run that stays up has to report. Its counts are since it began.
type Continuous struct {
	EverySeconds float64 `json:"everySeconds"`
	Cycles       int     `json:"cycles"`
	// Polls counts the times that a resource was asked, Backups those that left a new
	// backup, and Units what they took of Microsoft's limit for a day.
	Polls   int64 `json:"polls"`
	Backups int64 `json:"backups"`
	Units   int64 `json:"units"`
	// Busy and Quiet count the selected resources. Running are those at work when the last
	// cycle ended, and Late those that it asked later than they should have been.
	Busy    int `json:"busy"`
	Quiet   int `json:"quiet"`
	Running int `json:"running"`
	Late    int `json:"late"`
	// Faults counts those that have lasted.
	Faults int `json:"faults"`
	// Upkeep is when the last upkeep began that did everything.
	Upkeep time.Time `json:"upkeep,omitzero"`
}

func (m metrics) addContinuous(c *Continuous) {
	m.set("interval_seconds", "The interval of a run that stays up.", c.EverySeconds)
	m.count("cycles_total", "The cycles that have ended.", int64(c.Cycles))
	m.count("polls_total", "The times that a resource was asked for changes.", c.Polls)
	m.count("backups_total", "The backups that were made.", c.Backups)
	m.count("units_total", "The resource units that polls and backups have cost.", c.Units)
	watched := m.gauge("watched_resources", "The selected resources, by how often they are asked.", "pace")
	watched.WithLabelValues("busy").Set(float64(c.Busy))
	watched.WithLabelValues("quiet").Set(float64(c.Quiet))
	m.set("running_backups", "The backups that were still at work when the last cycle ended.", float64(c.Running))
	m.set("late_resources", "The resources that an earlier cycle had no time for.", float64(c.Late))
	m.set("faults", "The faults that have lasted longer than a cycle.", float64(c.Faults))
	m.time("upkeep", "When the last upkeep began that did everything.", c.Upkeep)
}

func (m metrics) count(name, help string, value int64) {
	opts := prometheus.CounterOpts{Namespace: "tidemark", Name: name, Help: help, ConstLabels: m.labels}
	m.registry.MustRegister(prometheus.NewCounterFunc(opts, func() float64 { return float64(value) }))
}

// Metrics returns what Textfile writes. state is nil if the repository could not be read.
func Metrics(r *Report, state *status.Report) prometheus.Gatherer {
	return newMetrics(r, state).registry
}

// maxUnsent bounds the messages that wait for a channel. The oldest are kept, since they name the cause.
const maxUnsent = 20

// Outbox keeps the messages that mail or the webhook has not taken yet, since each is sent only
// once. The zero value is ready.
type Outbox struct{ mail, webhook []*Report }

// Add queues a message for both channels.
func (o *Outbox) Add(r *Report) { o.mail, o.webhook = queued(o.mail, r), queued(o.webhook, r) }

// AddRoutine queues a report for the channels that want one even if nothing is new.
func (o *Outbox) AddRoutine(n Channels, r *Report) {
	if n.MailAlways {
		o.mail = queued(o.mail, r)
	}
	if n.WebhookAlways {
		o.webhook = queued(o.webhook, r)
	}
}

func queued(queue []*Report, r *Report) []*Report {
	return append(queue[:min(len(queue), maxUnsent-1)], r)
}

// Send tries what is queued, in order, and returns the error of each channel that has failed.
func (o *Outbox) Send(ctx context.Context, n Channels) (mail, webhook error) {
	return drain(ctx, &o.mail, n.Mail), drain(ctx, &o.webhook, n.Webhook)
}

func drain(ctx context.Context, queue *[]*Report, send func(context.Context, *Report) error) error {
	for ; len(*queue) > 0; *queue = (*queue)[1:] {
		if err := send(ctx, (*queue)[0]); err != nil {
			return err
		}
	}
	*queue = nil
	return nil
}
