package rtsp

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// statedBandwidth returns a request's Bandwidth header (RFC 2326 §12.6) in bits per second, or 0.
func statedBandwidth(request *base.Request) float64 {
	const maxBits = 40 // A larger number is cut down to about a terabit per second.
	header := strings.TrimSpace(strings.Join(request.Header["Bandwidth"], ""))
	rate, _ := strconv.ParseUint(header, 10, maxBits)
	return float64(rate)
}

// noSeek is the start of a range that names none, and so goes on where the last play stopped.
const noSeek = -1

var nptRange = regexp.MustCompile(`^\s*npt\s*=\s*(now|[\d:.]*)\s*-\s*([\d:.]*)\s*(;|$)`)

// parseRange reads a Range header in normal play time (RFC 2326 §3.6), and returns seconds.
// gortsplib's own parser does not know "now".
func parseRange(header string, duration float64) (from, to float64, ok bool) {
	if header == "" {
		return noSeek, duration, true
	}
	match := nptRange.FindStringSubmatch(header)
	if match == nil {
		return 0, 0, false
	}
	from, fromOK := parseTime(match[1], noSeek)
	to, toOK := parseTime(match[2], duration)

	// The duration is announced in milliseconds, so a seek to the very end may overshoot it.
	const rounding = 0.001
	if !fromOK || !toOK || from > min(to, duration+rounding) {
		return 0, 0, false
	}
	return from, min(to, duration), true
}

// parseTime reads seconds, or hours:minutes:seconds. It returns fallback if text names no time.
func parseTime(text string, fallback float64) (seconds float64, ok bool) {
	if text == "" || text == "now" {
		return fallback, true
	}
	for part := range strings.SplitSeq(text, ":") {
		n, err := strconv.ParseFloat(part, 64)
		if err != nil {
			return 0, false
		}
		seconds = 60*seconds + n
	}
	return seconds, true
}
