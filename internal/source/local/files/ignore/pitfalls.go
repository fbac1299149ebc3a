package ignore

import (
	"fmt"
	"regexp"
	"strings"
)

// misreadings are the habits of shells and of other programs that mean something else here.
var misreadings = []struct {
	form    *regexp.Regexp
	meaning string
}{
	{regexp.MustCompile(`^!?(~/|\$\{?HOME\b)`), "is not expanded: write the path from the directory that is backed up"},
	{regexp.MustCompile(`^!?\.\.?/`), "matches nothing, since no path has . or .. in it: begin it with /"},
	{regexp.MustCompile(`(^|[^\\])\\[[:alnum:]]|[[:alnum:]]\\\*`), `has a \, which only quotes the next character: write / between names`},
	{regexp.MustCompile(`\{[^{}]*,[^{}]*\}`), "has braces, which are plain characters here: give each choice a pattern of its own"},
	{regexp.MustCompile(`[^ ,;][,; ] ?\*\.\w`), "is one pattern, not a list: give each by itself"},
}

// Misreadings describes the patterns that cannot mean what they seem to, wherever they apply.
func (r Rules) Misreadings() (found []string) {
	for _, p := range r {
		for _, m := range misreadings {
			if m.form.MatchString(p.text) {
				found = append(found, fmt.Sprintf("the pattern %s %s", p.text, m.meaning))
				break
			}
		}
	}
	return found
}

// OutOfReach describes a ! pattern that is meant for something below an excluded
// directory, where it has no effect. It returns "" if there is none.
func (r Rules) OutOfReach(dir []string) string {
	at := r.deciding(dir, true)
	if at < 0 || r[at].negated {
		return ""
	}
	for _, p := range r[at+1:] {
		switch {
		case !p.negated:
		case p.leadsThrough(dir):
			return fmt.Sprintf("the pattern %s has no effect, since %s leaves out a whole folder on the way to it: add !/%[3]s/ and /%[3]s/* before it",
				p.text, r[at].text, strings.Join(dir, "/"))
		// After node_modules/, nobody expects !keep.txt to look in there. After *, they do.
		case r[at].takesAll() && !p.dirOnly && (!p.anchored || p.segments[0].anyDepth()):
			return fmt.Sprintf("the pattern %s finds nothing in folders, since %s leaves out the folders themselves: add !*/ before it", p.text, r[at].text)
		}
	}
	return ""
}

// Hollow describes a ! pattern that brought back a directory and nothing in it. It
// is for a directory whose entries were all excluded, and returns "" if none did.
func (r Rules) Hollow(dir []string, entry string) string {
	at, inner := r.deciding(dir, true), r.deciding(append(dir[:len(dir):len(dir)], entry), false)
	if at < 0 || !r[at].negated || r[at].takesAll() || inner < 0 || inner > at || !r[inner].takesAll() {
		return ""
	}
	return fmt.Sprintf("the pattern %s brings back the folder, and %s still leaves out all that is in it: add !/%s/** after it",
		r[at].text, r[inner].text, strings.Join(dir, "/"))
}

// takesAll reports whether a pattern, such as * or /*, names nothing in particular.
func (p *pattern) takesAll() bool { return strings.Trim(p.text, "!*/") == "" }

// leadsThrough reports whether a pattern spells out a path that goes on below dir.
func (p *pattern) leadsThrough(dir []string) bool {
	for i, name := range dir {
		if !p.anchored || i >= len(p.segments)-1 || p.segments[i].anyDepth() || !p.segments[i].matches(name) {
			return false
		}
	}
	return true
}
