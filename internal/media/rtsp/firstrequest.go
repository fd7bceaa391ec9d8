package rtsp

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

// These are the limits on the header of a connection's first request.
const (
	maxFirstHeader     = 16 << 10
	firstHeaderTimeout = 15 * time.Second
)

// checkFirstRequest checks the header of a connection's first request, and returns all the bytes
// that it has read.
//
// gortsplib waits for ever for the first bytes, and reads the header of an HTTP tunnel whatever
// its size. It does the same with a WebSocket's messages, and panics if that handshake fails.
func checkFirstRequest(conn net.Conn) ([]byte, error) {
	// Setting a deadline fails only on a closed connection, and then so does the read.
	_ = conn.SetDeadline(time.Now().Add(firstHeaderTimeout))
	var buffer bytes.Buffer
	err := skipHeader(io.TeeReader(io.LimitReader(conn, maxFirstHeader), &buffer))
	read := buffer.Bytes()

	isHTTP := bytes.HasPrefix(read, []byte("GET ")) || bytes.HasPrefix(read, []byte("POST"))
	protocol := "RTSP/1.0"
	if isHTTP {
		protocol = "HTTP/1.0"
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, refuseConn(conn, protocol, "408 Request Timeout")
	case err != nil && len(read) == maxFirstHeader:
		return nil, refuseConn(conn, protocol, "400 Header Too Large")
	case err != nil:
		return nil, err
	case isHTTP && bytes.Contains(read, []byte("websocket")):
		return nil, refuseConn(conn, protocol, "501 No WebSockets Here")
	}
	return read, conn.SetDeadline(time.Time{})
}

// skipHeader reads up to the blank line that ends a header. Blank lines before it do not count.
func skipHeader(r io.Reader) error {
	lines := bufio.NewReader(r)
	begun := false
	for {
		line, err := lines.ReadString('\n')
		if err != nil {
			return err
		}
		blank := line == "\n" || line == "\r\n"
		if blank && begun {
			return nil
		}
		if !blank {
			begun = true
		}
	}
}

// refuseConn sends a status line, and returns it as the error that ends the connection.
func refuseConn(conn net.Conn, protocol, status string) error {
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	fmt.Fprintf(conn, "%s %s\r\n\r\n", protocol, status)
	return errors.New(status)
}
