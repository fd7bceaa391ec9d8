package scheduler

import (
	"math"
	"slices"
)

// These are the windows over which mean rates are taken, in seconds.
const (
	presentWindow   = 0.3
	recoveryWindow  = 0.7
	minRecentWindow = 1
	maxRecentWindow = 20
	longWindow      = 8
)

const (
	// safetyFactor is the share of the estimated rate that is planned with.
	safetyFactor = 0.9
	// minLead is how many seconds a viewer must have buffered for outages to be ignored.
	minLead = 2
)

// A Transfer is a period in which the connection was kept busy.
type Transfer struct {
	Bytes   int64   `json:"bytes"`
	Seconds float64 `json:"seconds"`
}

// Cautious turns a history of transfers, oldest first, into the lower bound on future bandwidth that §5.6 plans
// against. It is 0 if nothing has arrived. lead is how many seconds the viewer can play from what is buffered.
//
// The thesis leaves the estimator open. This one takes the lesser of the mean rates over the last second and over the
// last eight, so that it falls at once and rises slowly, and keeps a tenth in reserve.
//
// A segment is not fetched again in better quality, so a viewer with a lead should not answer a short dip with poor
// segments. For such a viewer, the short window grows to half of the lead, outages are left out, and a connection
// that is back at its usual rate is trusted with that rate at once.
func Cautious(history []Transfer, lead float64) float64 {
	var recovered float64
	if lead >= minLead {
		history = withoutOutages(history)
		recovered = min(meanRate(history, recoveryWindow), overallRate(history))
	}
	recent := meanRate(history, min(max(lead/2, minRecentWindow), maxRecentWindow))
	long := meanRate(history, longWindow)

	if lead/2 > longWindow {
		// The lead outlasts both windows, so a dip in either of them does no harm.
		return safetyFactor * max(recent, long, recovered)
	}
	// A second without data is an outage, which says little about the rate after it. So the recent rate has a floor.
	recent = max(recent, long/20)
	return safetyFactor * max(min(recent, long), recovered)
}

// withoutOutages returns a history without its outages. An outage is a run of transfers at under a fifth of the
// present rate, which follows a faster one.
//
// A short run is kept: TLS delivers 16 KB at a time, so a slow connection consists of gaps and bursts. An outage that
// is still going on is dropped too, because a plan can be acted on only once it is over.
func withoutOutages(history []Transfer) []Transfer {
	const tlsRecordBits = 8 * 16 << 10
	slowRate := meanRate(history, presentWindow) / 5
	minOutage := max(1, 3*tlsRecordBits/overallRate(history))

	var kept []Transfer
	// kept[slowStart:] is the present run of slow transfers, and slowSeconds is how long it has lasted.
	var slowStart int
	var slowSeconds float64
	dropIfOutage := func() {
		if slowSeconds >= minOutage && slowStart > 0 {
			kept = kept[:slowStart]
		}
	}
	for _, t := range history {
		if isSlow := t.Bytes == 0 || 8*float64(t.Bytes) < slowRate*t.Seconds; isSlow {
			kept = append(kept, t)
			slowSeconds += t.Seconds
			continue
		}
		dropIfOutage()
		kept = append(kept, t)
		slowStart = len(kept)
		slowSeconds = 0
	}
	dropIfOutage()
	return kept
}

func overallRate(history []Transfer) float64 {
	return meanRate(history, math.Inf(1))
}

// meanRate returns the mean rate over the last window seconds of a history. It skips invalid transfers.
func meanRate(history []Transfer, window float64) float64 {
	var bytes, seconds float64
	for _, t := range slices.Backward(history) {
		if valid := t.Seconds > 0 && t.Bytes >= 0; !valid {
			continue
		}
		shareInWindow := min(1, (window-seconds)/t.Seconds)
		bytes += shareInWindow * float64(t.Bytes)
		seconds += shareInWindow * t.Seconds
		if shareInWindow < 1 {
			break
		}
	}
	if seconds == 0 {
		return 0
	}
	return 8 * bytes / seconds
}
