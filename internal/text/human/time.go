// Package human reads times and ages as people say them, and writes sizes,
// counts and times for people to read.
package human

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day        = 24 * time.Hour
	longestAge = 290 * 365 * day
)

var (
	agePart = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]+)\s*`)
	units   = map[string]time.Duration{
		"ms": time.Millisecond,
		"s":  time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hour": time.Hour,
		"d": day, "day": day,
		"w": 7 * day, "week": 7 * day,
		"mo": 30 * day, "month": 30 * day,
		"y": 365 * day, "year": 365 * day,
	}
)

// Age is a length of time such as 90m, 36h, 7d, 2w, 6mo or 1y, as a flag or a setting.
type Age time.Duration

// ParseAge reads one or more numbers, each with a unit.
func ParseAge(text string) (time.Duration, error) {
	terms, ok := ageTerms(text)
	if !ok {
		return 0, fmt.Errorf("%q is not a length of time: write a number and a unit, as in 90min, 36h, 7d, 2w, 6mo or 1y", text)
	}
	total := sumOf(terms)
	if total >= math.MaxInt64 {
		return 0, fmt.Errorf("%q is longer than 290 years, which is the limit", text)
	}
	return time.Duration(total), nil
}

// ageTerm is one number of an age, with its unit as written and as read.
type ageTerm struct {
	count float64
	word  string
	unit  time.Duration
}

func ageTerms(text string) (terms []ageTerm, ok bool) {
	rest := strings.ToLower(strings.TrimSpace(text))
	if rest == "0" {
		return nil, true
	}
	for rest != "" {
		part := agePart.FindStringSubmatch(rest)
		if part == nil {
			return nil, false
		}
		unit := cmp.Or(units[part[2]], units[strings.TrimSuffix(part[2], "s")])
		if unit == 0 {
			return nil, false
		}
		count, _ := strconv.ParseFloat(part[1], 64) // The pattern admits only numbers.
		terms, rest = append(terms, ageTerm{count, part[2], unit}), rest[len(part[0]):]
	}
	return terms, len(terms) > 0
}

// sumOf is in nanoseconds, of which there may be more than a Duration holds.
func sumOf(terms []ageTerm) (total float64) {
	for _, term := range terms {
		total += term.count * float64(term.unit)
	}
	return total
}

// Set implements pflag.Value.
func (a *Age) Set(text string) error {
	d, err := ParseAge(text)
	*a = Age(d)
	return err
}

// Type implements pflag.Value.
func (*Age) Type() string { return "AGE" }

// UnmarshalText reads a setting.
func (a *Age) UnmarshalText(text []byte) error { return a.Set(string(text)) }

func (a Age) String() string {
	switch d := time.Duration(a); {
	case d == 0:
		return "0"
	case d%units["y"] == 0:
		return fmt.Sprintf("%dy", d/units["y"])
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	default:
		return d.String()
	}
}
