package delivery

import (
	"context"
	"time"

	"cmmail/internal/mail/nexthop"
)

const (
	// Configured hops get more connections than other people's servers do.
	connectionsPerHop = 20
	connectionsPerMX  = 5

	// All destinations but the site's own hops share these slots. A turn begins in a quick slot,
	// unless its destination is known to stall. See stall.go.
	quickSlots = 150
	slowSlots  = 150
	// reservedSlots of each kind are for senders who have none.
	reservedSlots = 50
)

// A pool is the state of a destination that has work or open connections.
type pool struct {
	dest     nexthop.Destination
	failures nexthop.FailureCache
	// own is set for a hop of the site's own, whose slots no other destination can take.
	own *limiter[*job]

	// These are guarded by schedule.mu.
	uses    int // by jobs that are due or running, and by idle workers
	running int
	stalls  bool
	// slowIsNext says that the last turn began in a quick slot.
	slowIsNext bool
}

func connectionLimit(dest nexthop.Destination) int {
	if dest.IsMX() {
		return connectionsPerMX
	}
	return connectionsPerHop
}

func (p *pool) isFull() bool {
	return p.running >= connectionLimit(p.dest)
}

func isFullPool(key any) bool {
	p, isPool := key.(*pool)
	return isPool && p.isFull()
}

// A turn is one run of a job, on one connection. A job with a base message for each recipient
// takes a turn for each.
type turn struct {
	job    *job
	pool   *pool
	conn   *nexthop.Connection
	ctx    context.Context // ends if the message is dropped, or the turn is broken off
	cancel context.CancelFunc

	// These are guarded by schedule.mu.
	slot       *limiter[*job] // nil once the turn has ended
	watch      *time.Timer
	hasStalled bool
	isKept     bool
	brokenOff  bool
}

// A result is what a turn tells the schedule.
type result struct {
	// hostDown says that a configured hop could not be reached.
	hostDown bool
	// rest is what is left of the job for its next turn, if anything.
	rest *job
}

// usePool needs s.mu, as does everything in this file but endTurn.
func (s *schedule) usePool(dest nexthop.Destination) *pool {
	p := s.pools[dest]
	if p == nil {
		p = &pool{dest: dest}
		if s.ownHops[dest] {
			p.own = &limiter[*job]{slots: connectionLimit(dest)}
		}
		s.pools[dest] = p
	}
	p.uses++
	return p
}

func (s *schedule) leavePool(p *pool) {
	p.uses--
	if p.uses == 0 {
		delete(s.pools, p.dest)
	}
}

func (s *schedule) limiterFor(p *pool) *limiter[*job] {
	switch {
	case p.own != nil:
		return p.own
	case p.stalls:
		return &s.slow
	}
	return &s.quick
}

// enqueue makes a job due now.
func (s *schedule) enqueue(j *job) {
	p := s.usePool(j.dest)
	j.message.due++
	l := s.limiterFor(p)
	l.waiting.push(j.message.flow.path(p), j)
	// Nothing else has changed, so a search is in vain unless this job can go.
	if !p.isFull() && l.hasRoomFor(j.message.flow.share()) {
		s.dispatchFor(p)
	}
}

// dispatchFor begins the turns that a change at a destination may have made room for.
func (s *schedule) dispatchFor(p *pool) {
	if p.own != nil {
		s.dispatch(p.own)
		return
	}
	// A destination can have jobs waiting for both kinds of slot, and they take turns at its connections.
	if p.slowIsNext {
		s.dispatch(&s.slow)
	}
	s.dispatch(&s.quick)
	s.dispatch(&s.slow)
}

func (s *schedule) dispatch(l *limiter[*job]) {
	for s.running {
		j, found := l.next(isFullPool)
		if !found {
			return
		}
		p := s.pools[j.dest]
		if l == &s.quick && p.stalls {
			s.slow.waiting.push(j.message.flow.path(p), j)
			continue
		}
		s.beginTurn(j, p, l)
	}
}

func (s *schedule) beginTurn(j *job, p *pool, slot *limiter[*job]) {
	slot.take(j.message.flow.share())
	p.running++
	p.slowIsNext = slot == &s.quick
	w := s.takeWorker(p)
	t := &turn{job: j, pool: p, slot: slot, conn: w.conn}
	t.ctx, t.cancel = context.WithCancel(j.message.ctx)
	if p.own == nil {
		t.watch = time.AfterFunc(stallTime, func() { s.checkStall(t) })
	}
	w.turns <- t
}

// endTurn passes a turn's slot on, and reports whether its message has any job left that is due.
func (s *schedule) endTurn(w *worker, t *turn, outcome result) (isDue bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	msg := t.job.message
	p := t.pool
	if t.watch != nil {
		t.watch.Stop()
	}
	t.slot.release(msg.flow.share())
	t.slot = nil
	p.running--
	p.stalls = t.hasStalled
	s.addIdle(w)

	switch {
	case t.brokenOff:
		s.slow.waiting.pushFront(msg.flow.path(p), t.job)
	case outcome.rest != nil:
		// A job that has begun goes on before the next of its flow, so that few entries are open.
		s.limiterFor(p).waiting.pushFront(msg.flow.path(p), outcome.rest)
	default:
		s.leavePool(p)
		msg.due--
	}
	if t.job.isProbe && !t.brokenOff && !outcome.hostDown {
		s.resumeParked(p.dest)
	}
	s.dispatchFor(p)
	s.trimIdle()
	return msg.due > 0
}
