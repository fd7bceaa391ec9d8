package streaming

import (
	"net/http"
	"strings"
	"testing"

	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

func TestNothingInARequestMakesABrowserShowADownload(t *testing.T) {
	s := newSite(t, "page.html", sniff.OtherType, storage.Share{})
	for _, request := range []string{"GET /original", "GET /original?play", "HEAD /original?play&inline"} {
		for _, header := range [][]string{
			nil,
			{"Sec-Fetch-Dest", "video", "Accept", "text/html"},
			{"Range", "bytes=0-9"},
			{"Range", "bytes=0-9,20-29"},
		} {
			got := s.ask(request, "", header...).Header()
			if got.Get("Content-Type") != "application/octet-stream" ||
				got.Get("Content-Disposition") != `attachment; filename="page.html"` ||
				got.Get("X-Content-Type-Options") != "nosniff" ||
				!strings.HasPrefix(got.Get("Content-Security-Policy"), "sandbox;") {
				t.Errorf("%s with %q: %v", request, header, got)
			}
		}
	}
}

func TestThePlayersRoutesRefuseADownload(t *testing.T) {
	s := newSite(t, "film.mp4", sniff.OtherType, storage.Share{})
	for status, requests := range map[int][]string{
		http.StatusUnprocessableEntity: {
			"GET /master.m3u8", "GET /audio/0.m4s", "GET /poster.jpg", "GET /waveform.json", "GET /player.json",
			"GET /presentation.smil", "POST /plan", "POST /played",
		},
		http.StatusNotFound: {"GET /pieces/0", "GET /lanes/1/player.json", "GET /quotes/0/master.m3u8"},
	} {
		for _, request := range requests {
			if got := s.ask(request, `{"ranges": [[0, 1]]}`); got.Code != status {
				t.Errorf("%s: got %d, want %d", request, got.Code, status)
			}
		}
	}
	s.wantInAnswer("GET /", "A file from", "whether it was downloaded", "!<video", "!play", "!Reply", "!.eml")
	s.wantInAnswer("GET /info.json", `"type":"application/octet-stream"`, `"kind":"file"`, `"ready":true`)
}

func TestADownloadCountsOnceAllItsBytesHaveGoneOut(t *testing.T) {
	s := newSite(t, "plans.zip", sniff.OtherType, storage.Share{})
	s.ask("HEAD /original", "")
	s.ask("GET /original?unconfirmed", "")
	s.ask("GET /original", "", "Range", "bytes=999-")
	s.ask("GET /original", "", "Range", "bytes=x")
	if got := s.access(); !got.Last.IsZero() {
		t.Errorf("scanners and refused requests have left %+v", got)
	}

	for _, step := range []struct {
		ranges    string
		downloads int
	}{
		{ranges: "bytes=0-6"},
		{ranges: "bytes=20-"},
		{ranges: "bytes=7-19", downloads: 1},
		{downloads: 2},
	} {
		s.ask("GET /original", "", "Range", step.ranges)
		if got := s.access(); got.Downloads != step.downloads || got.Served != nil {
			t.Errorf("after %q: %+v", step.ranges, got)
		}
	}
}
