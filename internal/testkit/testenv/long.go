package testenv

import (
	"os"
	"strconv"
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

// Seeds returns how many seeds of a property test to run. The sample is a quarter of the
// whole, but at least four, since tests choose a quirk by the seed. TIDEMARK_TEST_SERIES
// sets any other number.
func Seeds[N int | uint64](whole N) N {
	if n, err := strconv.Atoi(os.Getenv("TIDEMARK_TEST_SERIES")); err == nil {
		return N(n)
	}
	return Sample(min(whole, max(4, whole/4)), whole)
}
