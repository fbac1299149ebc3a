package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/config"
)

// namedSettings returns the files and folders that --config names, each once, or
// else the one that the environment does.
func (a *app) namedSettings() (paths []string, err error) {
	flags := a.configFlags
	if len(flags) == 0 {
		flags = []string{""}
	}
	for _, flag := range flags {
		path, err := config.Path(flag)
		if err != nil {
			return nil, usage(err)
		}
		paths = addPath(paths, path)
	}
	return paths, nil
}

func addPath(paths []string, path string) []string {
	absolute := func(path string) string {
		full, _ := filepath.Abs(path) // Opening the file reports that error.
		return full
	}
	if slices.ContainsFunc(paths, func(other string) bool { return absolute(other) == absolute(path) }) {
		return paths
	}
	return append(paths, path)
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// severalSettings reports whether several settings files are named, or a folder of them.
func (a *app) severalSettings() bool {
	named, _ := a.namedSettings() // settingsPath reports that error.
	return len(named) > 1 || slices.ContainsFunc(named, isFolder)
}

// settingsFiles is for the commands that take several. A folder stands for its
// .toml files, by name and without the hidden ones.
func (a *app) settingsFiles() (files []string, err error) {
	named, err := a.namedSettings()
	if err != nil {
		return nil, err
	}
	for _, path := range named {
		if !isFolder(path) {
			files = addPath(files, path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, usagef("read the folder of settings: %w", err)
		}
		entries = slices.DeleteFunc(entries, func(entry os.DirEntry) bool {
			return entry.IsDir() || strings.HasPrefix(entry.Name(), ".") || !strings.EqualFold(filepath.Ext(entry.Name()), ".toml")
		})
		if len(entries) == 0 {
			return nil, usagef("the folder %s has no settings file\nput the .toml files into it, or name one with --config", path)
		}
		for _, entry := range entries {
			files = addPath(files, filepath.Join(path, entry.Name()))
		}
	}
	return files, nil
}

// settingsPath is for all other commands, which work on one file.
func (a *app) settingsPath() (string, error) {
	const onlySome = "name one file with --config: only `status` and `ui` take several"
	named, err := a.namedSettings()
	switch {
	case err != nil:
		return "", err
	case len(named) > 1:
		return "", usagef("--config is given more than once: %s\n%s", strings.Join(named, ", "), onlySome)
	case isFolder(named[0]):
		return "", usagef("%s is a folder, not a settings file\n%s", named[0], onlySome)
	}
	return named[0], nil
}
