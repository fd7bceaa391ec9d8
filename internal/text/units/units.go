// Package units reads and writes sizes, durations and dates as people do.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Day is the unit "d" of a duration.
const Day = 24 * time.Hour

var sizeUnits = map[string]float64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

var durationUnits = map[string]time.Duration{
	"ms": time.Millisecond,
	"s":  time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": Day, "day": Day, "days": Day,
	"w": 7 * Day, "week": 7 * Day, "weeks": 7 * Day,
}

var quantity = regexp.MustCompile(`^\s*(\d+(?:\.\d+)?)\s*([a-zA-Z]*)\s*`)

// cutQuantity splits a number and its unit off the front of s.
func cutQuantity(s string) (n float64, unit, rest string, ok bool) {
	m := quantity.FindStringSubmatch(s)
	if m == nil {
		return 0, "", s, false
	}
	n, err := strconv.ParseFloat(m[1], 64)
	return n, strings.ToLower(m[2]), s[len(m[0]):], err == nil
}

// ParseSize reads a size in bytes, such as "1MiB" or "25 MB".
func ParseSize(s string) (int64, error) {
	n, unit, rest, ok := cutQuantity(s)
	scale, known := sizeUnits[unit]
	if !ok || !known || rest != "" || n*scale >= math.MaxInt64 {
		return 0, fmt.Errorf("%q is not a size: write it like \"1MiB\" or \"25MB\"", s)
	}
	return int64(n * scale), nil
}

// ParseDuration reads a duration such as "90s", "1h30m" or "30d".
func ParseDuration(s string) (time.Duration, error) {
	total := 0.0
	for rest := s; ; {
		n, unit, after, ok := cutQuantity(rest)
		scale, known := durationUnits[unit]
		total += n * float64(scale)
		if !ok || !known || total >= math.MaxInt64 {
			return 0, fmt.Errorf("%q is not a duration: write it like \"90s\", \"12h\" or \"30d\"", s)
		}
		if rest = after; rest == "" {
			return time.Duration(total), nil
		}
	}
}

// Size words a file's size as file managers do: "546 KB", "1.1 MB".
func Size(bytes int64) string {
	if bytes < 1000 {
		return fmt.Sprintf("%d bytes", bytes)
	}
	n, names := float64(bytes)/1000, []string{"KB", "MB", "GB", "TB"}
	for n >= 999.5 && len(names) > 1 {
		n, names = n/1000, names[1:]
	}
	if n < 9.95 {
		return fmt.Sprintf("%.1f %s", n, names[0])
	}
	return fmt.Sprintf("%.0f %s", n, names[0])
}

// Limit words a configured size exactly: "2 GiB (2147483648 bytes)".
func Limit(bytes int64) string {
	for _, name := range []string{"TB", "TiB", "GB", "GiB", "MB", "MiB", "KB", "KiB"} {
		if scale := int64(sizeUnits[strings.ToLower(name)]); bytes >= scale && bytes%scale == 0 {
			return fmt.Sprintf("%d %s (%d bytes)", bytes/scale, name, bytes)
		}
	}
	return fmt.Sprintf("%d bytes", bytes)
}

// Date words a moment for a reader whose time zone is unknown.
func Date(t time.Time) string {
	return t.UTC().Format("2 January 2006, 15:04 UTC")
}

// ParseDate reads "2027-01-20", "20 January 2027" or RFC 3339. A day without a
// time lasts to its end, in UTC.
func ParseDate(s string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04"} {
		if t, err := time.Parse(layout, s); err == nil {
			return t, nil
		}
	}
	for _, layout := range []string{time.DateOnly, "2 January 2006", "2 Jan 2006", "Mon, 2 Jan 2006", "January 2, 2006"} {
		if t, err := time.Parse(layout, s); err == nil {
			return t.Add(Day - time.Second), nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a date: write it like \"2027-01-20\"", s)
}

// Clock words a length of media as players do: "0:04", "1:02:03".
func Clock(d time.Duration) string {
	s := int(d.Round(time.Second).Seconds())
	if s >= 3600 {
		return fmt.Sprintf("%d:%02d:%02d", s/3600, s/60%60, s%60)
	}
	return fmt.Sprintf("%d:%02d", s/60, s%60)
}

// Span words a lifetime: "30 days", "12h0m0s".
func Span(d time.Duration) string {
	switch {
	case d == Day:
		return "1 day"
	case d > 0 && d%Day == 0:
		return fmt.Sprintf("%d days", d/Day)
	}
	return d.String()
}
