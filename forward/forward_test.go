package forward

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestWhatIsAForward(t *testing.T) {
	for intent, want := range map[Intent]bool{
		{Subject: "Fwd: x"}: true, {Subject: "FW: Re: x", InReplyTo: true}: true, {Subject: "[list] TR : x"}: true, {Subject: "[Fwd: x]"}: true,
		{Subject: "转发：x"}: true, {Subject: "İLT: x"}: true, {Subject: "Fwd[2]: x"}: true, {Subject: "Note: x", HasMessage: true}: true, {Subject: "VS: x"}: true,
		{Subject: "Re: Fwd: x"}: false, {Subject: "AW: x", HasMessage: true}: false, {Subject: "VS: x", InReplyTo: true}: false,
		{Subject: "Forward thinking"}: false, {Subject: "On fwd: x"}: false,
	} {
		if intent.IsForward() != want {
			t.Errorf("%+v", intent)
		}
	}
}

func TestWhenALinkIsCopied(t *testing.T) {
	now := time.Unix(1e9, 0)
	day := func(n int) time.Time { return now.AddDate(0, 0, n) }
	auto := Policy{Mode: Auto, Lifetime: day(30).Sub(now)}
	later := Policy{Mode: Auto, Lifetime: auto.Lifetime, Until: day(20)}
	got := []bool{
		auto.Copies(day(14), now), auto.Copies(day(16), now), auto.Copies(time.Time{}, now), later.Copies(day(19), now), later.Copies(day(21), now),
		Policy{Mode: Reliable}.Copies(time.Time{}, now), Policy{Mode: Unreliable, Until: day(9)}.Copies(now, now),
	}
	if !slices.Equal(got, []bool{true, false, false, true, false, true, false}) {
		t.Error(got)
	}
}

func TestCopyResumesAndKeepsOnlyWhatWasPromised(t *testing.T) {
	store := teststore.Open(t)
	clip, document := testenv.WAV(100_000, 1), bytes.Repeat([]byte("%PDF"), 100)
	for want, c := range map[string]struct {
		promised, served []byte
		ranges           bool
	}{
		"4 requests":   {clip, clip, true},
		"2 requests":   {clip, clip, false},
		"the hash":     {clip, testenv.WAV(100_000, 2), true},
		"not audio":    {document, document, true},
		"the limit is": {testenv.WAV(200_000, 1), clip, true},
		"ends early":   {clip, clip[:1000], false},
	} {
		requests := 0
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.HasSuffix(r.URL.Path, "/info.json") {
				fmt.Fprintf(w, `{"name": "../a\n.wav", "size": %d, "sha256": "%x", "expires": null}`, len(c.promised), sha256.Sum256(c.promised))
				return
			}
			if requests++; !c.ranges {
				r.Header.Del("Range")
			}
			if c.ranges || requests == 1 {
				w = &breaking{w, 30_000}
			}
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(c.served))
		}))
		s := NewSource(store.Store, "https://own.test", server.Client(), 150_000)
		s.pause = 0
		facts, err := s.Inspect(t.Context(), server.URL+"/cm/token")
		if err != nil {
			t.Fatal(err)
		}
		file, err := s.Copy(t.Context(), facts)
		server.Close()
		if err == nil && (file.Name != "a .wav" || file.Type != "audio/wav") || !strings.Contains(fmt.Sprint(requests, " requests", err), want) {
			t.Errorf("want %s: %d requests, %q, %v", want, requests, file.Name, err)
		}
		file.Discard()
	}
	if left, _ := filepath.Glob(filepath.Join(store.Dir, "tmp/*")); len(left) > 0 {
		t.Error(left)
	}
}

// breaking ends an answer after some bytes.
type breaking struct {
	http.ResponseWriter
	left int
}

func (b *breaking) Write(p []byte) (int, error) {
	n, _ := b.ResponseWriter.Write(p[:min(len(p), b.left)])
	if b.left -= n; n < len(p) {
		return n, errors.New("broken off")
	}
	return n, nil
}
