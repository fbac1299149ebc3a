package cli

import (
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/columns"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// progressState is the work at one moment.
type progressState struct {
	label               string
	queued, done, bytes int64
	// resources is how many there are, if that is known, and ended how many are done.
	resources, ended int
	atWork           []string
	elapsed          time.Duration
}

// warmUp is how long it takes before the pace says anything.
const warmUp = 2 * time.Second

// timeLeft goes by the pace so far. It is zero while there is none to go by. A source
// may still be finding items, so without known resources it is a lower bound.
func (s progressState) timeLeft() time.Duration {
	left := func(done, all int64) time.Duration {
		if done == 0 || done >= all || s.elapsed < warmUp {
			return 0
		}
		return time.Duration(float64(s.elapsed) * float64(all-done) / float64(done))
	}
	return max(left(s.done, s.queued), left(int64(s.ended), int64(s.resources)))
}

// title says what is being done, and to which resource.
func (s progressState) title(width int) string {
	rest := ""
	if len(s.atWork) > 1 {
		rest = fmt.Sprintf(" and %d more", len(s.atWork)-1)
	}
	if s.resources > 1 {
		rest += fmt.Sprintf(", %d of %d done", s.ended, s.resources)
	}
	if len(s.atWork) == 0 {
		return s.label + rest
	}
	// The end of a path or a site's address is what tells it from the others.
	room := max(width-columns.Width(s.label+" "+rest), 1)
	return s.label + " " + columns.Shorten(names.Printable(s.atWork[0]), room) + rest
}

// figures says how far it is. The least useful are left out of a narrow terminal.
func (s progressState) figures(width int) string {
	items := fmt.Sprintf("%s of %s items", human.Number(s.done), human.Number(s.queued))
	left := ""
	if d := s.timeLeft(); d > 0 {
		left = ", about " + roughly(d) + " left"
	}
	pace := fmt.Sprintf(", %s at %s/s", human.Bytes(s.bytes), human.Bytes(int64(float64(s.bytes)/max(s.elapsed.Seconds(), 0.001))))
	for _, line := range []string{items + pace + ", " + s.elapsed.Round(time.Second).String() + left, items + pace + left} {
		if columns.Width(line) <= width {
			return line
		}
	}
	return items + left
}

// roughly claims no more precision than an estimate has.
func roughly(d time.Duration) string {
	switch minutes := int(d.Round(time.Minute) / time.Minute); {
	case d < time.Minute:
		return fmt.Sprintf("%ds", d/time.Second+1)
	case minutes < 60:
		return fmt.Sprintf("%dmin", minutes)
	default:
		return fmt.Sprintf("%dh %dmin", minutes/60, minutes%60)
	}
}
