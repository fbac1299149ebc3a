package human

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"time"
)

// posixZone is a name and an offset and, for summer time, another name with an
// optional offset and the two days on which the clocks change.
var posixZone = func() *regexp.Regexp {
	const (
		name   = `(?:[A-Za-z]{3,}|<[A-Za-z0-9+-]{3,}>)`
		offset = `[+-]?(?:[01]?\d|2[0-4])(?::[0-5]\d){0,2}`
		change = `,(?:J?\d{1,3}|M(?:[1-9]|1[0-2])\.[1-5]\.[0-6])(?:/[+-]?\d{1,3}(?::[0-5]\d){0,2})?`
	)
	return regexp.MustCompile(`^` + name + offset + `(?:` + name + `(?:` + offset + `)?(?:` + change + change + `)?)?$`)
}()

// ParseZone reads a value of TZ: a zone's name, the path of a zone file, or a POSIX
// rule such as JST-9. Go itself takes such a rule, and any mistake, for UTC.
func ParseZone(tz string) (*time.Location, error) {
	name := strings.TrimPrefix(tz, ":")
	if data, err := os.ReadFile(name); strings.HasPrefix(name, "/") && err == nil {
		return time.LoadLocationFromTZData(name, data)
	}
	if zone, err := time.LoadLocation(name); err == nil {
		return zone, nil
	}
	if posixZone.MatchString(name) {
		if zone, err := time.LoadLocationFromTZData(name, zoneFileOf(name)); err == nil {
			if abbreviation, _ := time.Now().In(zone).Zone(); abbreviation != "" {
				return zone, nil
			}
		}
	}
	return nil, fmt.Errorf("%q is no time zone: write a name such as Europe/Berlin, or a rule such as JST-9", tz)
}

// zoneFileOf returns a zone file (RFC 8536) with no transitions, so that the rule in
// its footer applies at all times. If Go cannot read the rule, the zone has no name.
func zoneFileOf(rule string) []byte {
	zeros := func(n int) string { return strings.Repeat("\x00", n) }
	const one = "\x00\x00\x00\x01"
	// After the version come 15 unused bytes and six counts. Only the last two, of
	// time types and of the bytes of their names, may not be zero.
	block := "TZif2" + zeros(15) + zeros(4*4) + one + one + zeros(6) + zeros(1)
	return []byte(block + block + "\n" + rule + "\n")
}
