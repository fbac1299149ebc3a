package cli

import (
	"io"
	"os"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/tidemark-backup/tidemark/internal/engine"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

type progressBar struct{ container *mpb.Progress }

// show puts text above the bar.
func (p *progressBar) show(text string) { _, _ = io.WriteString(p.container, text) }

// showProgress keeps two lines on the terminal up to date until stop is called.
// resources is how many there are to back up, if that is the work.
func (a *app) showProgress(label string, resources int) (progress *engine.Progress, stop func()) {
	progress = new(engine.Progress)
	if a.quiet || a.logFormat == "json" || !isTerminal(os.Stderr) {
		return progress, func() {}
	}
	a.flush()
	container := mpb.New(mpb.WithOutput(os.Stderr))
	started := time.Now()
	state := func() progressState {
		return progressState{
			label: label, queued: progress.Queued.Load(), done: progress.Done.Load(), bytes: progress.Bytes.Load(),
			resources: resources, ended: int(progress.Resources.Load()), atWork: progress.AtWork(), elapsed: time.Since(started),
		}
	}
	// The spinner and its margins take this many columns.
	const margin = 4
	title := container.New(0, mpb.SpinnerStyle().PositionLeft(), mpb.BarWidth(1), mpb.BarRemoveOnComplete(),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return state().title(pageOf(os.Stderr).Width - margin) })))
	figures := container.New(0, mpb.SpinnerStyle(" ").PositionLeft(), mpb.BarWidth(1), mpb.BarRemoveOnComplete(),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return state().figures(pageOf(os.Stderr).Width - margin) })))
	a.setBar(&progressBar{container})
	return progress, func() {
		a.setBar(nil)
		title.Abort(true)
		figures.Abort(true)
		container.Wait()
	}
}

func (a *app) setBar(bar *progressBar) {
	a.output.Lock()
	defer a.output.Unlock()
	a.bar = bar
}
