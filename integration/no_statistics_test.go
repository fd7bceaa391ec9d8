package integration

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

func TestALinkWithoutStatisticsLeavesNoTrace(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "rule = [{statistics = false, lifetime = '400d'}]")
	b := newBrowser(t)
	link := s.mailAndConvert(numberedVideo(t, "64x36", 3))
	s.drain()
	id := s.list()[0].ID
	before := s.cmstore("show", "--json", id) + s.log()

	var reports atomic.Int64
	b.play(s.viaProxy(link, func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/played") {
			reports.Add(1)
		}
		backend.ServeHTTP(w, r)
	}))
	wantContains(t, b.text(), "It is not recorded")
	b.open("about:blank")
	get(t, link+"/original")
	post(t, link+"/played", `{"ranges": [[0, 2]], "playing": true}`)
	rendition := submatch(t, `(\w+)/index.m3u8`, get(t, link+"/master.m3u8").body)
	wantStatus(t, link+"/"+rendition+"/0.m4s", http.StatusOK)
	viewer := playRTSP(t, s.rtspURL(link), "")
	waitFor(t, "a second key frame", func() bool { return len(viewer.seen()) > 1 })
	viewer.Close()

	if after := s.cmstore("show", "--json", id) + s.log(); after != before || reports.Load() > 0 {
		t.Errorf("the page has posted %d reports. Before:\n%s\nAfter:\n%s", reports.Load(), before, after)
	}
	wantContains(t, s.cmstore("show", id), "not recorded", "the owner cannot extend it")
	wantContains(t, s.cmstore("list"), "not recorded")
	wantContains(t, s.cmstore("stats"), "not recorded")

	// The administrator can extend what the owner cannot, even beyond store.max_lifetime.
	expires := s.list()[0].Expires
	s.cmstore("extend", id, "1d")
	if !s.list()[0].Expires.After(expires) {
		t.Error("cmstore has not extended the sending")
	}
}
