package safehttp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/testenv"
)

// A fakeTransport answers requests without any connection.
type fakeTransport func(*http.Request) (*http.Response, error)

func (f fakeTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	return f(r)
}

func (f fakeTransport) client() Client {
	return Client{HTTP: &http.Client{Transport: f}}
}

func response(status int, body string) *http.Response {
	return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body))}
}

func TestWhichStatusIsWorthAnotherTry(t *testing.T) {
	for status, want := range map[int]error{200: nil, 206: nil, 404: ErrGone, 410: ErrGone, 403: ErrForbidden} {
		if err := statusError(status); !errors.Is(err, want) {
			t.Errorf("%d: got %v, want %v", status, err, want)
		}
	}
	for status, wantFinal := range map[int]bool{204: true, 400: true, 401: true, 429: false, 500: false, 503: false} {
		if err := statusError(status); err == nil || IsFinal(err) != wantFinal {
			t.Errorf("%d: got %v, and final is %v", status, err, IsFinal(err))
		}
	}
}

func TestGetRefusesALongBody(t *testing.T) {
	client := fakeTransport(func(*http.Request) (*http.Response, error) {
		return response(http.StatusOK, "12345"), nil
	}).client()
	if body, err := client.Get(t.Context(), "https://media.test/", 5); err != nil || string(body) != "12345" {
		t.Errorf("at the limit: got %q, %v", body, err)
	}
	if _, err := client.Get(t.Context(), "https://media.test/", 4); !IsFinal(err) {
		t.Errorf("over the limit: got %v", err)
	}
}

func TestOpenResumesAtAnOffset(t *testing.T) {
	var got string
	client := fakeTransport(func(r *http.Request) (*http.Response, error) {
		got = r.Header.Get("Range")
		return response(http.StatusPartialContent, ""), nil
	}).client()
	resp, err := client.Open(t.Context(), "https://media.test/", 42)
	testenv.Check(t, err)
	defer resp.Body.Close()
	if got != "bytes=42-" {
		t.Errorf("the range is %q", got)
	}
}

func TestAStalledRequestEndsAndMayBeRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := fakeTransport(func(r *http.Request) (*http.Response, error) {
			<-r.Context().Done()
			return nil, context.Cause(r.Context())
		}).client()
		start := time.Now()
		_, err := client.Get(t.Context(), "https://media.test/cm/secret", 100)
		if fmt.Sprint(err) != "it does not answer" || IsFinal(err) || time.Since(start) != stallTimeout {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

func TestAMalformedURLStaysSecret(t *testing.T) {
	const link = "https://media.test:port/cm/secret"
	_, err := Client{}.Get(t.Context(), link, 100)
	if !IsFinal(err) || strings.Contains(err.Error()+Host(link), "secret") {
		t.Errorf("got %v, from %s", err, Host(link))
	}
}
