package choice

import "testing"

func TestFind(t *testing.T) {
	for written, want := range map[string]string{"mx": "mx", "FILTER": "filter", " Filter ": "filter"} {
		if got, found := Find(written, "filter", "mx"); got != want || !found {
			t.Errorf("%q: got %q, %v", written, got, found)
		}
	}
	for _, written := range []string{"", "Filters", "m x"} {
		if got, found := Find(written, "filter", "mx"); got != written || found {
			t.Errorf("%q: got %q, %v", written, got, found)
		}
	}
}
