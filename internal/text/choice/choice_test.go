package choice

import "testing"

func TestFind(t *testing.T) {
	for _, written := range []string{"filter", "FILTER", " Filter "} {
		if got, found := Find(written, "mx", "filter"); got != "filter" || !found {
			t.Errorf("%q: got %q, %v", written, got, found)
		}
	}
	for _, written := range []string{"", "Filters", "m x"} {
		if got, found := Find(written, "filter", "mx"); got != written || found {
			t.Errorf("%q: got %q, %v", written, got, found)
		}
	}
}
