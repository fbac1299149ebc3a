package cli

import (
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// rowsAround is how many rows --at shows on each side of its time.
const rowsAround = 5

// periodFlags narrow a listing to a stretch of time.
type periodFlags struct {
	since, until, at string
	all              bool
}

// register takes the noun for what is listed.
func (f *periodFlags) register(flags *pflag.FlagSet, noun string) {
	flags.StringVar(&f.since, "since", "", "only "+noun+"s from this `TIME` on")
	flags.StringVar(&f.until, "until", "", "only "+noun+"s up to this `TIME`; a date includes its whole day")
	flags.StringVar(&f.at, "at", "", "only the five "+noun+"s up to this `TIME` and the five after it, as in 'yesterday 14:35'")
	flags.BoolVar(&f.all, "all", false, "give each "+noun+" a row on a terminal too, however many there are")
}

// period is what the flags say. A time that was not given is zero.
type period struct {
	since, until, at time.Time
	all              bool
}

func (f *periodFlags) parse() (p period, err error) {
	span := func(flag, text string) (s human.Span) {
		if text == "" || err != nil {
			return s
		}
		s, err = parseTime(text)
		if err != nil {
			err = usagef("%s: %w", flag, err)
		}
		return s
	}
	p = period{span("--since", f.since).First, span("--until", f.until).Last, span("--at", f.at).Last, f.all}
	switch {
	case err != nil:
	case f.at != "" && f.since+f.until != "":
		err = usagef("--at chooses a stretch of time by itself: leave out --since and --until")
	case f.until != "" && p.since.After(p.until):
		err = usagef("--since is %s, which is after --until", human.Zoned(p.since))
	}
	return p, err
}

// narrow returns the rows within a period, in their order.
func narrow[T any](p period, oldestFirst []T, pointOf func(T) point) []T {
	upTo, seen := map[[2]string]int{}, map[[2]string]int{}
	for _, row := range oldestFirst {
		if at := pointOf(row); !at.at.After(p.at) {
			upTo[at.series]++
		}
	}
	return slices.DeleteFunc(slices.Clone(oldestFirst), func(row T) bool {
		at := pointOf(row)
		if p.at.IsZero() {
			return at.at.Before(p.since) || !p.until.IsZero() && at.at.After(p.until)
		}
		seen[at.series]++
		ahead := seen[at.series] - upTo[at.series]
		return ahead <= -rowsAround || ahead > rowsAround
	})
}

// foldFor is fold, unless the output or the flags ask for each row.
func foldFor[T any](a *app, p period, oldestFirst []T, pointOf func(T) point) ([][]T, string) {
	if !a.folds() || p.all || !p.at.IsZero() {
		return unfolded(oldestFirst), ""
	}
	return fold(oldestFirst, pointOf)
}

// sayFolded takes what fold has returned as the period.
func (a *app) sayFolded(command string, count int, noun, period string) {
	if period != "" {
		a.say("These are %s, of which each %s's last is shown.\n`%s` shows others with --at 'yesterday 14:35', --since, --until or --all.", human.Plural(count, noun), period, command)
	}
}
