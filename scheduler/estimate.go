package scheduler

import (
	"math"
	"slices"
)

// A Transfer is a stretch of time in which the connection was kept busy.
type Transfer struct {
	Bytes   int64   `json:"bytes"`
	Seconds float64 `json:"seconds"`
}

// Cautious turns a history of transfers, oldest first, into the lower bound on future
// bandwidth that §5.6 plans against. It is 0 if nothing has arrived. lead is the seconds
// that the viewer can play without more.
//
// The thesis leaves the estimator open. This one takes the lesser of the mean rates
// over the last second and over the last eight, so it falls at once and rises slowly,
// and it keeps a tenth in hand. A segment that is fetched is final, so a viewer with a lead
// does not answer a dip with poor ones: the last second becomes half of the lead, outages are
// left out, and a link that is as fast as usual again is trusted with its usual rate.
func Cautious(history []Transfer, lead float64) float64 {
	var recovered float64
	if lead >= 2 {
		history = withoutOutages(history)
		recovered = min(meanRate(history, 0.7), meanRate(history, math.Inf(1)))
	}
	recent, longer := meanRate(history, min(max(lead/2, 1), 20)), meanRate(history, 8)
	if lead/2 > 8 {
		return 0.9 * max(recent, longer, recovered)
	}
	// A second of silence is an outage, which says little of the rate after it.
	return 0.9 * max(min(max(recent, longer/20), longer), recovered)
}

// withoutOutages drops the stretches that had under a fifth of the present rate. A short one
// stays: TLS hands over 16 KB at a time, so a thin link is all silences and bursts. A silence at
// the end goes too, because a plan can only be acted on once that is over.
func withoutOutages(history []Transfer) (kept []Transfer) {
	const record = 8 << 14 // bits
	present, shortest := meanRate(history, 0.3), max(1, 3*record/meanRate(history, math.Inf(1)))
	var start int
	var seconds float64
	endStretch := func() {
		if seconds >= shortest && start > 0 { // and the link was better before
			kept = kept[:start]
		}
	}
	for _, t := range history {
		if t.Bytes == 0 || 8*float64(t.Bytes) < present/5*t.Seconds {
			kept, seconds = append(kept, t), seconds+t.Seconds
			continue
		}
		endStretch()
		kept = append(kept, t)
		start, seconds = len(kept), 0
	}
	endStretch()
	return kept
}

func meanRate(history []Transfer, window float64) float64 {
	var bytes, seconds float64
	for _, t := range slices.Backward(history) {
		if !(t.Seconds > 0) || t.Bytes < 0 {
			continue
		}
		share := min(1, (window-seconds)/t.Seconds)
		bytes, seconds = bytes+share*float64(t.Bytes), seconds+share*t.Seconds
		if share < 1 {
			break
		}
	}
	if seconds == 0 {
		return 0
	}
	return 8 * bytes / seconds
}
