package units

import (
	"fmt"
	"math"
	"strings"
)

var bytesPerUnit = map[string]float64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// ParseSize parses a size such as "1MiB" or "25 MB", and returns it in bytes.
func ParseSize(s string) (int64, error) {
	q, rest, ok := cutQuantity(s)
	scale, known := bytesPerUnit[q.unit]
	bytes := q.number * scale
	if !ok || !known || rest != "" || bytes >= math.MaxInt64 {
		return 0, fmt.Errorf(`%q is not a size: write it like "1MiB" or "25MB"`, s)
	}
	return int64(bytes), nil
}

// Size formats a size as file managers do: "546 KB", "1.1 MB".
func Size(bytes int64) string {
	if bytes < 1000 {
		return fmt.Sprintf("%d bytes", bytes)
	}

	// The two thresholds allow for rounding, so that neither "1000 KB" nor "10.0 KB" appears.
	n := float64(bytes) / 1000
	names := []string{"KB", "MB", "GB", "TB"}
	for n >= 999.5 && len(names) > 1 {
		n /= 1000
		names = names[1:]
	}
	if n < 9.95 {
		return fmt.Sprintf("%.1f %s", n, names[0])
	}
	return fmt.Sprintf("%.0f %s", n, names[0])
}

// Limit formats a configured size without rounding: "2 GiB (2147483648 bytes)".
func Limit(bytes int64) string {
	for _, name := range []string{"TB", "TiB", "GB", "GiB", "MB", "MiB", "KB", "KiB"} {
		scale := int64(bytesPerUnit[strings.ToLower(name)])
		if bytes >= scale && bytes%scale == 0 {
			return fmt.Sprintf("%d %s (%d bytes)", bytes/scale, name, bytes)
		}
	}
	return fmt.Sprintf("%d bytes", bytes)
}
