package files

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/local/files/ignore"
)

const (
	ignoreFile    = ".tidemarkignore"
	maxIgnoreFile = 1 << 20

	cacheTag       = "CACHEDIR.TAG"
	cacheSignature = "Signature: 8a477f597d28d172789f06886806bc55"
)

// filter holds what is left out wherever in the tree it is.
type filter struct {
	patterns ignore.Rules
	// ownPaths finds tidemark's own directories in a snapshot, and ownIdentities finds
	// them behind a bind mount.
	ownPaths      [][]string
	ownIdentities []identity
}

// ignoreChain lists the ignore files in force in a directory, the nearest first.
type ignoreChain struct {
	rules ignore.Rules
	depth int
	outer *ignoreChain
}

// above leaves out a directory's own ignore file, which has no say on the directory itself.
func (c *ignoreChain) above(dir []string) *ignoreChain {
	if c != nil && c.depth == len(dir) {
		return c.outer
	}
	return c
}

func newFilter(top string, patterns []string) (*filter, error) {
	f := new(filter)
	absolute := strings.TrimSuffix(filepath.ToSlash(top), "/") + "/"
	for _, pattern := range patterns {
		spellings := []string{pattern}
		// A shell completes paths to these two forms, which as gitignore patterns would
		// never match.
		for _, prefix := range []string{absolute, "./"} {
			body := strings.TrimPrefix(pattern, "!")
			if rest, ok := strings.CutPrefix(filepath.ToSlash(body), prefix); ok && rest != "" {
				spellings = append(spellings, strings.TrimSuffix(pattern, body)+"/"+rest)
			}
		}
		for _, spelling := range spellings {
			if err := f.patterns.Add(spelling); err != nil {
				return nil, fmt.Errorf("--exclude: %w", err)
			}
		}
	}
	return f, nil
}

// excludeOwn has the filter leave out tidemark's own directories below top.
func (f *filter) excludeOwn(top string, own []string) error {
	top = resolved(top)
	for _, path := range own {
		path = resolved(path)
		if rel, err := filepath.Rel(path, top); err == nil && filepath.IsLocal(rel) {
			return fmt.Errorf("%s is part of tidemark's repository or cache, which cannot be backed up into itself", top)
		}
		if rel, err := filepath.Rel(top, path); err == nil && filepath.IsLocal(rel) {
			f.ownPaths = append(f.ownPaths, strings.Split(rel, string(filepath.Separator)))
		}
		if id, err := identityOf(path); err == nil {
			f.ownIdentities = append(f.ownIdentities, id)
		}
	}
	return nil
}

// resolved makes path absolute and free of links, as far as it exists.
func resolved(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolved(parent), filepath.Base(path))
	}
	return path
}

func (f *filter) isOwn(path []string, id identity) bool {
	return slices.Contains(f.ownIdentities, id) ||
		slices.ContainsFunc(f.ownPaths, func(own []string) bool { return slices.Equal(own, path) })
}

// judge says whether an entry is left out. It also returns the rules that decide, if
// any do, and the path as they see it.
func (f *filter) judge(path []string, isDir bool, files *ignoreChain) (rules ignore.Rules, below []string, excluded bool) {
	for set := (&ignoreChain{rules: f.patterns, outer: files}); set != nil; set = set.outer {
		if excluded, decided := set.rules.Match(path[set.depth:], isDir); decided {
			return set.rules, path[set.depth:], excluded
		}
	}
	return nil, nil, false
}

// readIgnoreFile returns the valid rules even if it also returns an error for the others.
func readIgnoreFile(h *handle, name string) (ignore.Rules, error) {
	text, err := readStart(h, name, maxIgnoreFile+1)
	if err != nil {
		return nil, err
	}
	if len(text) > maxIgnoreFile {
		return nil, errors.New("it is larger than 1 MiB")
	}
	return ignore.Parse(text)
}

func isCache(h *handle, names []string) bool {
	if !slices.Contains(names, cacheTag) {
		return false
	}
	start, err := readStart(h, cacheTag, int64(len(cacheSignature)))
	return err == nil && string(start) == cacheSignature
}

func readStart(h *handle, name string, limit int64) ([]byte, error) {
	if m, err := h.stat(name); err != nil {
		return nil, err
	} else if !m.is(typeRegular) {
		return nil, errors.New("it is not a regular file")
	}
	f, err := h.open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}
