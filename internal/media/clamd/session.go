package clamd

import (
	"context"
	"net"
	"strings"
	"sync"
	"time"
)

const (
	// pingInterval is well below clamd's ReadTimeout, after which it ends an idle session.
	pingInterval = 20 * time.Second
	pingTimeout  = 3 * time.Second
)

// A session is an idle connection that shows that clamd has not been restarted, and so still has the same settings.
// It takes none of clamd's threads, and lasts until clamd fails to answer a PING. A nil session is never alive.
type session struct {
	mu   sync.Mutex
	conn net.Conn
}

// openSession returns nil if the scanner can be reached, but does not know the command IDSESSION.
func (s *Scanner) openSession(ctx context.Context) (*session, error) {
	conn, err := s.dial(ctx)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()

	_ = write(conn, []byte("zIDSESSION\x00")) // If it fails, so does the PING.
	opened := &session{conn: conn}
	if !opened.isAlive() {
		return nil, nil
	}
	time.AfterFunc(pingInterval, opened.keepAlive)
	return opened, nil
}

func (s *session) keepAlive() {
	if s.isAlive() {
		time.AfterFunc(pingInterval, s.keepAlive)
	}
}

// isAlive reports whether clamd answers. If it does not, the session is closed.
func (s *session) isAlive() bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = write(s.conn, []byte("zPING\x00")) // If it fails, there is no answer.
	answer, _ := readLine(s.conn, pingTimeout)
	// In a session, an answer starts with the number of its command.
	if !strings.HasSuffix(answer, ": PONG") {
		s.close()
		return false
	}
	return true
}

func (s *session) close() {
	if s != nil {
		_ = s.conn.Close()
	}
}
