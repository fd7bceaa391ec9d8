package smil

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// This file parses the values of timing attributes. All results are in seconds.

var (
	// timecountPattern matches "5", "1.5min" and "200ms".
	timecountPattern = regexp.MustCompile(`^(\d{1,12}\.?\d*|\.\d+)\s*(h|min|s|ms)?$`)
	// clockPattern matches "02:30.5" and "1:02:30".
	clockPattern = regexp.MustCompile(`^(?:(\d{1,6}):)?(\d\d?):(\d\d?(?:\.\d+)?)$`)
	// timecodePattern matches "smpte-25=00:00:01:05", where the last number counts frames.
	timecodePattern = regexp.MustCompile(`^(smpte|smpte-25|smpte-30-drop)=(\d\d:\d\d:\d\d)(?::(\d\d(?:\.\d+)?))?$`)
	// oldSyncbasePattern matches "id(intro)(end)" and "id(intro)(5s)", as SMIL 1.0 writes them.
	oldSyncbasePattern = regexp.MustCompile(`^id\(\s*([^)]+?)\s*\)\s*\(\s*([^)]+?)\s*\)$`)
	// syncbasePattern matches "intro.end" and "intro.begin+5s", which mean the same in later versions.
	syncbasePattern = regexp.MustCompile(`^(\S+)\.(begin|end)\s*([+-].*)?$`)
)

var (
	secondsPerUnit  = map[string]float64{"h": 3600, "min": 60, "s": 1, "": 1, "ms": 0.001}
	framesPerSecond = map[string]float64{"smpte": 30, "smpte-25": 25, "smpte-30-drop": 29.97}
)

// number converts digits that a pattern has matched. An empty match counts as 0.
func number(digits string) float64 {
	n, _ := strconv.ParseFloat(digits, 64)
	return n
}

// parseClock parses a clock value, such as that of dur.
func parseClock(text string) (float64, error) {
	if m := timecountPattern.FindStringSubmatch(text); m != nil {
		return number(m[1]) * secondsPerUnit[m[2]], nil
	}
	if m := clockPattern.FindStringSubmatch(text); m != nil {
		return 3600*number(m[1]) + 60*number(m[2]) + number(m[3]), nil
	}
	return 0, fmt.Errorf("%.40q is not a time that is known in advance", text)
}

// parseClipTime parses the value of clipBegin or clipEnd, which is a time within a recording.
func parseClipTime(text string) (float64, error) {
	m := timecodePattern.FindStringSubmatch(text)
	if m == nil {
		return parseClock(strings.TrimPrefix(text, "npt="))
	}
	whole, err := parseClock(m[2])
	if err != nil {
		return 0, err
	}
	return whole + number(m[3])/framesPerSecond[m[1]], nil
}

// parseOffset parses a clock value that may have a sign. An empty one is 0.
func parseOffset(text string) (float64, error) {
	text = strings.TrimPrefix(cmp.Or(text, "0"), "+")
	text, negative := strings.CutPrefix(text, "-")
	offset, err := parseClock(strings.TrimSpace(text))
	if negative {
		offset = -offset
	}
	return offset, err
}

// A timeValue is the value of a begin or an end attribute.
type timeValue struct {
	// syncbase is the id of the element that the offset counts from. If it is empty, the offset counts from where
	// the element's container would start it.
	syncbase string
	fromEnd  bool // The offset counts from the end of the syncbase, and not from its begin.
	offset   float64
}

func parseTimeValue(text string) (timeValue, error) {
	var value timeValue
	offset := text
	if m := oldSyncbasePattern.FindStringSubmatch(text); m != nil {
		value = timeValue{syncbase: m[1], fromEnd: m[2] == "end"}
		if m[2] == "begin" || m[2] == "end" {
			return value, nil
		}
		offset = m[2]
	} else if m := syncbasePattern.FindStringSubmatch(text); m != nil {
		// A backslash escapes a dot or a hyphen in an id.
		value = timeValue{syncbase: strings.ReplaceAll(m[1], `\`, ""), fromEnd: m[2] == "end"}
		offset = m[3]
	}

	var err error
	value.offset, err = parseOffset(offset)
	return value, err
}
