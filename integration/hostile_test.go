package integration

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

const (
	// hostileMiB caps the server's resident memory. Most of it is for the race detector.
	hostileMiB = 300
	// floodBytes would take a server that keeps what it is sent past that cap.
	floodBytes = 400 << 20
	// With few descriptors the limits on connections are low, and quickly reached.
	hostileDescriptors = 512
)

// A siege is one server that is given the worst, and a link that must go on playing.
type siege struct {
	*system
	link  string
	mails int
}

func TestHostileInputHarmsNobodyElse(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "ffmpeg")
	rtsp := freeAddress()
	s := &siege{system: newSystem(t, fmt.Sprintf("rtsp.listen = %q", rtsp), "smtp.timeout = '5s'", "smtp.max_connections_per_client = 10", "incoming.max_size = '4MiB'")}
	s.rtsp, s.wrapper = rtsp, []string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, hostileDescriptors), "-"}
	s.start()
	// These take their time while the rest is tried.
	slow := s.startSlowClients(t)
	s.link = s.ready(s.file("clip.wav", testenv.WAV(32_044, 1)))

	for _, c := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"endless SMTP", s.endlessSMTP},
		{"SMTP without mail", s.smtpWithoutMail},
		{"an SMTP crowd", s.smtpCrowd},
		{"tangled MIME", s.tangledMIME},
		{"endless HTTP", s.endlessHTTP},
		{"ranges", s.manyRanges},
		{"endless RTSP", s.endlessRTSP},
		{"an HTTP and RTSP crowd", s.viewerCrowd},
		{"guessed tokens", s.guessedTokens},
		{"files that decode to huge ones", s.bombs},
		{"slow clients", slow},
	} {
		if !t.Run(c.name, func(t *testing.T) {
			outer := s.t
			defer func() { s.t, s.relay.t = outer, outer }()
			s.t, s.relay.t = t, t
			c.run(t)
			s.wantServed(t)
			peak := s.peakMiB()
			if t.Logf("the peak so far is %.0f MiB", peak); peak > hostileMiB {
				t.Errorf("the server has taken over %d MiB", hostileMiB)
			}
		}) && len(s.exited) > 0 {
			t.Fatal("the server has died")
		}
	}
}

func (s *siege) newRecipient(domain string) string {
	s.mails++
	return fmt.Sprintf("r%d@%s", s.mails, domain)
}

// wantServed is an ordinary mail and an ordinary viewer.
func (s *siege) wantServed(t *testing.T) {
	t.Helper()
	to, voice := s.newRecipient("sender.test"), testenv.WAV(32_044, 1)
	wantAll(t, try(t, s.mx, "x@far.test", mailWith(voice), to), "250 ")
	wantFile(t, s.relay.wait(to).link(t), voice)
	wantAll(t, get(t, s.link+"/master.m3u8").body, "#EXTM3U")
	wantAll(t, describeRTSP(t, s.rtspURL(s.link)), "200 OK")
}

// flood sends start, and then unit again and again until the connection ends.
func (c *talk) flood(start, unit string) {
	block := strings.Repeat(unit, 1+(64<<10)/len(unit))
	go func() {
		_, err := io.WriteString(c.conn, start)
		for sent := 0; err == nil && sent < floodBytes; sent += len(block) {
			_, err = io.WriteString(c.conn, block)
		}
	}()
}

// drip is flood at a crawl, though never silent for as long as a time-out.
func (c *talk) drip(start, unit string) {
	go func() {
		_, err := io.WriteString(c.conn, start)
		for end := time.Now().Add(5 * patience); err == nil && time.Now().Before(end); time.Sleep(200 * time.Millisecond) {
			_, err = io.WriteString(c.conn, unit)
		}
	}()
}

// lastWords returns what the server says until it hangs up, which it must.
func (c *talk) lastWords(t *testing.T) string {
	t.Helper()
	defer c.conn.Close()
	c.conn.SetReadDeadline(time.Now().Add(patience))
	said, err := io.ReadAll(io.LimitReader(c.text.R, 1<<20))
	if timeout, ok := err.(interface{ Timeout() bool }); (ok && timeout.Timeout()) || len(said) == 1<<20 {
		t.Fatalf("the server does not hang up. It has said %.200q", said)
	}
	return string(said)
}

// startSlowClients returns the check that each was sent away.
func (s *siege) startSlowClients(t *testing.T) func(*testing.T) {
	const mail = "EHLO slow.test\r\nMAIL FROM:<x@far.test>\r\nRCPT TO:<slow@sender.test>\r\n"
	clients := []struct{ name, addr, start, unit, want string }{
		{"idle SMTP", s.mx, "", "", "421 4.4.2"},
		{"a slow command", s.mx, "NOOP ", "x", "421 4.4.2"},
		{"slow DATA", s.mx, mail + "DATA\r\n", "x", "451 4.4.2"},
		{"slow chunks", s.mx, mail, "BDAT 1\r\nx", " 4.4.2"},
		{"no TLS handshake", s.submissions, "", "", ""},
		{"idle HTTP", s.http, "", "", ""},
		{"a slow HTTP header", s.http, "GET /healthz HTTP/1.1\r\nX: ", "x", ""},
		{"idle RTSP", s.rtsp, "", "", "RTSP/1.0 408"},
		{"a slow RTSP header", s.rtsp, "OPTIONS * RTSP/1.0\r\nX: ", "x", "RTSP/1.0 408"},
		{"a slow tunnel for RTSP", s.rtsp, "GET / HTTP/1.1\r\nX: ", "x", "HTTP/1.0 408"},
	}
	var talks []*talk
	for _, client := range clients {
		c := connectFrom(t, "127.0.0.2", client.addr)
		if talks = append(talks, c); client.unit != "" {
			c.drip(client.start, client.unit)
		}
	}
	return func(t *testing.T) {
		for i, client := range clients {
			t.Run(client.name, func(t *testing.T) { wantAll(t, talks[i].lastWords(t), client.want) })
		}
	}
}
