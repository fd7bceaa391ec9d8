package scheduler

import "slices"

// Pauses returns the moments at which a recording may be stretched: the middle of each
// silence. levels are its peaks, rate of them in a second.
//
// A player that cannot get to the next such moment waits at this one, and not in the
// middle of a word. The paper on stretchable streaming takes the pauses as given. Here a
// silence is at least 120 ms that stay under a sixteenth of the loud parts.
func Pauses(levels []byte, rate float64) (pauses []float64) {
	if len(levels) == 0 {
		return nil
	}
	loud := slices.Sorted(slices.Values(levels))[len(levels)*9/10]
	quiet, shortest := max(1, loud/16), int(0.12*rate)
	from := 0
	for i, level := range levels {
		if level <= quiet {
			continue
		}
		// In a long silence, every second will do.
		for ; from > 0 && i-from >= shortest; from += int(rate) {
			pauses = append(pauses, float64(from+min(i, from+int(rate)))/2/rate)
		}
		from = i + 1
	}
	return pauses
}
