package upload

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"cmmail/crypto"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

const limit = 1000

var (
	sound    = testenv.WAV(limit, 1)
	notMedia = bytes.Repeat([]byte("text "), 100)
)

// statusOf returns the status of a refusal, and 0 for any other error.
func statusOf(err error) int {
	refusal, ok := errors.AsType[*pages.Refusal](err)
	if !ok {
		return 0
	}
	return refusal.Status
}

func TestReceiveNamesTheFile(t *testing.T) {
	store := teststore.Open(t).Store
	for given, want := range map[string]string{
		"":             "audio.wav",
		"talk":         "talk.wav",
		"talk.hta":     "talk.hta.wav",
		"../../up.wav": "up.wav",
	} {
		file, err := Receive(t.Context(), store, bytes.NewReader(sound), Offer{Name: given}, limit)
		testenv.Check(t, err)
		if file.Name != want || !strings.HasPrefix(file.Type, "audio/") || file.Size() != limit {
			t.Errorf("%q: got %+v", given, file)
		}
		file.Discard()
	}
}

func TestReceiveRefuses(t *testing.T) {
	store := teststore.Open(t).Store
	_, err := Receive(t.Context(), store, bytes.NewReader(sound), Offer{Name: "a.wav"}, limit-1)
	if statusOf(err) != http.StatusRequestEntityTooLarge {
		t.Errorf("a byte too many: %v", err)
	}
	_, err = Receive(t.Context(), store, bytes.NewReader(notMedia), Offer{Name: "a.wav"}, limit)
	if !errors.Is(err, ErrNotMedia) {
		t.Errorf("text: %v", err)
	}
	_, err = Receive(t.Context(), store, brokenOff(sound[:500]), Offer{Name: "a.wav"}, limit)
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("half a file: %v", err)
	}
}

func brokenOff(content []byte) io.Reader {
	return io.MultiReader(bytes.NewReader(content), iotest.ErrReader(io.ErrUnexpectedEOF))
}

// A testPool makes requests in the scope "a".
type testPool struct {
	*Pool
	t *testing.T
}

func newTestPool(t *testing.T) testPool {
	return testPool{Pool: NewPool(teststore.Open(t).Store, "test", 0), t: t}
}

func (p testPool) begin(size int) (id string, err error) {
	w := httptest.NewRecorder()
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(fmt.Sprintf(`{"size": %d}`, size)))
	if err := p.Begin(w, r, "a", limit); err != nil {
		return "", err
	}
	var answer progress
	err = json.Unmarshal(w.Body.Bytes(), &answer)
	return string(answer.ID), err
}

func (p testPool) patch(id string, offset int, piece io.Reader, wantStatus, wantOffset int) {
	p.t.Helper()
	w := httptest.NewRecorder()
	r := httptest.NewRequest(http.MethodPatch, "/", piece)
	r.SetPathValue("upload", id)
	r.Header.Set("Upload-Offset", fmt.Sprint(offset))
	testenv.Check(p.t, p.Append(w, r, "a"))
	want := fmt.Sprintf(`{"id":%q,"offset":%d}`+"\n", id, wantOffset)
	if w.Code != wantStatus || w.Body.String() != want {
		p.t.Fatalf("got %d %s, want %d %s", w.Code, w.Body, wantStatus, want)
	}
}

func (p testPool) upload(content []byte) (id string) {
	id, err := p.begin(len(content))
	testenv.Check(p.t, err)
	p.patch(id, 0, bytes.NewReader(content), http.StatusOK, len(content))
	return id
}

// use makes a request that is like no other.
func (p testPool) use(scope, id string, use func(storage.File) error) error {
	order := Order{Scope: scope, Upload: id, Request: crypto.NewToken()}
	r := httptest.NewRequest(http.MethodPost, "/", nil)
	return p.Use(httptest.NewRecorder(), r, order, func(_ context.Context, file storage.File) (any, error) {
		return nil, use(file)
	})
}

func accept(storage.File) error {
	return nil
}

func TestBeginChecksTheSize(t *testing.T) {
	p := newTestPool(t)
	for size, want := range map[int]int{
		-1:        http.StatusBadRequest,
		0:         http.StatusBadRequest,
		limit + 1: http.StatusRequestEntityTooLarge,
	} {
		if _, err := p.begin(size); statusOf(err) != want {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestUploadResumesWhereItBrokeOff(t *testing.T) {
	p := newTestPool(t)
	id, err := p.begin(len(sound))
	testenv.Check(t, err)
	p.patch(id, 0, brokenOff(sound[:300]), http.StatusOK, 300)
	p.patch(id, 0, bytes.NewReader(sound), http.StatusConflict, 300)
	if err := p.use("a", id, accept); statusOf(err) != http.StatusConflict {
		t.Errorf("using a part: %v", err)
	}

	p.patch(id, 300, bytes.NewReader(sound[300:]), http.StatusOK, limit)
	p.patch(id, limit, strings.NewReader("more"), http.StatusOK, limit)
	got := ""
	testenv.Check(t, p.use("a", id, func(file storage.File) error {
		got = file.Sum()
		return nil
	}))
	if want := fmt.Sprintf("%x", sha256.Sum256(sound)); got != want {
		t.Errorf("the file has the hash %q, want %s", got, want)
	}
}

func TestUploadStaysUntilItIsUsed(t *testing.T) {
	p := newTestPool(t)
	id := p.upload(sound)
	if err := p.use("b", id, accept); !errors.Is(err, storage.ErrUnknownTransfer) {
		t.Errorf("in another scope: %v", err)
	}
	errMistyped := errors.New("a mistyped address")
	if err := p.use("a", id, func(storage.File) error { return errMistyped }); !errors.Is(err, errMistyped) {
		t.Errorf("a use that fails: %v", err)
	}
	testenv.Check(t, p.use("a", id, accept))
	if err := p.use("a", id, accept); !errors.Is(err, storage.ErrUnknownTransfer) {
		t.Errorf("another use: %v", err)
	}
}

func TestUploadThatIsNotMediaIsDeleted(t *testing.T) {
	p := newTestPool(t)
	id := p.upload(notMedia)
	for _, want := range []error{ErrNotMedia, storage.ErrUnknownTransfer} {
		if err := p.use("a", id, accept); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}
