package testenv

import (
	"os"
	"testing"
)

// long reports whether the long series are wanted. .ci/run asks for them.
func long() bool { return os.Getenv("TIDEMARK_TEST_LONG") != "" }

// Long skips a test unless TIDEMARK_TEST_LONG is set. It is for a test that repeats,
// on another back end or at a larger size, what a test in every run covers.
func Long(t testing.TB) {
	t.Helper()
	if !long() {
		t.Skip("part of a long series: set TIDEMARK_TEST_LONG=1 to run it")
	}
}

// Sample returns whole if TIDEMARK_TEST_LONG is set, and otherwise sample. It chooses
// the extent of a series: a number of seeds, the stride of a sweep or a size.
func Sample[T any](sample, whole T) T {
	if long() {
		return whole
	}
	return sample
}
