package delivery

import (
	"time"

	"cmmail/internal/mail/nexthop"
)

const (
	// Our own hops get more connections than other people's servers do.
	workersPerHop = 20
	workersPerMX  = 5
	// idleTime is how long a worker keeps its connection open for more mail.
	idleTime = 2 * time.Second
)

// A pool has the jobs that are due for one destination, and the workers that run them. Each
// destination has its own, so that a slow one holds up no other.
type pool struct {
	dest     nexthop.Destination
	idle     chan *job // an idle worker waits here
	failures nexthop.FailureCache

	// These are guarded by schedule.mu.
	due     []*job
	workers int
}

// enqueue makes a job due now. It needs s.mu.
func (s *schedule) enqueue(j *job) {
	p := s.pools[j.dest]
	if p == nil {
		p = &pool{dest: j.dest, idle: make(chan *job)}
		s.pools[j.dest] = p
	}
	select {
	case p.idle <- j:
	default:
		p.due = append(p.due, j)
		s.addWorker(p)
	}
}

// addWorker starts a worker unless the pool has all that it may. It needs s.mu.
func (s *schedule) addWorker(p *pool) {
	limit := workersPerHop
	if p.dest.IsMX() {
		limit = workersPerMX
	}
	if s.running && p.workers < limit {
		p.workers++
		s.workers.Go(func() { s.work(p) })
	}
}

func (s *schedule) work(p *pool) {
	conn := s.dialer.NewConnection(p.dest, &p.failures)
	defer conn.Close()
	for j := s.nextJob(p); j != nil; j = s.nextJob(p) {
		hostDown := s.runUnlessDropped(j, conn)
		if j.isProbe && !hostDown {
			s.resumeParked(p.dest)
		}
	}
}

func (s *schedule) runUnlessDropped(j *job, conn *nexthop.Connection) (hostDown bool) {
	j.message.inUse.RLock()
	defer j.message.inUse.RUnlock()
	if j.message.ctx.Err() != nil {
		return false
	}
	return s.run(j, conn)
}

// nextJob returns a pool's next job, or nil when the worker has left the pool.
func (s *schedule) nextJob(p *pool) *job {
	s.mu.Lock()
	j := s.takeDue(p)
	s.mu.Unlock()
	if j != nil {
		return j
	}

	select {
	case j := <-p.idle:
		return j
	case <-time.After(idleTime):
	case <-s.stopping.Done():
	}

	// Looking once more and leaving are one step, or a job could be left with no worker.
	s.mu.Lock()
	defer s.mu.Unlock()
	if j := s.takeDue(p); j != nil {
		return j
	}
	p.workers--
	if p.workers == 0 {
		delete(s.pools, p.dest)
	}
	return nil
}

// takeDue needs s.mu.
func (s *schedule) takeDue(p *pool) *job {
	if !s.running || len(p.due) == 0 {
		return nil
	}
	j := p.due[0]
	p.due[0] = nil // so that the array does not keep the job alive
	p.due = p.due[1:]
	return j
}
