package integration

import (
	"math/rand/v2"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func (s *hostileRun) endlessHTTP(t *testing.T) {
	endlessPost := func(path string) string {
		return "POST " + path + " HTTP/1.1\r\nHost: h\r\nContent-Type: " + formType + "\r\n" +
			"Content-Length: 9999999999\r\n\r\n"
	}
	link := "/cm/" + path.Base(s.link)
	for _, c := range []struct{ start, unit, want string }{
		{start: "GET /", unit: "x", want: "431"},
		{start: "GET / HTTP/1.1\r\nX: ", unit: "x", want: "431"},
		{start: "GET / HTTP/1.1\r\n", unit: "X: y\r\n", want: "431"},
		{start: endlessPost(link + "/plan"), unit: "[", want: "400"},
		{start: endlessPost(link+"/played") + `{"ranges": [`, unit: "[0,1],", want: "400"},
		{start: endlessPost(link + "/reply"), unit: " ", want: "400"},
		{start: endlessPost("/outbox/api/links?to=b@plain.test"), unit: "x", want: "401"},
		{start: endlessPost("/outbox/request") + "address=", unit: "x", want: "200"}, // as for every address
	} {
		client := dial(t, s.http)
		client.flood(c.start, c.unit)
		if said := client.readUntilClosed(t); !strings.HasPrefix(said, "HTTP/1.1 "+c.want) {
			t.Errorf("%.40q gives %.100q", c.start, said)
		}
	}
}

func (s *hostileRun) manyRanges(t *testing.T) {
	for _, c := range []struct {
		ranges string
		want   int
	}{
		{ranges: "bytes=0-0" + strings.Repeat(",2-2", 15), want: http.StatusPartialContent},
		{ranges: "bytes=0-0" + strings.Repeat(",2-2", 16), want: http.StatusRequestedRangeNotSatisfiable},
		{ranges: "bytes=0-0" + strings.Repeat(",2-2", 3000), want: http.StatusRequestedRangeNotSatisfiable},
		{ranges: "bytes=0-" + strings.Repeat(",0-", 15), want: http.StatusOK}, // once, and not 16 times
		{ranges: "seconds=1-2", want: http.StatusOK},                          // RFC 9110 §14.2
	} {
		for _, file := range []string{"/original", "/a24/0.m4s"} {
			got := get(t, s.link+file, "Range", c.ranges)
			if got.status != c.want || len(got.body) > 32_044 {
				t.Errorf("%s with %.30s (%d bytes) gives %d and %d bytes",
					file, c.ranges, len(c.ranges), got.status, len(got.body))
			}
		}
	}
}

func (s *hostileRun) endlessRTSP(t *testing.T) {
	const (
		options   = "OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n"
		webSocket = "GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
			"Sec-WebSocket-Protocol: rtsp.onvif.org\r\n" +
			"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
	)

	for _, c := range []struct{ start, unit, want string }{
		{start: "GET / HTTP/1.1\r\nX: ", unit: "x", want: "HTTP/1.0 400"},
		{start: webSocket + "x", unit: "x", want: "HTTP/1.0 501"},
		{unit: "x", want: "RTSP/1.0 400"},
		{start: options, unit: "X: y\r\n", want: "RTSP/1.0 400"},
		{start: options + "\r\n" + options + "X: ", unit: "x", want: "RTSP/1.0 200"},
		{start: options + "Content-Length: 9999999999\r\n\r\n", unit: "x", want: ""},
	} {
		client := dial(t, s.rtsp)
		client.flood(c.start, c.unit)
		if said := client.readUntilClosed(t); !strings.HasPrefix(said, c.want) {
			t.Errorf("%.40q gives %.100q", c.start, said)
		}
	}

	played := playInFFmpeg(t, "-rtsp_transport http", s.rtspURL(s.link), "-t 0.1")
	if played.sound == 0 {
		t.Error("a tunnel through HTTP does not play")
	}
}

// manyViewerConnections opens more connections than the server has descriptors. They come from the
// ordinary viewer's own address, as they do behind a proxy.
func (s *hostileRun) manyViewerConnections(t *testing.T) {
	for addr, ask := range map[string]string{
		s.http: "HEAD /healthz HTTP/1.1\r\nHost: h\r\n\r\n",
		s.rtsp: "OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n",
	} {
		quietest := dialFrom(t, "127.0.0.4", addr)
		isAnswered := func() bool {
			quietest.conn.SetDeadline(time.Now().Add(patience))
			quietest.write(ask)
			status, _ := quietest.text.ReadLine()
			_, err := quietest.text.ReadMIMEHeader()
			return err == nil && strings.HasSuffix(status, " 200 OK")
		}

		before := isAnswered()
		for range hostileDescriptors {
			dial(t, addr).write(ask[:10])
		}

		s.wantServed(t)
		if !before || !isAnswered() {
			t.Errorf("a client with one connection to %s has lost it", addr)
		}
	}
	s.waitForLog("too many connections")
}

// guessedTokens checks that a token that is almost right gets the same answer as any unknown one.
func (s *hostileRun) guessedTokens(t *testing.T) {
	token := path.Base(s.link)
	random := rand.New(rand.NewPCG(1, 2))
	guesses := []string{token[:25], token[1:], token + "a", token + "%00", strings.Repeat("a", 1500)}
	for i := range 200 {
		guess := []byte(token)
		for _, at := range random.Perm(len(guess))[:1+i%len(guess)] {
			if token[at] == 'a' {
				guess[at] = 'b'
			} else {
				guess[at] = 'a'
			}
		}
		guesses = append(guesses, string(guess))
	}

	unknown := get(t, s.url+"/cm/x")
	viewer := dial(t, s.rtsp)
	for _, guess := range guesses {
		got := get(t, s.url+"/cm/"+guess)
		if got.status != http.StatusNotFound || got.body != unknown.body {
			t.Fatalf("%.40s gives %d", guess, got.status)
		}
		if status, _ := viewer.askRTSP("DESCRIBE " + s.rtspURL(guess)); status != http.StatusNotFound {
			t.Fatalf("%.40s gives %d over RTSP", guess, status)
		}
	}
}

// A token is used as an HMAC key, and HMAC pads its key with zeros. So a token with a zero byte
// appended could pass for the same link, and yet have a rate limit of its own.
func TestNoSpellingOfALinkEscapesItsLimit(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "reply.per_hour = 1")
	link := s.sendClip(1, "b@plain.test")
	first := replyTo(t, link, testenv.WAV(2000, 1), "")
	second := replyTo(t, link+"%00", testenv.WAV(2000, 2), "")
	if first.status != http.StatusCreated || second.status < http.StatusBadRequest {
		t.Errorf("two replies give %d and %d", first.status, second.status)
	}
}
