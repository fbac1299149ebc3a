package parallel_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

func TestResultsKeepTheOrderOfTheItems(t *testing.T) {
	// The first call cannot end before the last has begun.
	lastBegun := make(chan struct{})
	got, err := parallel.Map(t.Context(), 2, []int{1, 2, 3}, func(_ context.Context, n int) (int, error) {
		switch n {
		case 1:
			<-lastBegun
		case 3:
			close(lastBegun)
		}
		return 10 * n, nil
	})
	if want := []int{10, 20, 30}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}
}

func TestNoCallBeginsAfterAnError(t *testing.T) {
	failure := errors.New("the second fails")
	var called []int
	got, err := parallel.Map(t.Context(), 1, []int{1, 2, 3}, func(_ context.Context, n int) (int, error) {
		called = append(called, n)
		if n == 2 {
			return 0, failure
		}
		return n, nil
	})
	if got != nil || !errors.Is(err, failure) || !slices.Equal(called, []int{1, 2}) {
		t.Errorf("got %v and %v, after calls for %v", got, err, called)
	}
}
