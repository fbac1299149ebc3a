package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/local/snapshot"
)

// A signal ends any command within 30 seconds, which is what Kubernetes allows
// by default. The command's context ends at once, and these steps follow.
const (
	// giveUpAfter ends the storage's calls, also those that save the checkpoint.
	giveUpAfter = 15 * time.Second
	// forceAfter ends the process. That takes up to lastReleaseWait for the
	// release commands, and lastMessageWait to say so.
	forceAfter      = 24 * time.Second
	lastReleaseWait = 3 * time.Second
	lastMessageWait = time.Second
	// A signal within repeatWindow of the first is not a second one: timeout(1)
	// and a terminal that closes each send theirs twice.
	repeatWindow = time.Second
)

var (
	errGaveUp = fmt.Errorf("interrupted, and the work under way did not end within %s, so it may not be saved\n"+
		"check the storage, then run the command again; the finished backups are unharmed", giveUpAfter)
	errForced = errors.New("interrupted, and ended without waiting any longer for the work under way\n" +
		"run the command again to carry on; the finished backups are unharmed")
)

// shutdown is how a command is told to end.
type shutdown struct {
	// ctx is the command's, and giveUp the storage's.
	ctx, giveUp          context.Context
	cancel, cancelGiveUp context.CancelCauseFunc
	// signalled is closed at the first signal.
	signalled chan struct{}
	// advice is set once the same words would no longer carry the command on.
	advice atomic.Pointer[interruptedWith]
	// outlivesHangUp says that the command has a use of its own for SIGHUP.
	outlivesHangUp atomic.Bool
	// exiting is taken for good by whichever ends the process: Main, or forceExit.
	exiting sync.Mutex
}

func newShutdown() *shutdown {
	s := &shutdown{signalled: make(chan struct{})}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	s.giveUp, s.cancelGiveUp = context.WithCancelCause(context.Background())
	return s
}

// watchSignals works until stop is called.
func (a *app) watchSignals() (stop func()) {
	// A write to a closed pipe now fails instead of killing the process. With
	// signal.Ignore, the commands that it starts would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	signals, stopped := make(chan os.Signal, 2), make(chan struct{})
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() {
		for {
			select {
			case received := <-signals:
				if a.shutdown.endsOn(received) {
					a.shutDown(signals, stopped)
					return
				}
			case <-stopped:
				return
			}
		}
	}()
	return func() {
		close(stopped)
		a.shutdown.cancel(nil)
	}
}

func (s *shutdown) endsOn(received os.Signal) bool {
	return received != syscall.SIGHUP || !s.outlivesHangUp.Load()
}

// shutDown takes the steps that follow the first signal. A second one skips to the last.
func (a *app) shutDown(signals <-chan os.Signal, stopped <-chan struct{}) {
	s, began := a.shutdown, time.Now()
	close(s.signalled)
	s.cancel(s.interruption())
	snapshot.Hurry()
	giveUp, force := time.After(giveUpAfter), time.After(forceAfter)
	for {
		select {
		case <-giveUp:
			s.cancelGiveUp(errGaveUp)
		case <-force:
			a.forceExit()
		case received := <-signals:
			if s.endsOn(received) && time.Since(began) > repeatWindow {
				a.forceExit()
			}
		case <-stopped:
			return
		}
	}
}

// forceExit is for a command that is stuck where no context reaches, as on a
// hung disk. A prompt and a mount have been undone by then, since both end with
// the command's context and wait for nothing else.
func (a *app) forceExit() {
	a.shutdown.exiting.Lock()
	// Nothing may be stored that was read while its snapshot was being removed.
	a.shutdown.cancelGiveUp(errGaveUp)
	ctx, cancel := context.WithTimeout(context.Background(), lastReleaseWait)
	unreleased := snapshot.ReleaseAll(ctx)
	cancel()

	time.AfterFunc(lastMessageWait, func() { os.Exit(int(outcome.Failed)) })
	if advice := a.shutdown.advice.Load(); advice != nil {
		a.failDirectly(errors.New(a.suggested.Prose(advice.Error())))
	} else {
		a.failDirectly(errForced)
	}
	if unreleased != nil {
		a.failDirectly(unreleased)
	}
	os.Exit(int(outcome.Failed))
}

// failDirectly is fail without the lock on the output, which the stuck command may hold.
func (a *app) failDirectly(err error) {
	if a.logFormat == "json" {
		slog.New(slog.NewJSONHandler(os.Stderr, nil)).Error(sprintf("%s", err))
		return
	}
	fmt.Fprint(os.Stderr, sprintf("error: %s\n", err))
}

// endShutdown follows the report of a command's error, and returns the exit code.
func (a *app) endShutdown(reported error, code int) int {
	if cause := context.Cause(a.shutdown.giveUp); cause != nil && reported != nil && !errors.Is(reported, cause) && a.shutdown.advice.Load() == nil {
		a.fail(cause)
	}
	// A release command is running only if an interrupted backup has stopped
	// waiting for it. It gets the time that is left, because a container's
	// other processes end with this one.
	if err := snapshot.ReleaseAll(context.Background()); err != nil {
		a.fail(err)
		code = int(outcome.Failed)
	}
	a.shutdown.exiting.Lock()
	return code
}
