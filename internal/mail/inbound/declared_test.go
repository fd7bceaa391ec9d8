package inbound

import "testing"

func TestIsDeclaredBelow(t *testing.T) {
	const threshold = 7_000_000
	for declared, want := range map[int64]bool{0: false, 2000: true, 6_000_000: true, 6_900_000: false, 1 << 31: false} {
		if got := isDeclaredBelow(declared, threshold); got != want {
			t.Errorf("SIZE=%d: got %v", declared, got)
		}
	}
}
