package clamd

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"log/slog"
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
		"stream: Size limit reached ERROR":                  {Reason: PastLimit, Detail: "StreamMaxLength"},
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

// serveInstream returns a scanner whose peer knows only INSTREAM, and answers each stream as answer says.
func serveInstream(t *testing.T, answer func(content []byte) string) *Scanner {
	return serve(t, func(conn net.Conn) {
		defer conn.Close()
		r := bufio.NewReader(conn)
		if command, _ := r.ReadString(0); command != instream {
			io.WriteString(conn, "UNKNOWN COMMAND\x00")
			return
		}
		var content bytes.Buffer
		var size uint32
		for binary.Read(r, binary.BigEndian, &size) == nil && size > 0 {
			io.CopyN(&content, r, int64(size))
		}
		io.WriteString(conn, answer(content.Bytes()))
	})
}

func TestACompatibleScannerIsTakenAtItsWord(t *testing.T) {
	file := zipOf(t, testenv.WAV(1000, 1))
	for answer, want := range map[string]string{
		"stream: OK\x00":                          "<nil>",
		"stream: Some.Virus FOUND\x00":            "found Some.Virus",
		"INSTREAM size limit exceeded. ERROR\x00": "too large",
		"stream: No licence ERROR\x00":            "No licence",
		"stream: OK":                              "does not end with a zero byte",
		"":                                        "hung up",
	} {
		for _, forProbes := range []string{"stream: OK\x00", answer} {
			s := serveInstream(t, func(content []byte) string {
				if bytes.Equal(content, file) {
					return answer
				}
				return forProbes
			})
			got := slog.AnyValue(scan(t, s, file, other)).Resolve().String()
			if !strings.Contains(got, want) {
				t.Errorf("%q, and %q for probes: got %s", answer, forProbes, got)
			}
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
