package delivery

import (
	"slices"
	"time"

	"cmmail/internal/mail/nexthop"
)

const (
	// idleTime is how long a worker keeps its connection open for more mail.
	idleTime = 2 * time.Second
	// maxIdle bounds those connections, over all destinations.
	maxIdle = 50
)

// A worker is a goroutine with a connection to one destination. It runs a turn, and is then idle
// until it gets another.
type worker struct {
	pool  *pool
	conn  *nexthop.Connection
	turns chan *turn // closed to end the worker
}

// takeWorker returns the worker that a destination has used last, or a new one. It needs s.mu.
func (s *schedule) takeWorker(p *pool) *worker {
	for i, w := range slices.Backward(s.idle) {
		if w.pool == p {
			return s.removeIdle(i)
		}
	}
	w := &worker{pool: p, conn: s.dialer.NewConnection(p.dest, &p.failures), turns: make(chan *turn, 1)}
	s.workers.Go(func() { s.work(w) })
	return w
}

func (s *schedule) work(w *worker) {
	defer w.conn.Close()
	for {
		select {
		case t, ok := <-w.turns:
			if !ok {
				return
			}
			outcome := s.runUnlessDropped(t)
			t.cancel()
			if isDue := s.endTurn(w, t, outcome); !isDue {
				s.entries.forget(t.job.message)
			}
		case <-time.After(idleTime):
			s.endIfIdle(w)
		}
	}
}

func (s *schedule) runUnlessDropped(t *turn) result {
	msg := t.job.message
	msg.inUse.RLock()
	defer msg.inUse.RUnlock()
	if msg.ctx.Err() != nil {
		return result{}
	}
	return s.run(t)
}

func (s *schedule) endIfIdle(w *worker) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.idle, w); i >= 0 {
		close(s.removeIdle(i).turns)
	}
}

// addIdle needs s.mu, as do removeIdle and trimIdle.
func (s *schedule) addIdle(w *worker) {
	w.pool.uses++
	s.idle = append(s.idle, w)
}

func (s *schedule) removeIdle(i int) *worker {
	w := s.idle[i]
	s.idle = slices.Delete(s.idle, i, i+1)
	s.leavePool(w.pool)
	return w
}

// trimIdle ends the oldest idle workers beyond the bound, or all if the schedule has stopped.
func (s *schedule) trimIdle() {
	limit := maxIdle
	if !s.running {
		limit = 0
	}
	for len(s.idle) > limit {
		close(s.removeIdle(0).turns)
	}
}
