package scheduler

import "slices"

// A Transfer is a stretch of time in which the connection was kept busy.
type Transfer struct {
	Bytes   int64   `json:"bytes"`
	Seconds float64 `json:"seconds"`
}

// Cautious turns a history of transfers, oldest first, into the lower bound on future
// bandwidth that §5.6 plans against. It is 0 if nothing has arrived.
//
// The thesis leaves the estimator open. This one takes the lesser of the mean rates
// over the last second and over the last eight, so it falls at once and rises slowly,
// and it keeps a tenth in hand.
func Cautious(history []Transfer) float64 {
	recent, longer := meanRate(history, 1), meanRate(history, 8)
	// A second of silence is an outage, which says little of the rate after it.
	return 0.9 * min(max(recent, longer/20), longer)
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
