package clamd

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"cmmail/internal/testenv"
)

func TestParseAnswer(t *testing.T) {
	testenv.Check(t, parseAnswer("stream: OK"))
	for answer, want := range map[string]Error{
		"stream: Win.Test-1 FOUND":                          {Reason: Infected, Detail: "Win.Test-1"},
		"stream: Win.Test-1(44d88612:68) FOUND":             {Reason: Infected, Detail: "Win.Test-1"},
		"stream: OK\r\n FOUND":                              {Reason: Infected, Detail: "OK??"},
		"stream: Heuristics.Limits.Exceeded.MaxFiles FOUND": {Reason: PastLimit, Detail: "MaxFiles"},
		"INSTREAM size limit exceeded. ERROR":               {Reason: PastLimit, Detail: "StreamMaxLength"},
		"stream: Can't allocate memory ERROR":               {Reason: Unavailable},
		"UNKNOWN COMMAND":                                   {Reason: Unavailable},
		"OK":                                                {Reason: Unavailable},
		"":                                                  {Reason: Unavailable},
	} {
		got, ok := parseAnswer(answer).(*Error) //nolint:errorlint // It is never wrapped.
		if !ok || got.Reason != want.Reason || got.Detail != want.Detail {
			t.Errorf("%q: got %+v", answer, got)
		}
	}
}

func TestASilentClamdIsUnavailable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, peer := net.Pipe()
		defer peer.Close()
		wantReason(t, "sending", send(conn, zeros(10)), Unavailable)
		wantReason(t, "waiting", readAnswer(conn, stallTimeout), Unavailable)
	})
}

// serve returns a scanner whose peer hands over each connection.
func serve(t *testing.T, handle func(net.Conn)) *Scanner {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	t.Cleanup(func() { l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go handle(conn)
		}
	}()
	return New(l.Addr().String())
}

func TestAPeerThatSaysOKToAnythingPassesNothing(t *testing.T) {
	for _, answer := range []string{"stream: OK\x00", "stream: OK", strings.Repeat("OK", 1000)} {
		s := serve(t, func(conn net.Conn) {
			defer conn.Close()
			io.WriteString(conn, answer)
			conn.(*net.TCPConn).CloseWrite()
			io.Copy(io.Discard, conn)
		})
		if err := scan(t, s, testenv.WAV(1000, 1), media); ReasonOf(err) == "" || IsFinal(err) {
			t.Errorf("%.20q: %v", answer, err)
		}
	}
}

func TestScansTakeTurns(t *testing.T) {
	const files = 3 * maxScans
	connections := make(chan net.Conn, files)
	s := serve(t, func(conn net.Conn) { connections <- conn })
	ctx, cancel := context.WithCancel(t.Context())
	results := make(chan error)
	for range files {
		go func() { results <- s.Scan(ctx, io.NewSectionReader(strings.NewReader("data"), 0, 4), media) }()
	}
	for range maxScans {
		conn := <-connections
		defer conn.Close()
	}
	cancel()
	for range files {
		wantReason(t, "cancelled", <-results, Unavailable)
	}
	if len(connections) > 0 {
		t.Errorf("%d connections too many", len(connections))
	}
}
