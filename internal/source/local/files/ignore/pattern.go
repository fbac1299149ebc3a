package ignore

import (
	"errors"
	"strings"
)

type pattern struct {
	// text is the pattern as it was written.
	text             string
	negated, dirOnly bool
	// anchored patterns match the whole path, the others its last name.
	anchored bool
	segments []segment
}

// segment matches one name, or any number of them when it is "**".
type segment []token

// token matches one byte of a set, or any number of bytes when it is a star.
type token struct {
	star bool
	set  byteSet
}

type byteSet [4]uint64

func (s *byteSet) add(from, to byte) {
	for b := int(from); b <= int(to); b++ {
		s[b/64] |= 1 << (b % 64)
	}
}

func (s *byteSet) has(b byte) bool { return s[b/64]&(1<<(b%64)) != 0 }

var (
	errBackslash = errors.New("ends in a backslash")
	errBracket   = errors.New(`has a [ that is not closed: write \[ for the character itself`)
	errClass     = errors.New("names an unknown character class")
)

func compile(text string) (pattern, error) {
	p := pattern{text: text}
	text, p.negated = strings.CutPrefix(text, "!")
	text, p.dirOnly = strings.CutSuffix(text, "/")
	p.anchored = strings.Contains(text, "/")
	text = strings.TrimPrefix(text, "/")

	var current segment
	for text != "" {
		c := text[0]
		text = text[1:]
		var t token
		switch c {
		case '*':
			t.star = true
		case '?':
			t.set.add(0, 255)
		case '[':
			var err error
			t.set, text, err = bracket(text)
			if err != nil {
				return p, err
			}
		case '\\':
			if text == "" {
				return p, errBackslash
			}
			c, text = text[0], text[1:]
			fallthrough
		default:
			if c == '/' {
				p.segments, current = append(p.segments, current), nil
				continue
			}
			t.set.add(c, c)
		}
		current = append(current, t)
	}
	if p.anchored && current.anyDepth() {
		// A final "**" matches what is inside a directory, not the directory.
		p.segments = append(p.segments, segment{{star: true}})
	}
	p.segments = append(p.segments, current)
	return p, nil
}

// classes holds each POSIX class as pairs of first and last byte.
var classes = map[string]string{
	"alnum": "09AZaz", "alpha": "AZaz", "blank": "  \t\t", "cntrl": "\x00\x1f\x7f\x7f",
	"digit": "09", "graph": "!~", "lower": "az", "print": " ~",
	"punct": "!/:@[`{~", "space": "  \t\n\r\r", "upper": "AZ", "xdigit": "09AFaf",
}

// bracket reads a set whose opening bracket is already consumed.
func bracket(text string) (set byteSet, rest string, err error) {
	negated := strings.HasPrefix(text, "!") || strings.HasPrefix(text, "^")
	if negated {
		text = text[1:]
	}
	for first := true; first || !strings.HasPrefix(text, "]"); first = false {
		if name, after, ok := className(text); ok {
			pairs, known := classes[name]
			if !known {
				return set, "", errClass
			}
			for i := 0; i < len(pairs); i += 2 {
				set.add(pairs[i], pairs[i+1])
			}
			text = after
			continue
		}
		var from, to byte
		from, text, err = member(text)
		if err != nil {
			return set, "", err
		}
		set.add(from, from)
		if len(text) > 1 && text[0] == '-' && text[1] != ']' {
			to, text, err = member(text[1:])
			if err != nil {
				return set, "", err
			}
			set.add(from, to)
		}
	}
	if negated {
		for i := range set {
			set[i] = ^set[i]
		}
	}
	return set, text[1:], nil
}

func className(text string) (name, rest string, ok bool) {
	text, ok = strings.CutPrefix(text, "[:")
	if !ok {
		return "", "", false
	}
	name, rest, closed := strings.Cut(text, "]")
	name, ok = strings.CutSuffix(name, ":")
	return name, rest, ok && closed
}

func member(text string) (byte, string, error) {
	text = strings.TrimPrefix(text, `\`)
	if text == "" {
		return 0, "", errBracket
	}
	return text[0], text[1:], nil
}

func (p *pattern) matches(path []string, isDir bool) bool {
	if p.dirOnly && !isDir {
		return false
	}
	if !p.anchored {
		return p.segments[0].matches(path[len(path)-1])
	}
	return wildcard(len(p.segments), len(path),
		func(i int) bool { return p.segments[i].anyDepth() },
		func(i, j int) bool { return p.segments[i].matches(path[j]) })
}

func (s segment) anyDepth() bool {
	for i := range s {
		if !s[i].star {
			return false
		}
	}
	return len(s) >= 2
}

func (s segment) matches(name string) bool {
	return wildcard(len(s), len(name),
		func(i int) bool { return s[i].star },
		func(i, j int) bool { return s[i].set.has(name[j]) })
}

// wildcard matches a pattern of parts against a subject of units. Going back
// to the latest star alone is enough, which keeps the time polynomial.
func wildcard(parts, units int, isStar func(part int) bool, fits func(part, unit int) bool) bool {
	part, unit, star, resume := 0, 0, -1, 0
	for unit < units {
		switch {
		case part < parts && isStar(part):
			star, resume = part, unit
			part++
		case part < parts && fits(part, unit):
			part++
			unit++
		case star >= 0:
			resume++
			part, unit = star+1, resume
		default:
			return false
		}
	}
	for part < parts && isStar(part) {
		part++
	}
	return part == parts
}
