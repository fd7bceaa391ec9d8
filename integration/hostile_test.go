package integration

import (
	"fmt"
	"io"
	"os"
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
	// hostileDescriptors is so few that the limits on connections are quickly reached.
	hostileDescriptors = 512
)

// A hostileRun is one server that gets malformed and excessive input, and a link that must go on playing.
type hostileRun struct {
	*system
	link  string
	mails int
}

func TestHostileInputHarmsNobodyElse(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "ffmpeg")
	rtsp := freeAddress()
	s := &hostileRun{system: newSystem(t,
		fmt.Sprintf("rtsp.listen = %q", rtsp),
		"smtp.timeout = '5s'",
		"smtp.max_connections_per_client = 10",
		"incoming.max_size = '4MiB'",
	)}
	s.rtsp = rtsp
	s.wrapper = []string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, hostileDescriptors), "-"}
	s.start()

	// The slow clients wait for their time-outs while the other cases run.
	slow := s.startSlowClients(t)
	s.link = s.mailAndConvert(s.writeFile("clip.wav", testenv.WAV(32_044, 1)))

	for _, c := range []struct {
		name string
		run  func(*testing.T)
	}{
		{name: "endless SMTP", run: s.endlessSMTP},
		{name: "SMTP without mail", run: s.smtpWithoutMail},
		{name: "an SMTP crowd", run: s.manySMTPConnections},
		{name: "tangled MIME", run: s.excessiveMIME},
		{name: "endless HTTP", run: s.endlessHTTP},
		{name: "ranges", run: s.manyRanges},
		{name: "endless RTSP", run: s.endlessRTSP},
		{name: "an HTTP and RTSP crowd", run: s.manyViewerConnections},
		{name: "guessed tokens", run: s.guessedTokens},
		{name: "files that decode to huge ones", run: s.decompressionBombs},
		{name: "slow clients", run: slow},
	} {
		passed := t.Run(c.name, func(t *testing.T) { s.runCase(t, c.run) })
		if !passed && s.hasExited() {
			t.Fatal("the server has died")
		}
	}
}

// runCase runs one case, and then checks that the server still serves others within its memory.
func (s *hostileRun) runCase(t *testing.T, run func(*testing.T)) {
	// The harness must report its failures to the subtest.
	defer s.reportTo(s.t)
	s.reportTo(t)

	run(t)
	s.wantServed(t)
	peak := s.peakMiB()
	t.Logf("the peak so far is %.0f MiB", peak)
	if peak > hostileMiB {
		t.Errorf("the server has taken over %d MiB", hostileMiB)
	}
}

func (s *hostileRun) reportTo(t testing.TB) {
	s.t = t
	s.relay.t = t
}

func (s *hostileRun) newRecipient(domain string) string {
	s.mails++
	return fmt.Sprintf("r%d@%s", s.mails, domain)
}

// wantServed checks that an ordinary mail arrives, and that an ordinary viewer is served.
func (s *hostileRun) wantServed(t *testing.T) {
	t.Helper()
	to := s.newRecipient("sender.test")
	voice := testenv.WAV(32_044, 1)
	wantContains(t, sendMail(t, s.mx, "x@far.test", mailWith(voice), to), "250 ")
	wantFile(t, s.relay.wait(to).link(t), voice)
	wantContains(t, get(t, s.link+"/master.m3u8").body, "#EXTM3U")
	wantContains(t, describeRTSP(t, s.rtspURL(s.link)), "200 OK")
}

// flood sends start, and then unit again and again until the connection ends.
func (c *session) flood(start, unit string) {
	block := strings.Repeat(unit, 1+(64<<10)/len(unit))
	go func() {
		_, err := io.WriteString(c.conn, start)
		for sent := 0; err == nil && sent < floodBytes; sent += len(block) {
			_, err = io.WriteString(c.conn, block)
		}
	}()
}

// trickle sends start, and then unit five times a second. That is slow, but never silent for as long as a time-out.
func (c *session) trickle(start, unit string) {
	go func() {
		end := time.Now().Add(5 * patience)
		_, err := io.WriteString(c.conn, start)
		for err == nil && time.Now().Before(end) {
			_, err = io.WriteString(c.conn, unit)
			time.Sleep(200 * time.Millisecond)
		}
	}()
}

// readUntilClosed returns what the server says until it hangs up, which it must.
func (c *session) readUntilClosed(t *testing.T) string {
	t.Helper()
	defer c.conn.Close()
	c.conn.SetReadDeadline(time.Now().Add(patience))
	const limit = 1 << 20
	said, err := io.ReadAll(io.LimitReader(c.text.R, limit))
	if os.IsTimeout(err) || len(said) == limit {
		t.Fatalf("the server does not hang up. It has said %.200q", said)
	}
	return string(said)
}

// startSlowClients connects clients that never finish. It returns a test that each has been disconnected.
func (s *hostileRun) startSlowClients(t *testing.T) func(*testing.T) {
	const mail = "EHLO slow.test\r\nMAIL FROM:<x@far.test>\r\nRCPT TO:<slow@sender.test>\r\n"
	clients := []struct{ name, addr, start, unit, want string }{
		{name: "idle SMTP", addr: s.mx, want: "421 4.4.2"},
		{name: "a slow command", addr: s.mx, start: "NOOP ", unit: "x", want: "421 4.4.2"},
		{name: "slow DATA", addr: s.mx, start: mail + "DATA\r\n", unit: "x", want: "451 4.4.2"},
		{name: "slow chunks", addr: s.mx, start: mail, unit: "BDAT 1\r\nx", want: " 4.4.2"},
		{name: "no TLS handshake", addr: s.submissions, want: ""},
		{name: "idle HTTP", addr: s.http, want: ""},
		{name: "a slow HTTP header", addr: s.http, start: "GET /healthz HTTP/1.1\r\nX: ", unit: "x", want: ""},
		{name: "idle RTSP", addr: s.rtsp, want: "RTSP/1.0 408"},
		{name: "a slow RTSP header", addr: s.rtsp, start: "OPTIONS * RTSP/1.0\r\nX: ", unit: "x", want: "RTSP/1.0 408"},
		{name: "a slow tunnel for RTSP", addr: s.rtsp, start: "GET / HTTP/1.1\r\nX: ", unit: "x", want: "HTTP/1.0 408"},
	}

	var sessions []*session
	for _, client := range clients {
		c := dialFrom(t, "127.0.0.2", client.addr)
		sessions = append(sessions, c)
		if client.unit != "" {
			c.trickle(client.start, client.unit)
		}
	}

	return func(t *testing.T) {
		for i, client := range clients {
			t.Run(client.name, func(t *testing.T) { wantContains(t, sessions[i].readUntilClosed(t), client.want) })
		}
	}
}
