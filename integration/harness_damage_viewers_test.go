package integration

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"cmmail/internal/testenv"
)

// wantRightBytes asks for all that the links served. Only the damaged file's own link may fail,
// and a rendition must come back.
func (tr *damageTrial) wantRightBytes() {
	damagedLink := tr.links[mediaOf(tr.file)]
	isRendition := tr.kind == renditionFile || tr.kind == posterFile
	if got := firstPackets(tr.rtspURL(tr.video)); !slices.Equal(got, tr.packets[:len(got)]) {
		tr.t.Error("RTSP sends wrong bytes")
	}

	for _, url := range slices.Sorted(maps.Keys(tr.served)) {
		want := tr.served[url]
		isDamagedLink := damagedLink != "" && strings.HasPrefix(url, damagedLink)
		mayBeUnfinished := (isDamagedLink && isRendition) || (tr.kind == catalogFile && !isReady(url))
		if mayBeUnfinished && strings.Contains(url, ".m3u8") {
			continue // A playlist estimates what has not been made yet.
		}
		readsRest := readsRight(tr.t, url, want, tr.rangeStart(url))
		if readsRight(tr.t, url, want, 0) && readsRest {
			continue
		}

		switch {
		case isDamagedLink && isRendition:
			waitFor(tr.t, url+" to be made anew", func() bool { return readsRight(tr.t, url, want, 0) })
		case isDamagedLink:
			tr.note("a link fails", originalFile, sealedFile, presentationFile)
		default:
			tr.note("a link fails", catalogFile)
		}
	}
	if tr.countInLog("making it anew") > 0 {
		tr.note("made anew", renditionFile, posterFile)
		waitForReady(tr.t, damagedLink)
	}
}

// isReady reports whether all renditions exist of the link that a URL lies below.
func isReady(url string) bool {
	info, _ := fetch(testenv.LinkPattern.FindString(url) + "/info.json")
	return strings.Contains(info, `"ready":true`)
}

// rangeStart returns a random offset, or 0 for what is not served in ranges.
func (tr *damageTrial) rangeStart(url string) int {
	if strings.Contains(url, ".m3u8") || strings.HasSuffix(url, ".json") {
		return 0
	}
	return tr.random.IntN(len(tr.served[url]))
}

// readsRight asks for a file from an offset on, and reports whether all of it came. A refusal and
// a broken connection are allowed. Wrong bytes and silence fail the test.
func readsRight(t *testing.T, url, whole string, from int) bool {
	t.Helper()
	req, err := http.NewRequest(http.MethodGet, url, nil)
	check(t, err)
	if from > 0 {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-", from))
	}
	client := &http.Client{Transport: httpClient.Transport, Timeout: patience}
	answer, err := client.Do(req)
	if err != nil {
		if strings.Contains(err.Error(), "Timeout") {
			t.Fatalf("%s hangs", url)
		}
		return false
	}
	defer answer.Body.Close()
	if answer.StatusCode >= http.StatusBadRequest {
		return false
	}

	body, err := io.ReadAll(answer.Body)
	isComplete := err == nil
	want := whole[from:]
	if !strings.HasPrefix(want, string(body)) || (isComplete && len(body) != len(want)) {
		t.Errorf("%s from %d gives %d with %d wrong bytes, and %v", url, from, answer.StatusCode, len(body), err)
	}
	return isComplete
}

// firstPackets returns the payloads of the first packets of a stream's video, or as many as come
// before the server refuses or ends the session.
func firstPackets(url string) (payloads []string) {
	const enough = 3
	u, _ := base.ParseURL(url)
	client := &gortsplib.Client{Scheme: u.Scheme, Host: u.Host, Protocol: new(gortsplib.ProtocolTCP)}
	if err := client.Start(); err != nil {
		return nil
	}
	defer client.Close()
	desc, _, err := client.Describe(u)
	if err != nil || client.SetupAll(desc.BaseURL, desc.Medias) != nil {
		return nil
	}

	arrived := make(chan string, enough)
	client.OnPacketRTPAny(func(media *description.Media, _ format.Format, packet *rtp.Packet) {
		if media == desc.Medias[0] && len(arrived) < enough {
			arrived <- string(packet.Payload)
		}
	})
	if _, err := client.Play(nil); err != nil {
		return nil
	}
	ended := make(chan error, 1)
	go func() { ended <- client.Wait() }()
	for len(payloads) < enough {
		select {
		case payload := <-arrived:
			payloads = append(payloads, payload)
		case <-ended:
			return payloads
		}
	}
	return payloads
}
