package units

import (
	"strings"
	"testing"
	"time"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{"1MiB": 1 << 20, "25MB": 25e6, "1.5 gib": 3 << 29, "0": 0, "12B": 12} {
		if got, err := ParseSize(text); err != nil || got != want {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MB", "-1MB", "1,5MB", "1M", "1MB2", "99999999999TB"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%q: read as %d", text, got)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90s":     90 * time.Second,
		"30d":     30 * Day,
		"1d12h":   36 * time.Hour,
		"2 weeks": 14 * Day,
		"0s":      0,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "30", "-1d", "soon", "1 month", "999999999d"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q: read as %v", text, got)
		}
	}
}

func TestParseExpiry(t *testing.T) {
	now := time.Date(2027, 1, 10, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"7d":                              "2027-01-17 12:00:00",
		"2027-01-10":                      "2027-01-10 23:59:59",
		"20 January 2027":                 "2027-01-20 23:59:59",
		"2027-01-20 08:30":                "2027-01-20 08:30:00",
		"2027-01-20T08:30:00+02:00":       "2027-01-20 06:30:00",
		"Wed, 20 Jan 2027 08:30:00 -0100": "2027-01-20 09:30:00",
	} {
		got, err := ParseExpiry(text, now)
		if err != nil || got.UTC().Format(time.DateTime) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{"2027-01-09": "is in the past", "soon": "a date such as 2027-02-10"} {
		if _, err := ParseExpiry(text, now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestFormatting(t *testing.T) {
	inBerlin := time.Date(2027, 1, 20, 10, 0, 59, 0, time.FixedZone("", 3600))
	for want, got := range map[string]string{
		"999 bytes":                  Size(999),
		"10 KB":                      Size(9960),
		"546 KB":                     Size(546094),
		"1.0 MB":                     Size(999_600),
		"1.1 GB":                     Size(1 << 30),
		"2000 TB":                    Size(2e15),
		"2 GiB (2147483648 bytes)":   Limit(2 << 30),
		"100 MB (100000000 bytes)":   Limit(1e8),
		"1001 bytes":                 Limit(1001),
		"20 January 2027, 09:00 UTC": Date(inBerlin),
		"0:04":                       Clock(3600 * time.Millisecond),
		"1:02:03":                    Clock(3723 * time.Second),
		"1 day":                      Span(Day),
		"30 days":                    Span(30 * Day),
		"36h0m0s":                    Span(36 * time.Hour),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
