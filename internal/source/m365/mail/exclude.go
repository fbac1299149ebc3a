package mail

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// standardFolders lists each alias that Graph knows in every mailbox language,
// with the English names that stand for it.
var standardFolders = map[string][]string{
	"inbox":        nil,
	"sentitems":    {"sent items", "sent"},
	"drafts":       nil,
	"deleteditems": {"deleted items", "deleted", "trash"},
	"junkemail":    {"junk email", "junk e-mail", "junk", "spam"},
	"archive":      nil,
	"outbox":       nil,
}

// IsStandardFolder reports whether a typed name is an English name of the standard folder that an entry is.
func IsStandardFolder(entry *backup.Entry, name string) bool {
	if entry.Mail == nil || entry.Mail.Role == "" {
		return false
	}
	name = foldPath(name)
	return name == entry.Mail.Role || slices.Contains(standardFolders[entry.Mail.Role], name)
}

// foldPath makes paths equal that differ in letter case or in their slashes.
func foldPath(path string) string {
	return strings.Trim(strings.ToLower(strings.ReplaceAll(strings.TrimSpace(path), `\`, "/")), "/")
}

// topSpellings are those of the folder that holds all mail.
var topSpellings = []string{"", topID}

// spellings lists the folded paths by which a pattern can name a folder. A path may begin
// with any name of a standard folder, wherever that folder is.
func spellings(parent []string, name, role string) []string {
	var all []string
	for _, p := range parent {
		all = append(all, foldPath(p+"/"+name))
	}
	if role != "" {
		for _, name := range append([]string{role}, standardFolders[role]...) {
			all = append(all, name, topID+"/"+name)
		}
	}
	return all
}

// exclusions holds the --exclude-folder patterns and notes which have matched.
type exclusions struct {
	patterns []string
	matched  []string
}

func (e *exclusions) match(spellings []string) (excluded bool) {
	for _, pattern := range e.patterns {
		if slices.Contains(spellings, foldPath(pattern)) {
			e.matched, excluded = append(e.matched, pattern), true
		}
	}
	return excluded
}

// unmatched lists the patterns that name no folder, not even below an excluded one.
func (e *exclusions) unmatched() []string {
	return slices.DeleteFunc(slices.Clone(e.patterns), func(pattern string) bool {
		return slices.ContainsFunc(e.matched, func(m string) bool {
			return strings.HasPrefix(foldPath(pattern)+"/", foldPath(m)+"/")
		})
	})
}

// ExcludePatterns returns the patterns that a backup's mail was read with, from the state
// of the whole mailbox. Backups of the first release do not say.
func ExcludePatterns(state []byte) ([]string, error) {
	var parts map[Kind]partState
	var mail mailState
	var err error
	if len(state) > 0 {
		err = json.Unmarshal(state, &parts)
	}
	if err == nil && len(parts[Email].State) > 0 {
		err = json.Unmarshal(parts[Email].State, &mail)
	}
	if err != nil {
		return nil, fmt.Errorf("the stored state of the mailbox is damaged: %w", err)
	}
	return mail.Patterns, nil
}

// Excluded reports whether the patterns leave out a folder of a backup. path has the
// folders below "mail" that lead to it, and ends with the folder itself.
func Excluded(patterns []string, path []backup.Entry) bool {
	exclude, known := exclusions{patterns: patterns}, topSpellings
	for _, folder := range path {
		role := ""
		if folder.Mail != nil {
			role = folder.Mail.Role
		}
		known = spellings(known, folder.Name, role)
		if exclude.match(known) {
			return true
		}
	}
	return false
}
