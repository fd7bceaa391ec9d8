package delivery

import (
	"slices"
	"time"

	"cmmail/internal/mail/nexthop"
)

const (
	// idleTime is how long a connection stays open for more mail.
	idleTime = 2 * time.Second
	// maxIdle bounds those connections, over all destinations.
	maxIdle = 50
)

// An idleConnection waits for the next turn at its destination.
type idleConnection struct {
	pool  *pool
	conn  *nexthop.Connection
	timer *time.Timer
}

// takeConnection returns the connection that a destination has used last, or a new one. It needs
// s.mu, as does everything in this file.
func (s *schedule) takeConnection(p *pool) *nexthop.Connection {
	for i, idle := range slices.Backward(s.idle) {
		if idle.pool == p {
			return s.removeIdle(i)
		}
	}
	return s.dialer.NewConnection(p.dest, &p.failures)
}

func (s *schedule) keepConnection(p *pool, conn *nexthop.Connection) {
	idle := &idleConnection{pool: s.usePool(p.dest), conn: conn}
	idle.timer = time.AfterFunc(idleTime, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if i := slices.Index(s.idle, idle); i >= 0 {
			s.workers.Go(s.removeIdle(i).Close)
		}
	})
	s.idle = append(s.idle, idle)
}

func (s *schedule) removeIdle(i int) *nexthop.Connection {
	idle := s.idle[i]
	s.idle = slices.Delete(s.idle, i, i+1)
	idle.timer.Stop()
	s.leavePool(idle.pool)
	return idle.conn
}

// trimIdle closes the oldest connections beyond the bound, or all if the schedule has stopped.
func (s *schedule) trimIdle() {
	limit := maxIdle
	if !s.running {
		limit = 0
	}
	for len(s.idle) > limit {
		s.workers.Go(s.removeIdle(0).Close)
	}
}
