package storage

import (
	"slices"
	"testing"
	"time"
)

func TestAccessAddsUpAndSurvivesARestart(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		link := f.link(f.send("m", clip, share("a", "b")))
		f.Record(link, Access{Opened: 1, Played: []Range{{5, 8}, {0, 2}}})
		f.flushRecords()
		f.Record(link, Access{Opened: 1, Downloads: 1, Played: []Range{{1, 3}, {9, 9}}})
		f.restart()

		got := f.entries()[0].Links[0].Access
		wantPlayed := []Range{{0, 3}, {5, 8}}
		if got.Opened != 2 || got.Downloads != 1 || !slices.Equal(got.Played, wantPlayed) || got.First.IsZero() {
			t.Errorf("got %+v", got)
		}
	})
}

func TestUnionForgetsTheShortestRanges(t *testing.T) {
	ranges := []Range{{0.5, 0.6}}
	for i := range maxRanges {
		start := float64(2*i + 1)
		ranges = append(ranges, Range{start, start + 1})
	}
	want := slices.Clone(ranges[1:])
	if got := union(ranges); !slices.Equal(got, want) {
		t.Errorf("got %d ranges, from %v", len(got), got[0])
	}
}

func TestFractions(t *testing.T) {
	firstFour := []Range{{0, 4}}
	cases := []struct {
		name     string
		access   Access
		duration time.Duration
		want     []Range
	}{
		{name: "nothing"},
		{name: "a known duration", access: Access{Played: firstFour}, duration: 4 * time.Second, want: []Range{{0, 1}}},
		{name: "the player's length", access: Access{Played: firstFour, Length: 16}, want: []Range{{0, 0.25}}},
		{name: "no length", access: Access{Played: firstFour}, want: []Range{{0, 0.5}}},
		{
			name:   "played and served",
			access: Access{Played: firstFour, Length: 16, Served: []Range{{0.25, 0.75}}},
			want:   []Range{{0, 0.75}},
		},
	}
	for _, c := range cases {
		if got := c.access.Fractions(Media{Duration: c.duration}); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v", c.name, got)
		}
	}
}
