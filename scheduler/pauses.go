package scheduler

import "slices"

const (
	// minSilence is in seconds. Shorter gaps occur within words.
	minSilence = 0.12
	// silenceRatio is how many times quieter than the loud parts of a recording a silence is.
	silenceRatio = 16
)

// Pauses returns the times at which a recording may be stretched: the middle of each silence, or of each second of a
// long one. levels are the peaks of the recording, and rate is how many of them make a second.
//
// A player that cannot reach the next pause waits at the present one, and not in the middle of a word. The paper on
// stretchable streaming takes the pauses as given. Here a silence is at least 120 ms that stay under a sixteenth of
// the loud parts. A silence at the very start or end does not count.
func Pauses(levels []byte, rate float64) []float64 {
	if len(levels) == 0 {
		return nil
	}
	loud := slices.Sorted(slices.Values(levels))[len(levels)*9/10] // the 90th percentile
	threshold := max(1, loud/silenceRatio)
	minLength := max(1, int(minSilence*rate))
	oneSecond := max(1, int(rate))

	var pauses []float64
	silenceStart := 0
	for i, level := range levels {
		if level <= threshold {
			continue
		}
		// The levels from silenceStart up to i are silent.
		for start := silenceStart; start > 0 && i-start >= minLength; start += oneSecond {
			end := min(i, start+oneSecond)
			pauses = append(pauses, float64(start+end)/2/rate)
		}
		silenceStart = i + 1
	}
	return pauses
}
