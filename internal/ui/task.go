package ui

import "context"

// task is work that goes on when the page that asked for it no longer waits. Its
// value and err may be read once it has ended.
type task[T any] struct {
	done  chan struct{}
	value T
	err   error
}

func begin[T any](work func() (T, error)) *task[T] {
	t := &task[T]{done: make(chan struct{})}
	go func() {
		defer close(t.done)
		t.value, t.err = work()
	}()
	return t
}

func (t *task[T]) ended() bool {
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// await reports whether the task ends before ctx does.
func (t *task[T]) await(ctx context.Context) bool {
	select {
	case <-t.done:
	case <-ctx.Done():
	}
	return t.ended()
}
