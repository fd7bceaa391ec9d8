package disk

import "testing"

func TestOnlyASmallFileMayGoBelowTheFloor(t *testing.T) {
	const floor = 200_000
	cases := []struct {
		size, free int64
		want       bool
	}{
		{size: 5_000_000, free: floor, want: true},
		{size: 5_000_000, free: floor - 1},
		{size: 1000, free: 100_000, want: true},
		{size: 1001, free: 100_000},
		{size: 1, free: -1},
	}
	for _, c := range cases {
		if got := fitsAboveFloor(c.size, c.free, floor); got != c.want {
			t.Errorf("%d bytes that leave %d free: got %t", c.size, c.free, got)
		}
	}
}
