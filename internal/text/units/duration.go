package units

import (
	"fmt"
	"math"
	"time"
)

// Day is the unit "d" of a duration.
const Day = 24 * time.Hour

var durationUnits = map[string]time.Duration{
	"ms": time.Millisecond,
	"s":  time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": Day, "day": Day, "days": Day,
	"w": 7 * Day, "week": 7 * Day, "weeks": 7 * Day,
}

// ParseDuration parses a duration such as "90s", "1h30m" or "30d".
func ParseDuration(s string) (time.Duration, error) {
	var nanoseconds float64
	unparsed := s
	for {
		q, rest, ok := cutQuantity(unparsed)
		scale, known := durationUnits[q.unit]
		nanoseconds += q.number * float64(scale)
		if !ok || !known || nanoseconds >= math.MaxInt64 {
			return 0, fmt.Errorf(`%q is not a duration: write it like "90s", "12h" or "30d"`, s)
		}
		if rest == "" {
			return time.Duration(nanoseconds), nil
		}
		unparsed = rest
	}
}

// Clock formats a length of media as players do: "0:04", "1:02:03".
func Clock(d time.Duration) string {
	seconds := int(d.Round(time.Second).Seconds())
	if seconds >= 3600 {
		return fmt.Sprintf("%d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
	}
	return fmt.Sprintf("%d:%02d", seconds/60, seconds%60)
}

// Span formats a lifetime, in days if it is a whole number of them: "30 days", "12h0m0s".
func Span(d time.Duration) string {
	switch {
	case d == Day:
		return "1 day"
	case d > 0 && d%Day == 0:
		return fmt.Sprintf("%d days", d/Day)
	default:
		return d.String()
	}
}
