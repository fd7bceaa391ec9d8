package smil

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	timecount = regexp.MustCompile(`^(\d{1,12}\.?\d*|\.\d+)\s*(h|min|s|ms)?$`)
	fullClock = regexp.MustCompile(`^(?:(\d{1,6}):)?(\d\d?):(\d\d?(?:\.\d+)?)$`)
	timecode  = regexp.MustCompile(`^(smpte|smpte-25|smpte-30-drop)=(\d\d:\d\d:\d\d)(?::(\d\d(?:\.\d+)?))?$`)
	// "id(intro)(end)" in SMIL 1.0 is "intro.end" later, and "id(intro)(5s)" is "intro.begin+5s".
	oldSyncBase = regexp.MustCompile(`^id\(\s*([^)]+?)\s*\)\s*\(\s*([^)]+?)\s*\)$`)
	newSyncBase = regexp.MustCompile(`^(\S+)\.(begin|end)\s*([+-].*)?$`)
)

// number reads what a pattern above has matched, and "" as 0.
func number(digits string) float64 {
	n, _ := strconv.ParseFloat(digits, 64)
	return n
}

// clock reads a clock value, in seconds.
func clock(text string) (float64, error) {
	if m := timecount.FindStringSubmatch(text); m != nil {
		return number(m[1]) * map[string]float64{"h": 3600, "min": 60, "s": 1, "ms": 0.001}[cmp.Or(m[2], "s")], nil
	}
	if m := fullClock.FindStringSubmatch(text); m != nil {
		return 3600*number(m[1]) + 60*number(m[2]) + number(m[3]), nil
	}
	return 0, fmt.Errorf("%.40q is not a time that is known in advance", text)
}

// clipTime reads a moment within a recording.
func clipTime(text string) (float64, error) {
	m := timecode.FindStringSubmatch(text)
	if m == nil {
		return clock(strings.TrimPrefix(text, "npt="))
	}
	seconds, err := clock(m[2])
	return seconds + number(m[3])/map[string]float64{"smpte": 30, "smpte-25": 25, "smpte-30-drop": 29.97}[m[1]], err
}

// A moment is the value of begin or end.
type moment struct {
	base    string // the id of another element, if it is relative to one
	fromEnd bool
	offset  float64
}

func parseMoment(text string) (m moment, err error) {
	if old := oldSyncBase.FindStringSubmatch(text); old != nil {
		if m.base, m.fromEnd, text = old[1], old[2] == "end", old[2]; text == "begin" || text == "end" {
			text = ""
		}
	} else if later := newSyncBase.FindStringSubmatch(text); later != nil {
		m.base, m.fromEnd, text = strings.ReplaceAll(later[1], `\`, ""), later[2] == "end", later[3]
	}
	text, negative := strings.CutPrefix(strings.TrimPrefix(cmp.Or(text, "0"), "+"), "-")
	if m.offset, err = clock(strings.TrimSpace(text)); negative {
		m.offset = -m.offset
	}
	return m, err
}
