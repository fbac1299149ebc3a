package referee

import (
	"net/url"
	"slices"
	"strings"
)

func (c *check) query(op *operation, raw string) {
	// url.ParseQuery would drop an $expand whose options have semicolons between them.
	for pair := range strings.SplitSeq(raw, "&") {
		pair, _ = url.QueryUnescape(pair)
		name, value, _ := strings.Cut(pair, "=")
		if name != "" && !slices.ContainsFunc(op.options, func(known string) bool { return strings.EqualFold(known, name) }) {
			c.foul("query option %s on this route", name)
		}
		if op.reply != (symbol{}) {
			c.option(subjectOf(modelOf(op.reply)), name, value)
		}
	}
}

// subjectOf returns what $select speaks of: for a page, that is its entries.
func subjectOf(reply *model) *model {
	if entries := reply.properties["value"]; entries.list && entries.kind == kindObject && !reply.entity {
		return modelOf(entries.of)
	}
	return reply
}

func (c *check) option(m *model, name, value string) {
	if name != "$select" && name != "$expand" {
		return
	}
	for _, entry := range splitOutside(value, ',') {
		path, options, _ := strings.Cut(strings.TrimSpace(entry), "(")
		reached, found := m.follow(path)
		switch {
		case !found:
			c.foul("name %s.%s in %s", m.name, path, name)
		case name == "$expand" && (reached == nil || !reached.entity):
			c.foul("navigation %s.%s in $expand", m.name, path)
		case reached != nil:
			for _, option := range splitOutside(strings.TrimSuffix(options, ")"), ';') {
				inner, value, _ := strings.Cut(option, "=")
				c.option(reached, inner, value)
			}
		}
	}
}

// follow walks a path of properties and casts. reached is nil unless it ends at an object.
func (m *model) follow(path string) (reached *model, found bool) {
	reached = m
	for step := range strings.SplitSeq(path, "/") {
		if reached == nil {
			return nil, false
		}
		p, isProperty := reached.properties[step]
		switch cast := reached.as(step); {
		case step == "*":
		case cast != nil:
			reached = cast
		case !isProperty:
			return nil, false
		case p.kind == kindObject && p.of.name != "":
			reached = modelOf(p.of)
		default:
			reached = nil
		}
	}
	return reached, true
}

// splitOutside splits at each separator that is not within parentheses or quotes.
func splitOutside(list string, separator rune) (parts []string) {
	depth, quoted, start := 0, false, 0
	for i, r := range list {
		switch {
		case r == '\'':
			quoted = !quoted
		case quoted:
		case r == '(':
			depth++
		case r == ')':
			depth--
		case r == separator && depth == 0:
			parts, start = append(parts, list[start:i]), i+1
		}
	}
	return append(parts, list[start:])
}
