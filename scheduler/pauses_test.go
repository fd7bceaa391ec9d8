package scheduler

import (
	"slices"
	"testing"
)

func constantLevel(level byte, count int) []byte {
	return slices.Repeat([]byte{level}, count)
}

func TestPausesAreInSilences(t *testing.T) {
	const rate = 50
	levels := slices.Concat(
		constantLevel(0, 20), // A silence at the start is no pause.
		constantLevel(200, 30),
		constantLevel(0, 2), // A gap of 40 ms is within a word.
		constantLevel(90, 48),
		constantLevel(9, 10), // This is quiet enough.
		constantLevel(200, 40),
		constantLevel(0, 60), // A silence of over a second has two pauses.
		constantLevel(150, 10),
	)
	if got := Pauses(levels, rate); !slices.Equal(got, []float64{2.1, 3.5, 4.1}) {
		t.Errorf("got %v", got)
	}
	if got := Pauses(constantLevel(100, 500), rate); got != nil {
		t.Errorf("a steady tone has the pauses %v", got)
	}
}

func TestPausesWithUnderOneLevelASecond(t *testing.T) {
	if got := Pauses([]byte{200, 0, 200}, 0.5); !slices.Equal(got, []float64{3}) {
		t.Errorf("got %v, want the middle of the second level", got)
	}
}
