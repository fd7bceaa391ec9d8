package forward

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/media/sniff"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

const (
	ownURL    = "https://own.test"
	sizeLimit = 150_000
	// breakAfter is how many bytes an origin sends before it breaks off.
	breakAfter = 30_000
)

// An origin is another system with one link. With ranges, it breaks off every transfer. Without, it breaks off only
// the first.
type origin struct {
	promised []byte // the file that info.json describes
	served   []byte
	ranges   bool
	stated   string // the type in info.json

	transfers atomic.Int32
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if strings.HasSuffix(r.URL.Path, "/info.json") {
		const info = `{"name": "../a\n.wav", "size": %d, "sha256": "%x", "type": %q, "expires": null}`
		fmt.Fprintf(w, info, len(o.promised), sha256.Sum256(o.promised), o.stated)
		return
	}
	isFirst := o.transfers.Add(1) == 1
	if !o.ranges {
		r.Header.Del("Range")
	}
	if o.ranges || isFirst {
		w = &breakingWriter{ResponseWriter: w, left: breakAfter}
	}
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(o.served))
}

// A breakingWriter ends a response after some bytes.
type breakingWriter struct {
	http.ResponseWriter
	left int
}

func (b *breakingWriter) Write(p []byte) (int, error) {
	n, _ := b.ResponseWriter.Write(p[:min(len(p), b.left)])
	b.left -= n
	if n < len(p) {
		return n, errors.New("broken off")
	}
	return n, nil
}

// serve starts a server on loopback. It returns a source that retries at once, and a link on that server.
func serve(t *testing.T, store *storage.Store, handler http.Handler) (source *Source, link string) {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	source = NewSource(store, ownURL, server.Client(), sizeLimit)
	source.backoff = 0
	return source, server.URL + "/cm/token"
}

func copyFrom(t *testing.T, store *teststore.Store, o *origin) (storage.File, error) {
	t.Helper()
	source, link := serve(t, store.Store, o)
	facts, err := source.Inspect(t.Context(), link)
	testenv.Check(t, err)
	return source.Copy(t.Context(), facts)
}

func checkNoUploadIsLeft(t *testing.T, store *teststore.Store) {
	t.Helper()
	if left, _ := filepath.Glob(filepath.Join(store.Dir, "tmp/*")); len(left) > 0 {
		t.Errorf("uploads are left: %q", left)
	}
}

func TestCopyResumes(t *testing.T) {
	store := teststore.Open(t)
	clip := testenv.WAV(100_000, 1)
	for ranges, wantTransfers := range map[bool]int32{true: 4, false: 2} {
		o := &origin{promised: clip, served: clip, ranges: ranges}
		file, err := copyFrom(t, store, o)
		testenv.Check(t, err)
		if file.Name != "a .wav" || file.Type != "audio/wav" {
			t.Errorf("got %q of type %s", file.Name, file.Type)
		}
		if got := o.transfers.Load(); got != wantTransfers {
			t.Errorf("with ranges %v: got %d transfers, want %d", ranges, got, wantTransfers)
		}
		file.Discard()
	}
	checkNoUploadIsLeft(t, store)
}

func TestCopyKeepsOnlyWhatWasPromised(t *testing.T) {
	store := teststore.Open(t)
	clip := testenv.WAV(100_000, 1)
	document := bytes.Repeat([]byte("%PDF"), 100)

	// Each key is part of the error.
	tests := map[string]*origin{
		"the hash":     {promised: clip, served: testenv.WAV(100_000, 2), ranges: true},
		"not audio":    {promised: document, served: document, ranges: true},
		"the limit is": {promised: testenv.WAV(200_000, 1), served: clip, ranges: true},
		"ends early":   {promised: clip, served: clip[:1000]},
	}
	for want, o := range tests {
		if _, err := copyFrom(t, store, o); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	checkNoUploadIsLeft(t, store)
}

func TestOtherFilesAreCopiedOnlyOnRequest(t *testing.T) {
	store := teststore.Open(t)
	document := bytes.Repeat([]byte("%PDF"), 100)
	for stated, wantTransfers := range map[string]int32{sniff.OtherType: 0, "audio/wav": 1} {
		o := &origin{promised: document, served: document, ranges: true, stated: stated}
		source, link := serve(t, store.Store, o)
		facts, err := source.Inspect(t.Context(), link)
		testenv.Check(t, err)

		_, err = source.Copy(t.Context(), facts)
		if !safehttp.IsFinal(err) || o.transfers.Load() != wantTransfers {
			t.Errorf("stated as %s: got %v after %d transfers", stated, err, o.transfers.Load())
		}
		file, err := source.CopyAnyFile(t.Context(), facts)
		testenv.Check(t, err)
		if file.Type != sniff.OtherType || file.Name != "a .wav" {
			t.Errorf("stated as %s: got %q of type %s", stated, file.Name, file.Type)
		}
		file.Discard()
	}
	checkNoUploadIsLeft(t, store)
}

func TestPrivateLinkIsNotCopied(t *testing.T) {
	source, link := serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusForbidden)
	}))
	facts, err := source.Inspect(t.Context(), link)
	if err != nil || facts.Privacy() != storage.ForRecipient {
		t.Fatalf("got %+v, %v", facts, err)
	}
	if _, err := source.Copy(t.Context(), facts); !safehttp.IsFinal(err) {
		t.Errorf("got %v, want a final error", err)
	}
}

func TestInspectRetriesOnlyTemporaryFailures(t *testing.T) {
	tests := map[int]int32{
		http.StatusServiceUnavailable: maxFailures,
		http.StatusGone:               1,
		http.StatusOK:                 1, // with an empty info.json
	}
	for status, want := range tests {
		var requests atomic.Int32
		source, link := serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			requests.Add(1)
			w.WriteHeader(status)
		}))
		if _, err := source.Inspect(t.Context(), link); err == nil || requests.Load() != want {
			t.Errorf("status %d: got %v after %d requests, want an error after %d", status, err, requests.Load(), want)
		}
	}
}

func TestUnknownOwnLinkIsGone(t *testing.T) {
	source := NewSource(teststore.Open(t).Store, ownURL, nil, sizeLimit)
	if _, err := source.Inspect(t.Context(), "HTTPS://Own.test/cm/token"); !errors.Is(err, safehttp.ErrGone) {
		t.Errorf("got %v, want ErrGone", err)
	}
}
