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
		const pieces, piece = 100, 64 << 10
		go func() {
			for range pieces {
				time.Sleep(59 * time.Second)
				io.CopyN(io.Discard, far, piece)
			}
			for range pieces {
				time.Sleep(59 * time.Second)
				far.Write([]byte{0})
			}
		}()
		if _, err := conn.Write(make([]byte, pieces*piece)); err != nil {
			t.Errorf("a slow write: %v", err)
		}
		if got, err := io.ReadAll(conn); len(got) != pieces || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("read %d bytes, then %v", len(got), err)
		}
	})
}
