package streaming

import (
	"slices"
	"testing"
	"time"

	"cmmail/storage"
)

func TestTheIndexOffersUnfinishedRenditionsOnlyWhileTheyAreBeingMade(t *testing.T) {
	track := newFilm().Tracks[0]
	for making, want := range map[bool]int{true: 3, false: 1} {
		if got := len(newTrackIndex(track, making).Renditions); got != want {
			t.Errorf("with making %v, %d renditions are offered", making, got)
		}
	}
}

func TestAPlayedRangeIsCutToTheMedia(t *testing.T) {
	tests := map[string]struct {
		duration     time.Duration
		length, want float64
	}{
		"a known duration":    {duration: time.Minute, length: 90, want: 60},
		"the player's length": {length: 90, want: 90},
		"an absurd length":    {length: 1e9, want: maxReportedLength},
		"no length":           {length: -1, want: maxReportedLength},
	}
	for name, test := range tests {
		report := playedReport{Ranges: []storage.Range{{-5, 1e9}}, Length: test.length}
		if got := report.access(test.duration).Played; !slices.Equal(got, []storage.Range{{0, test.want}}) {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestTheWaveformKeepsEachPeak(t *testing.T) {
	levels := make([]byte, 10*maxPeaks)
	levels[19] = 200
	peaks := peaksOf(levels)
	if len(peaks) != maxPeaks || !slices.Equal(peaks[:3], []int{0, 200, 0}) {
		t.Errorf("there are %d peaks, which begin with %v", len(peaks), peaks[:3])
	}
	if got := peaksOf([]byte{1, 2}); !slices.Equal(got, []int{1, 2}) {
		t.Errorf("two levels give %v", got)
	}
}
