package units

import (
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
	for text, want := range map[string]time.Duration{"90s": 90 * time.Second, "30d": 30 * Day, "1d12h": 36 * time.Hour, "2 weeks": 14 * Day, "0s": 0} {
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

func TestWording(t *testing.T) {
	for _, c := range [][2]string{
		{Size(999), "999 bytes"}, {Size(546094), "546 KB"}, {Size(999_600), "1.0 MB"}, {Size(1 << 30), "1.1 GB"},
		{Limit(2 << 30), "2 GiB (2147483648 bytes)"}, {Limit(1e8), "100 MB (100000000 bytes)"}, {Limit(1001), "1001 bytes"},
		{Date(time.Date(2027, 1, 20, 10, 0, 59, 0, time.FixedZone("", 3600))), "20 January 2027, 09:00 UTC"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
