package integration

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/textproto"
	"path"
	"strconv"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func (s *siege) endlessHTTP(t *testing.T) {
	post := func(path string) string {
		return "POST " + path + " HTTP/1.1\r\nHost: h\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: 9999999999\r\n\r\n"
	}
	link := "/cm/" + path.Base(s.link)
	for _, c := range []struct{ start, unit, want string }{
		{"GET /", "x", "431"},
		{"GET / HTTP/1.1\r\nX: ", "x", "431"},
		{"GET / HTTP/1.1\r\n", "X: y\r\n", "431"},
		{post(link + "/plan"), "[", "400"},
		{post(link+"/played") + `{"ranges": [`, "[0,1],", "400"},
		{post(link + "/reply"), " ", "400"},
		{post("/outbox/api/links?to=b@plain.test"), "x", "401"},
		{post("/outbox/request") + "address=", "x", "200"}, // as for every address
	} {
		client := connect(t, s.http)
		client.flood(c.start, c.unit)
		if said := client.lastWords(t); !strings.HasPrefix(said, "HTTP/1.1 "+c.want) {
			t.Errorf("%.40q gives %.100q", c.start, said)
		}
	}
}

func (s *siege) manyRanges(t *testing.T) {
	for _, c := range []struct {
		ranges string
		want   int
	}{
		{"bytes=0-0" + strings.Repeat(",2-2", 15), http.StatusPartialContent},
		{"bytes=0-0" + strings.Repeat(",2-2", 16), http.StatusRequestedRangeNotSatisfiable},
		{"bytes=0-0" + strings.Repeat(",2-2", 3000), http.StatusRequestedRangeNotSatisfiable},
		{"bytes=0-" + strings.Repeat(",0-", 15), http.StatusOK}, // once, and not 16 times
		{"seconds=1-2", http.StatusOK},                          // RFC 9110 §14.2
	} {
		for _, file := range []string{"/original", "/a24/0.m4s"} {
			if got := get(t, s.link+file, "Range", c.ranges); got.status != c.want || len(got.body) > 32_044 {
				t.Errorf("%s with %.30s (%d bytes) gives %d and %d bytes", file, c.ranges, len(c.ranges), got.status, len(got.body))
			}
		}
	}
}

func (s *siege) endlessRTSP(t *testing.T) {
	const (
		options   = "OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n"
		webSocket = "GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: rtsp.onvif.org\r\n" +
			"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
	)
	for _, c := range []struct{ start, unit, want string }{
		{"GET / HTTP/1.1\r\nX: ", "x", "HTTP/1.0 400"},
		{webSocket + "x", "x", "HTTP/1.0 501"},
		{"", "x", "RTSP/1.0 400"},
		{options, "X: y\r\n", "RTSP/1.0 400"},
		{options + "\r\n" + options + "X: ", "x", "RTSP/1.0 200"},
		{options + "Content-Length: 9999999999\r\n\r\n", "x", ""},
	} {
		client := connect(t, s.rtsp)
		client.flood(c.start, c.unit)
		if said := client.lastWords(t); !strings.HasPrefix(said, c.want) {
			t.Errorf("%.40q gives %.100q", c.start, said)
		}
	}
	if played := playInFFmpeg(t, "-rtsp_transport http", s.rtspURL(s.link), "-t 0.1"); played.sound == 0 {
		t.Error("a tunnel through HTTP does not play")
	}
}

// viewerCrowd opens more connections than the server has descriptors. They come from the
// ordinary viewer's own address, as they do behind a proxy.
func (s *siege) viewerCrowd(t *testing.T) {
	for addr, ask := range map[string]string{s.http: "HEAD /healthz HTTP/1.1\r\nHost: h\r\n\r\n", s.rtsp: "OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n"} {
		quietest := connectFrom(t, "127.0.0.4", addr)
		isAnswered := func() bool {
			quietest.conn.SetDeadline(time.Now().Add(patience))
			quietest.write(ask)
			status, _ := quietest.text.ReadLine()
			_, err := quietest.text.ReadMIMEHeader()
			return err == nil && strings.HasSuffix(status, " 200 OK")
		}
		before := isAnswered()
		for range hostileDescriptors {
			connect(t, addr).write(ask[:10])
		}
		if s.wantServed(t); !before || !isAnswered() {
			t.Errorf("a client with one connection to %s has lost it", addr)
		}
	}
	s.waitForLog("too many connections")
}

// guessedTokens shows that a near miss is told no more than a wild guess.
func (s *siege) guessedTokens(t *testing.T) {
	token, random := path.Base(s.link), rand.New(rand.NewPCG(1, 2))
	guesses := []string{token[:25], token[1:], token + "a", token + "%00", strings.Repeat("a", 1500)}
	for i := range 200 {
		guess := []byte(token)
		for _, at := range random.Perm(len(guess))[:1+i%len(guess)] {
			guess[at] = "ab"[strings.Count(token[at:at+1], "a")]
		}
		guesses = append(guesses, string(guess))
	}
	unknown, viewer := get(t, s.url+"/cm/x"), connect(t, s.rtsp)
	for _, guess := range guesses {
		if got := get(t, s.url+"/cm/"+guess); got.status != http.StatusNotFound || got.body != unknown.body {
			t.Fatalf("%.40s gives %d", guess, got.status)
		}
		if status, _ := viewer.askRTSP("DESCRIBE " + s.rtspURL(guess)); status != http.StatusNotFound {
			t.Fatalf("%.40s gives %d over RTSP", guess, status)
		}
	}
}

// A token is used as an HMAC key, which is padded with zeros.
func TestNoSpellingOfALinkEscapesItsLimit(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "reply.per_hour = 1")
	link := s.sendClip(1, "b@plain.test")
	first, second := replyTo(t, link, testenv.WAV(2000, 1), ""), replyTo(t, link+"%00", testenv.WAV(2000, 2), "")
	if first.status != http.StatusCreated || second.status < http.StatusBadRequest {
		t.Errorf("two replies give %d and %d", first.status, second.status)
	}
}

// askRTSP sends a method with its URL, and header lines.
func (c *talk) askRTSP(request string, header ...string) (status int, fields textproto.MIMEHeader) {
	c.t.Helper()
	c.conn.SetDeadline(time.Now().Add(patience))
	c.write(strings.Join(append([]string{request + " RTSP/1.0", "CSeq: 1"}, header...), "\r\n") + "\r\n\r\n")
	line, err := c.text.ReadLine()
	check(c.t, err)
	fmt.Sscanf(line, "RTSP/1.0 %d", &status)
	fields, err = c.text.ReadMIMEHeader()
	check(c.t, err)
	length, _ := strconv.ParseInt(fields.Get("Content-Length"), 10, 64)
	io.CopyN(io.Discard, c.text.R, length)
	return status, fields
}
