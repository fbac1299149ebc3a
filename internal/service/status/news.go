package status

import (
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// maxNewsPaths keeps a standing small.
const maxNewsPaths = 20

// news says how a resource's protection has shrunk. Only the first backup after the
// change can see that, and `backup create` tells no channel. So it waits for a run.
type news struct {
	// Excluded has the paths that are newly left out, joined by NUL so that standings
	// can be compared.
	Excluded string `json:"excluded,omitempty"`
	// Unavailable says that a resource with backups has been archived or locked.
	Unavailable bool `json:"unavailable,omitempty"`
}

// stillExcluded returns those of the paths that a later backup leaves out too.
func (n news) stillExcluded(b backup.Backup) []string {
	if n.Excluded == "" {
		return nil
	}
	return slices.DeleteFunc(strings.Split(n.Excluded, "\x00"), func(path string) bool { return !engine.Excludes(b, path) })
}

// newsAfter adds what a backup has found out, and drops what it shows to be over.
func (l *Ledger) newsAfter(b backup.Backup) news {
	job := JobOf(b)
	e := l.entry(job)
	n := e.News
	n.Unavailable = b.Unavailable && (n.Unavailable || !e.Unavailable && l.BackedUp(job))
	if b.ID != "" {
		paths := slices.Concat(b.NewlyExcluded, n.stillExcluded(b))
		n.Excluded = strings.Join(paths[:min(len(paths), maxNewsPaths)], "\x00")
	}
	return n
}

// NewlyUnavailable returns the resources of some noted results that have been
// archived or locked, and that no run has reported yet.
func (l *Ledger) NewlyUnavailable(results []backup.Backup) (jobs []engine.Job) {
	for _, b := range results {
		if job := JobOf(b); l.entry(job).News.Unavailable {
			jobs = append(jobs, job)
		}
	}
	return jobs
}

// TakeNews records that a run reports the news of some noted results. It adds to each
// one's NewlyExcluded what the backups since the last run have met first.
func (l *Ledger) TakeNews(results []backup.Backup) {
	for i, b := range results {
		e := l.entry(JobOf(b))
		e.News.Unavailable = false
		if b.ID == "" {
			continue
		}
		for _, path := range e.News.stillExcluded(b) {
			if !slices.Contains(b.NewlyExcluded, path) {
				results[i].NewlyExcluded = append(results[i].NewlyExcluded, path)
			}
		}
		e.News.Excluded = ""
	}
}
