package human

import "time"

// HourNumber numbers an hour of a time's clock by the minute at which it began. So the hour
// that is repeated when summer time ends counts twice, and in a zone such as India's an hour
// begins on the local hour, not on that of UTC.
func HourNumber(t time.Time) int { return int(t.Unix()/60) - t.Minute() }
