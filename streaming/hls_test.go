package streaming

import "testing"

func TestARenditionHasOnlySegmentsAndInitialisationSections(t *testing.T) {
	type file struct {
		segment    int
		isInit, ok bool
	}
	for name, want := range map[string]file{
		"12.m4s":       {segment: 12, ok: true},
		"init.mp4":     {isInit: true, ok: true},
		"init7.mp4":    {segment: 7, isInit: true, ok: true},
		".m4s":         {},
		"-1.m4s":       {},
		"12345678.m4s": {},
		"1.m4s.bak":    {},
	} {
		var got file
		got.segment, got.isInit, got.ok = parseFileName(name)
		if got != want {
			t.Errorf("%s gives %+v", name, got)
		}
	}
}
