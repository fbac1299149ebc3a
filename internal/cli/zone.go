package cli

import (
	"fmt"
	"os"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// useZoneOfEnvironment has to run before any other goroutine does. Its error says
// that TZ is not in effect.
func useZoneOfEnvironment() error {
	tz := os.Getenv("TZ")
	if tz == "" {
		return nil
	}
	zone, err := human.ParseZone(tz)
	if err != nil {
		return fmt.Errorf("TZ: %w", err)
	}
	time.Local = zone
	return nil
}

// parseTime reads a time that chooses backups or items. Read in the wrong zone, it
// would choose others, so it is refused if that zone makes a difference.
func parseTime(text string) (human.Span, error) {
	now := time.Now()
	span, err := human.ParseTime(text, now)
	if _, zoneErr := human.ParseZone(os.Getenv("TZ")); err == nil && zoneErr != nil {
		if elsewhere, _ := human.ParseTime(text, now.In(time.FixedZone("", 1))); !elsewhere.First.Equal(span.First) {
			return span, usagef("cannot tell when %q is: TZ: %w", text, zoneErr)
		}
	}
	return span, usage(err)
}
