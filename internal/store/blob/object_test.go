package blob

import (
	"bytes"
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/store/outage"
	"cmmail/internal/testenv"
)

// fakeBucket returns a bucket whose server is a handler.
func fakeBucket(t *testing.T, handler http.HandlerFunc) *Bucket {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	endpoint := url.URL{Scheme: "http", Host: server.Listener.Addr().String()}
	bucket, err := OpenBucket(Access{Endpoint: endpoint, Region: "test"}, "media", "")
	testenv.Check(t, err)
	return bucket
}

func serveBlob(w http.ResponseWriter, r *http.Request, content []byte) {
	http.ServeContent(w, r, "", time.Unix(1e9, 0), bytes.NewReader(content))
}

func TestShortReadsUseTheCacheAndLongOnesBypassIt(t *testing.T) {
	content := randomBytes(3*longRead + 7)
	var requests atomic.Int32
	bucket := fakeBucket(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		serveBlob(w, r, content)
	})
	file := open(t, bucket, "blob")

	for range 3 {
		wantRange(t, file, content, blockSize-10, 20)
	}
	if got := requests.Load(); got != 2 {
		t.Errorf("reading two blocks three times took %d requests", got)
	}

	const blocks = longRead / blockSize
	wantRange(t, file, content, 0, len(content)+1)
	if got := requests.Load(); got != blocks+1 {
		t.Errorf("got %d requests, want one for each of %d blocks and one for the rest", got, blocks)
	}
	if got := bucket.cache.blocks.Len(); got != blocks {
		t.Errorf("the cache has %d blocks, want %d", got, blocks)
	}
}

func TestOnlyAMissingBlobIsNotAnOutage(t *testing.T) {
	tests := map[string]struct {
		handler     http.HandlerFunc
		wantMissing bool
	}{
		"a missing blob": {handler: http.NotFound, wantMissing: true},
		"a refused key": {handler: func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusForbidden)
		}},
		"a server that ignores ranges": {handler: func(w http.ResponseWriter, r *http.Request) {
			r.Header.Del("Range")
			serveBlob(w, r, []byte("content"))
		}},
	}
	for name, test := range tests {
		_, err := fakeBucket(t, test.handler).Open("blob")
		isMissing := errors.Is(err, fs.ErrNotExist)
		isOutage := errors.Is(err, outage.Err)
		if isMissing != test.wantMissing || isOutage == test.wantMissing {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
