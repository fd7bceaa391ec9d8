package esmtp

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestTimeoutCountsSilenceNotTotalTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		conn := &idleConn{Conn: near, timeout: time.Minute}
		const (
			pieces = 100
			piece  = writeStep
			enough = 5900 // the bytes that make up for 59 seconds
		)
		go func() {
			for range pieces {
				time.Sleep(59 * time.Second)
				io.CopyN(io.Discard, far, piece)
			}
			for range pieces {
				time.Sleep(59 * time.Second)
				far.Write(make([]byte, enough))
			}
		}()
		if _, err := conn.Write(make([]byte, pieces*piece)); err != nil {
			t.Errorf("a slow write: %v", err)
		}
		if got, err := io.ReadAll(conn); len(got) != pieces*enough || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("read %d bytes, then %v", len(got), err)
		}
	})
}

func TestAServerThatDripsItsReplyTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		c := &Client{socket: &idleConn{Conn: near, timeout: time.Minute}}
		c.setStream(c.socket)
		done := make(chan struct{})
		go func() {
			defer close(done)
			for _, piece := range []string{"250 ok\r\n", "250 ok\r\n", "2", "5", "0", "\r\n"} {
				time.Sleep(59 * time.Second)
				io.WriteString(far, piece)
			}
		}()
		for i, want := range []error{nil, nil, os.ErrDeadlineExceeded} {
			if _, err := c.readReply("NOOP", completed); !errors.Is(err, want) {
				t.Errorf("reply %d: %v", i, err)
			}
		}
		near.Close()
		<-done
	})
}
