package rtsp

import (
	"testing"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

func TestRangesAreReadInNormalPlayTime(t *testing.T) {
	const duration = 100
	for header, want := range map[string][2]float64{
		"":                     {noSeek, duration},
		"npt=now-":             {noSeek, duration},
		"npt=-20":              {noSeek, 20},
		"npt=2.5-":             {2.5, duration},
		"  npt = 0:01:05 - 70": {65, 70},
		"npt=10-500;time=x":    {10, duration},
		"npt=100.0005-101":     {100.0005, duration},
	} {
		from, to, ok := parseRange(header, duration)
		if !ok || from != want[0] || to != want[1] {
			t.Errorf("%q gives %v to %v, %v", header, from, to, ok)
		}
	}
	for _, header := range []string{"npt=101-", "npt=20-10", "npt=1..2-", "npt=1-:", "smpte=0:10:00-"} {
		if _, _, ok := parseRange(header, duration); ok {
			t.Errorf("%q is accepted", header)
		}
	}
}

func TestAnInvalidBandwidthCountsAsNone(t *testing.T) {
	for header, want := range map[string]float64{"  64000  ": 64000, "": 0, "fast": 0, "-1": 0} {
		request := &base.Request{Header: base.Header{"Bandwidth": {header}}}
		if got := statedBandwidth(request); got != want {
			t.Errorf("%q gives %v", header, got)
		}
	}
}
