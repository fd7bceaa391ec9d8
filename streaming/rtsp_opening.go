package streaming

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"
)

// The limits on the header of a connection's first request.
const (
	maxOpening  = 16 << 10
	openingTime = 15 * time.Second
)

// readOpening checks a connection's first header, and returns all that it has read.
//
// gortsplib waits for ever for the first bytes, and reads the header of an HTTP tunnel whatever
// its size. It does the same with a WebSocket's messages, and panics if that handshake fails.
func readOpening(conn net.Conn) ([]byte, error) {
	_ = conn.SetDeadline(time.Now().Add(openingTime)) // fails only when the connection is closed
	var read bytes.Buffer
	in := bufio.NewReader(io.TeeReader(io.LimitReader(conn, maxOpening), &read))
	var line []byte
	var err error
	for begun := false; err == nil && (!begun || !isBlank(line)); {
		begun = begun || !isBlank(line)
		line, err = in.ReadBytes('\n')
	}

	opening, protocol := read.Bytes(), "RTSP/1.0"
	isHTTP := bytes.HasPrefix(opening, []byte("GET ")) || bytes.HasPrefix(opening, []byte("POST"))
	if isHTTP {
		protocol = "HTTP/1.0"
	}
	refuse := func(status string) ([]byte, error) {
		_ = conn.SetDeadline(time.Now().Add(time.Second))
		fmt.Fprintf(conn, "%s %s\r\n\r\n", protocol, status)
		return nil, errors.New(status)
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return refuse("408 Request Timeout")
	case err != nil && len(opening) == maxOpening:
		return refuse("400 Header Too Large")
	case err != nil:
		return nil, err
	case isHTTP && bytes.Contains(opening, []byte("websocket")):
		return refuse("501 No WebSockets Here")
	}
	return opening, conn.SetDeadline(time.Time{})
}

func isBlank(line []byte) bool {
	return len(line) == 0 || string(line) == "\n" || string(line) == "\r\n"
}
