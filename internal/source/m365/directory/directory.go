// Package directory finds the users and sites that lists, patterns, groups and
// exclusions stand for. A name that cannot be found is never dropped: it comes
// back as a Choice with an error.
package directory

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// rules select resources. Names may be patterns, in which * stands for any text.
type rules struct {
	// named are asked for one by one. listed come from a file, which may be an
	// export of the whole directory, guests and users with no data included.
	named, listed []string
	groups        []string

	exclude, excludeGroups []string
}

// Choice is a resource, or a name with the reason why it gave none.
type Choice[R any] struct {
	Resource R
	// Required says that it was asked for by name.
	Required bool

	Name string
	Err  error
}

// lookup is where resources of one kind are looked up.
type lookup[R any] struct {
	all     func(context.Context) ([]R, error)
	one     func(context.Context, string) (R, error)
	members func(context.Context, string) ([]R, error)
	// names gives the ID, and the name to select by.
	names func(R) (id, name string)
	// aliases are other names that an exclusion matches, since nobody notices one that misses.
	aliases func(R) []string
	// listFrom is the number of names from which one listing is cheaper than look-ups.
	listFrom int
}

// fold drops letter case, https://, a last slash and the escaping of blanks.
func fold(name string) string {
	name = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(name)), "https://")
	return strings.ReplaceAll(strings.TrimRight(name, "/"), "%20", " ")
}

// matcher matches names and patterns.
type matcher struct {
	exact    map[string]bool
	patterns []*regexp.Regexp
}

func newMatcher(names ...string) matcher {
	m := matcher{exact: map[string]bool{}}
	for _, name := range names {
		name = strings.ToValidUTF8(fold(name), "?")
		if driver.IsPattern(name) {
			m.patterns = append(m.patterns, regexp.MustCompile("(?s)^"+strings.ReplaceAll(regexp.QuoteMeta(name), `\*`, ".*")+"$"))
		} else {
			m.exact[name] = true
		}
	}
	return m
}

func (m matcher) matches(name string) bool {
	name = fold(name)
	return m.exact[name] || slices.ContainsFunc(m.patterns, func(p *regexp.Regexp) bool { return p.MatchString(name) })
}

func (d lookup[R]) choose(ctx context.Context, r rules) ([]Choice[R], error) {
	excluded := newMatcher(r.exclude...)
	for _, group := range r.excludeGroups {
		// Going on would back up those who were to be left out.
		members, err := d.members(ctx, group)
		if err != nil {
			return nil, err
		}
		for _, member := range members {
			id, _ := d.names(member)
			excluded.exact[fold(id)] = true
		}
	}
	choices, err := d.include(ctx, r)
	if err != nil {
		return nil, err
	}
	position := map[string]int{}
	var kept []Choice[R]
	for _, choice := range choices {
		if choice.Err != nil {
			if errors.Is(choice.Err, driver.ErrUncertain) || !excluded.matches(choice.Name) {
				kept = append(kept, choice)
			}
			continue
		}
		id, name := d.names(choice.Resource)
		switch i, again := position[id]; {
		case excluded.exact[fold(id)] || excluded.matches(name):
		case slices.ContainsFunc(d.aliases(choice.Resource), func(alias string) bool { return excluded.exact[fold(alias)] }):
		case again:
			kept[i].Required = kept[i].Required || choice.Required
		default:
			position[id], kept = len(kept), append(kept, choice)
		}
	}
	return kept, nil
}

func (d lookup[R]) include(ctx context.Context, r rules) (choices []Choice[R], err error) {
	names := slices.Concat(r.named, r.listed)
	var all []R
	known := map[string]R{}
	if slices.ContainsFunc(names, driver.IsPattern) || d.listFrom > 0 && len(names) >= d.listFrom {
		all, err = d.all(ctx)
		if err != nil {
			return nil, err
		}
		for _, resource := range all {
			_, name := d.names(resource)
			known[fold(name)] = resource
		}
	}
	fail := func(name string, err error, certain bool) error {
		if source.IsFatal(err) || ctx.Err() != nil {
			return err
		} else if !certain {
			err = fmt.Errorf("%w: %w", driver.ErrUncertain, err)
		}
		choices = append(choices, Choice[R]{Name: name, Err: err})
		return nil
	}

	for i, name := range names {
		resource, found := known[fold(name)]
		name = strings.TrimSpace(name)
		switch {
		case name == "":
		case driver.IsPattern(name):
			pattern, before := newMatcher(name), len(choices)
			for _, resource := range all {
				if _, name := d.names(resource); pattern.matches(name) {
					choices = append(choices, Choice[R]{Resource: resource})
				}
			}
			if len(choices) == before && name != driver.Everyone {
				err = fail(name, errors.New("the pattern matches nothing\ncorrect it, or remove it"), false)
			}
		default:
			if !found {
				resource, err = d.one(ctx, name)
			}
			switch required := i < len(r.named); {
			case errors.Is(err, source.ErrUnavailable):
				choices, err = append(choices, Choice[R]{Name: name, Err: err, Required: required}), nil
			case err != nil:
				err = fail(name, err, errors.Is(err, graph.ErrNotFound))
			default:
				choices = append(choices, Choice[R]{Resource: resource, Required: required})
			}
		}
		if err != nil {
			return nil, err
		}
	}
	for _, group := range r.groups {
		members, err := d.members(ctx, group)
		if err != nil {
			if err := fail("group "+group, err, false); err != nil {
				return nil, err
			}
		}
		for _, member := range members {
			choices = append(choices, Choice[R]{Resource: member})
		}
	}
	return choices, nil
}
