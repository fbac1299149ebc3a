package cli

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// blockedAfter is how long a write may wait for its reader after a signal.
const blockedAfter = 3 * time.Second

var (
	// errReaderLeft ends a listing whose reader has seen enough. It is no failure.
	errReaderLeft = errors.New("the reader of the output has left")
	errArchiveCut = errors.New("standard output was closed before the archive was whole\ncheck the program that reads it, then export again")
)

// stream is standard output or standard error. A reader that leaves does not
// stop the work, and one that stalls does not hold up the end after a signal.
type stream struct {
	file      *os.File
	signalled <-chan struct{}
	// onClosed, if set, says what a write returns once the reader has left.
	// Otherwise such a write succeeds.
	onClosed func() error

	mu sync.Mutex
	// buffer is what is being written. A write that was given up goes on using it.
	buffer []byte
	// blocked is set once a write was given up.
	blocked error
}

func newStream(file *os.File, signalled <-chan struct{}) *stream {
	return &stream{file: file, signalled: signalled}
}

func (s *stream) Write(p []byte) (int, error) {
	err := s.write(p)
	if isClosedPipe(err) {
		err = nil
		if s.onClosed != nil {
			err = s.onClosed()
		}
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *stream) write(p []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.blocked != nil {
		return s.blocked
	}
	s.buffer = append(s.buffer[:0], p...)
	done := make(chan error, 1)
	go func() {
		_, err := s.file.Write(s.buffer)
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-s.signalled:
	}
	select {
	case err := <-done:
		return err
	case <-time.After(blockedAfter):
		s.blocked = fmt.Errorf("interrupted while nothing was reading %s, so the output is incomplete", s.file.Name())
		return s.blocked
	}
}

func isClosedPipe(err error) bool {
	// ERROR_BROKEN_PIPE and ERROR_NO_DATA.
	if runtime.GOOS == "windows" && (errors.Is(err, syscall.Errno(109)) || errors.Is(err, syscall.Errno(232))) {
		return true
	}
	return errors.Is(err, syscall.EPIPE)
}

// listings are the commands that can take long, and have nothing to do but print.
var listings = []string{"find", "history", "diff", "backup details", "backup list"}

// onClosedStdout stops a command whose work is its output. Every other command
// finishes, and its exit code says how the work went.
func (a *app) onClosedStdout(cmd *cobra.Command, args []string) func() error {
	_, path, _ := strings.Cut(cmd.CommandPath(), " ")
	switch {
	case slices.Contains(listings, path):
		return func() error {
			a.shutdown.cancel(errReaderLeft)
			return errReaderLeft
		}
	case path == "export" && slices.Contains(args, "-"):
		return func() error {
			a.shutdown.cancel(errArchiveCut)
			return errArchiveCut
		}
	}
	return nil
}
