package human

import (
	"testing"
	"time"
	_ "time/tzdata"
)

func TestZonesAreHonouredOrNamed(t *testing.T) {
	winter := time.Date(2026, 1, 15, 12, 0, 0, 0, time.UTC)
	for tz, want := range map[string]string{
		"JST-9":                      "21:00 JST, 21:00 JST",
		"<+0530>-5:30":               "17:30 +0530, 17:30 +0530",
		"CET-1CEST,M3.5.0,M10.5.0/3": "13:00 CET, 14:00 CEST",
		"UTC+3":                      "09:00 UTC, 09:00 UTC",
		":America/New_York":          "07:00 EST, 08:00 EDT",
		"Europe/Berln":               "",
		"JST":                        "",
		"JST-99":                     "",
		"CET-1CEST,M3.5.0":           "",
		"CET-1CEST,J999,J1":          "",
		"/no/such/zone":              "",
	} {
		got := ""
		if zone, err := ParseZone(tz); err == nil {
			got = winter.In(zone).Format("15:04 MST, ") + winter.AddDate(0, 6, 0).In(zone).Format("15:04 MST")
		}
		if got != want {
			t.Errorf("TZ=%s gives %q, want %q", tz, got, want)
		}
	}
}
