package rtsp

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"cmmail/internal/testenv"
)

// A fakeConn reads what a test gives it, and keeps what is written.
type fakeConn struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (c *fakeConn) Read(p []byte) (int, error) {
	return c.in.Read(p)
}

func (c *fakeConn) Write(p []byte) (int, error) {
	return c.out.Write(p)
}

func (c *fakeConn) SetDeadline(time.Time) error {
	return nil
}

func TestAGoodFirstRequestIsPassedOnUnchanged(t *testing.T) {
	for _, sent := range []string{
		"OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n" + strings.Repeat("more", maxFirstHeader),
		"\r\n\nOPTIONS * RTSP/1.0\n\n",
		"GET /cm/x HTTP/1.0\r\nAccept: application/x-rtsp-tunnelled\r\n\r\n",
	} {
		peer := &fakeConn{in: strings.NewReader(sent)}
		got, err := io.ReadAll(&meteredConn{Conn: peer})
		if err != nil || string(got) != sent || peer.out.Len() > 0 {
			t.Errorf("%.30q: %d bytes pass, with the error %v and the answer %q", sent, len(got), err, &peer.out)
		}
	}
}

func TestABadFirstRequestIsRefused(t *testing.T) {
	for want, in := range map[string]io.Reader{
		"RTSP/1.0 408 Request Timeout":    iotest.ErrReader(os.ErrDeadlineExceeded),
		"RTSP/1.0 400 Header Too Large":   strings.NewReader(strings.Repeat("\r\n", maxFirstHeader)),
		"HTTP/1.0 400 Header Too Large":   strings.NewReader("POST /" + strings.Repeat("x", maxFirstHeader)),
		"HTTP/1.0 501 No WebSockets Here": strings.NewReader("GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n"),
	} {
		peer := &fakeConn{in: in}
		passed, err := io.ReadAll(&meteredConn{Conn: peer})
		if got := peer.out.String(); err == nil || len(passed) > 0 || got != want+"\r\n\r\n" {
			t.Errorf("got %q and %v, and %d bytes pass; want %q", got, err, len(passed), want)
		}
	}
}

func TestWithoutASocketAllThatIsWrittenCountsAsDelivered(t *testing.T) {
	conn := &meteredConn{Conn: &fakeConn{}}
	_, err := conn.Write(make([]byte, 1234))
	testenv.Check(t, err)
	if got := conn.delivered(); got != 1234 {
		t.Errorf("%d bytes count as delivered", got)
	}
}

func TestWhatThePeerHasNoRoomForIsNotDelivered(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer listener.Close()
	peer, err := net.Dial("tcp", listener.Addr().String())
	testenv.Check(t, err)
	defer peer.Close()
	accepted, err := meteredListener{Listener: listener}.Accept()
	testenv.Check(t, err)
	defer accepted.Close()

	// The peer reads nothing, so writing fills its buffer, then ours, and then times out.
	conn := accepted.(*meteredConn)
	chunk := make([]byte, 1<<20)
	for {
		testenv.Check(t, conn.SetWriteDeadline(time.Now().Add(50*time.Millisecond)))
		_, err := conn.Write(chunk)
		if errors.Is(err, os.ErrDeadlineExceeded) && conn.written.Load() > 0 {
			break
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			testenv.Check(t, err)
		}
	}
	if delivered := conn.delivered(); delivered >= conn.written.Load() {
		t.Errorf("%d of %d bytes count as delivered", delivered, conn.written.Load())
	}
}

// A failingListener returns its errors one by one.
type failingListener struct {
	net.Listener
	errs []error
}

func (l *failingListener) Accept() (net.Conn, error) {
	err := l.errs[0]
	l.errs = l.errs[1:]
	return nil, err
}

func TestAcceptWaitsOutALackOfDescriptors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failing := &failingListener{errs: []error{syscall.EMFILE, syscall.EMFILE, net.ErrClosed}}
		_, err := meteredListener{Listener: failing}.Accept()
		if !errors.Is(err, net.ErrClosed) {
			t.Error("it has stopped at", err)
		}
	})
}
