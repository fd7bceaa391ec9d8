package integration

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
)

// httpClient opens a connection for each request, so it does not notice a restart of the server.
var httpClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// noRedirects returns a redirection, and does not follow it.
var noRedirects = &http.Client{
	Transport:     httpClient.Transport,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

type response struct {
	status int
	header http.Header
	body   string
}

// request returns the whole answer to a request. header holds names and values in turn.
func request(t testing.TB, client *http.Client, method, url, body string, header ...string) response {
	t.Helper()
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	check(t, err)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := client.Do(req)
	check(t, err)
	defer resp.Body.Close()
	content, err := io.ReadAll(resp.Body)
	check(t, err)
	return response{status: resp.StatusCode, header: resp.Header, body: string(content)}
}

func get(t testing.TB, url string, header ...string) response {
	t.Helper()
	return request(t, httpClient, http.MethodGet, url, "", header...)
}

func post(t testing.TB, url, body string, header ...string) response {
	t.Helper()
	return request(t, httpClient, http.MethodPost, url, body, header...)
}

const formType = "application/x-www-form-urlencoded"

// postForm sends a form that is already encoded.
func postForm(t testing.TB, client *http.Client, url, form string, header ...string) response {
	t.Helper()
	return request(t, client, http.MethodPost, url, form, append(header, "Content-Type", formType)...)
}

// cookie returns the cookie that a response sets, in the form of a Cookie field.
func (r response) cookie() string {
	cookie, _, _ := strings.Cut(r.header.Get("Set-Cookie"), ";")
	return cookie
}

func getJSON[T any](t testing.TB, url string) (value T) {
	t.Helper()
	got := get(t, url)
	if err := json.Unmarshal([]byte(got.body), &value); err != nil {
		t.Fatalf("%s: %d %.200s", url, got.status, got.body)
	}
	return value
}

// fetch returns as much of the body as arrives. The error is nil only for a complete answer with status 200.
func fetch(url string) (string, error) {
	answer, err := httpClient.Get(url)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return "", fmt.Errorf("status %d", answer.StatusCode)
	}
	var body strings.Builder
	_, err = io.Copy(&body, answer.Body)
	return body.String(), err
}

// downloadHash returns the SHA-256 of a link's original, without holding the file in memory.
func downloadHash(t testing.TB, link string) string {
	resp, err := httpClient.Get(link + "/original")
	check(t, err)
	defer resp.Body.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, resp.Body)
	check(t, err)
	return fmt.Sprintf("%x", sum.Sum(nil))
}

// downloadSize fetches a URL, and returns the length of its body.
func downloadSize(t testing.TB, client *http.Client, url string) int64 {
	resp, err := client.Get(url)
	check(t, err)
	defer resp.Body.Close()
	n, err := io.Copy(io.Discard, resp.Body)
	if err != nil || resp.StatusCode != http.StatusOK {
		t.Fatal(url, resp.Status, err)
	}
	return n
}

// A proxyHandler answers a request that reaches a proxy. It may pass the request on to backend.
type proxyHandler func(w http.ResponseWriter, r *http.Request, backend http.Handler)

// viaProxy puts a proxy in front of the system, and returns the same link through that proxy.
func (s *system) viaProxy(link string, handle proxyHandler) string {
	backend := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.http})
	backend.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) {
		w.WriteHeader(http.StatusBadGateway)
	}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handle(w, r, backend)
	}))
	s.t.Cleanup(proxy.Close)
	return strings.Replace(link, s.url, proxy.URL, 1)
}
