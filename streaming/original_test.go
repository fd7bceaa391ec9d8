package streaming

import (
	"reflect"
	"testing"

	"cmmail/storage"
)

func TestAResponseCountsAsADownloadAPlayOrNothing(t *testing.T) {
	const size = 1_000_000
	download := storage.Access{Downloads: 1}
	tests := map[string]struct {
		contentRange string
		sent         int64
		want         storage.Access
	}{
		"the whole file":       {sent: size, want: download},
		"all of it as a range": {contentRange: "bytes 0-999999/1000000", sent: size, want: download},
		"a broken download":    {sent: size / 2},
		"a player's probe":     {contentRange: "bytes 0-999999/1000000", sent: maxProbeBytes},
		"a refused range":      {contentRange: "bytes */1000000"},
		"a part of a range": {
			contentRange: "bytes 500000-999999/1000000",
			sent:         size / 4,
			want:         storage.Access{Served: []storage.Range{{0.5, 0.75}}},
		},
	}
	for name, test := range tests {
		got, counts := estimateAccess(test.contentRange, test.sent, size)
		wantCounts := !reflect.DeepEqual(test.want, storage.Access{})
		if !reflect.DeepEqual(got, test.want) || counts != wantCounts {
			t.Errorf("%s: got %+v, %v", name, got, counts)
		}
	}
}

func TestFileNamesAreSafeInAHeader(t *testing.T) {
	for name, want := range map[string]string{
		"my talk.mp4": `; filename="my talk.mp4"`,
		"Grüße.mp4":   `; filename="Gr__e.mp4"; filename*=UTF-8''Gr%C3%BC%C3%9Fe.mp4`,
		"a\"/\r\n.b":  `; filename="a____.b"; filename*=UTF-8''a%22%2F%0D%0A.b`,
	} {
		if got := fileNameParams(name); got != want {
			t.Errorf("%q gives %s", name, got)
		}
	}
}
