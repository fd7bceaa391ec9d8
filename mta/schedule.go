package mta

import (
	"context"
	"sync"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
)

// A destination is a configured hop, or else a domain's MX.
type destination struct {
	hop    config.Hop
	domain string
}

func (d destination) String() string {
	if d.domain != "" {
		return "the MX of " + d.domain
	}
	return d.hop.String()
}

// A route is where a job goes.
type route struct {
	destination
	// negotiate asks the destination for CMAWARE.
	negotiate bool
	// detour, if set, is the hop that gets what the destination does not take in bulk.
	detour config.Hop
}

// A job is some recipients of one message who share a route. It holds no more
// than that, so a long queue takes little memory.
type job struct {
	route
	recipients []int
	message    *message
	scouts     bool // for a [vigil], until it finds the hop still down
}

// A message is what the jobs of one queue entry share.
type message struct {
	id     string
	ctx    context.Context // ends if the message is deleted
	cancel context.CancelFunc
	inUse  sync.RWMutex // read-locked during an attempt

	// Guarded by schedule.mu.
	left    int // recipients without a final outcome
	waiting map[*job]*time.Timer
}

const (
	// Each destination has a lane with its own workers, so that a slow one holds
	// up no other. Our own hops get more than strangers do.
	workersPerHop = 20
	workersPerMX  = 5
	// linger is how long a worker keeps its connection open for more mail.
	linger = 2 * time.Second
	// stopGrace is how long transactions may go on after stop.
	stopGrace = 10 * time.Second
)

// A lane is the jobs that are due for one destination.
type lane struct {
	due     []*job
	workers int
	idle    chan *job // a lingering worker waits here
	outage  outage
}

// A schedule runs jobs when they are due.
type schedule struct {
	dialer *dialer
	run    func(*job, *connection)

	ctx       context.Context // ends when transactions must be broken off
	abort     context.CancelFunc
	stopping  context.Context // ends when no more is to be begun
	beginStop context.CancelFunc
	workers   sync.WaitGroup

	mu         sync.Mutex
	running    bool
	messages   map[string]*message
	lanes      map[destination]*lane
	vigils     map[destination]*vigil
	unprepared []func() // until start
}

func newSchedule(d *dialer, run func(*job, *connection)) *schedule {
	s := &schedule{dialer: d, run: run, messages: map[string]*message{}, lanes: map[destination]*lane{}, vigils: map[destination]*vigil{}}
	s.ctx, s.abort = context.WithCancel(context.Background())
	s.stopping, s.beginStop = context.WithCancel(context.Background())
	return s
}

func (s *schedule) start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = true
	for _, run := range s.unprepared {
		s.workers.Go(run)
	}
	s.unprepared = nil
	for dest, l := range s.lanes {
		for range l.due {
			s.hire(dest, l)
		}
	}
}

func (s *schedule) stop() {
	s.mu.Lock()
	s.running = false
	s.beginStop()
	s.mu.Unlock()
	defer s.abort()
	defer time.AfterFunc(stopGrace, s.abort).Stop()
	s.workers.Wait()
}

// stopped reports whether new transactions should wait for the next start.
func (s *schedule) stopped() bool {
	return s.stopping.Err() != nil
}

// add makes a new message's jobs due.
func (s *schedule) add(id string, jobs []*job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.release(s.register(id), jobs)
}

// prepare runs work on a new message, and makes the jobs due that it returns. Its context
// ends when we stop, and the next start then does the work again.
func (s *schedule) prepare(id string, work func(context.Context) []*job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	msg := s.register(id)
	run := func() {
		ctx, cancel := context.WithCancel(msg.ctx)
		defer cancel()
		defer context.AfterFunc(s.stopping, cancel)()
		msg.inUse.RLock()
		defer msg.inUse.RUnlock()
		jobs := work(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.release(msg, jobs)
	}
	if s.running {
		s.workers.Go(run)
	} else {
		s.unprepared = append(s.unprepared, run)
	}
}

func (s *schedule) register(id string) *message {
	msg := &message{id: id, waiting: map[*job]*time.Timer{}}
	msg.ctx, msg.cancel = context.WithCancel(s.ctx)
	s.messages[id] = msg
	metrics.Queued.Set(float64(len(s.messages)))
	return msg
}

func (s *schedule) release(msg *message, jobs []*job) {
	for _, j := range jobs {
		j.message = msg
		msg.left += len(j.recipients)
		s.enqueue(j)
	}
}

// after makes a job due later.
func (s *schedule) after(delay time.Duration, j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wait(delay, j)
}

func (s *schedule) wait(delay time.Duration, j *job) {
	j.message.waiting[j] = time.AfterFunc(delay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.wake(j)
	})
}

func (s *schedule) wake(j *job) {
	delete(j.message.waiting, j)
	if v := s.vigils[j.destination]; v != nil {
		delete(v.jobs, j)
	}
	s.enqueue(j)
}

// hurry makes the waiting jobs of a message due, or of all messages if id is "".
// It returns how many messages had any.
func (s *schedule) hurry(id string) (count int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, msg := range s.messages {
		if (id == "" || msg.id == id) && len(msg.waiting) > 0 {
			count++
			for _, timer := range msg.waiting {
				if timer.Stop() {
					timer.Reset(0)
				}
			}
		}
	}
	return count
}

// drop breaks off all work on a message, and returns when none is running.
func (s *schedule) drop(id string) {
	s.mu.Lock()
	msg := s.messages[id]
	delete(s.messages, id)
	metrics.Queued.Set(float64(len(s.messages)))
	s.mu.Unlock()
	if msg != nil {
		msg.cancel()
		msg.inUse.Lock()
		defer msg.inUse.Unlock()
	}
}

// settled counts recipients as done, and reports whether they were the last.
func (s *schedule) settled(msg *message, recipients int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if msg.left -= recipients; msg.left > 0 {
		return false
	}
	msg.cancel()
	delete(s.messages, msg.id)
	metrics.Queued.Set(float64(len(s.messages)))
	return true
}

func (s *schedule) enqueue(j *job) {
	l := s.lanes[j.destination]
	if l == nil {
		l = &lane{idle: make(chan *job)}
		s.lanes[j.destination] = l
	}
	select {
	case l.idle <- j:
	default:
		l.due = append(l.due, j)
		s.hire(j.destination, l)
	}
}

func (s *schedule) hire(dest destination, l *lane) {
	limit := workersPerHop
	if dest.domain != "" {
		limit = workersPerMX
	}
	if s.running && l.workers < limit {
		l.workers++
		s.workers.Go(func() { s.work(dest, l) })
	}
}

func (s *schedule) work(dest destination, l *lane) {
	conn := &connection{dialer: s.dialer, destination: dest, outage: &l.outage}
	defer conn.close()
	for j := s.next(dest, l); j != nil; j = s.next(dest, l) {
		j.message.inUse.RLock()
		if j.message.ctx.Err() == nil {
			s.run(j, conn)
		}
		j.message.inUse.RUnlock()
		if j.scouts {
			j.scouts = false
			s.recall(dest)
		}
	}
}

// next returns a lane's next job, or nil when the worker should leave.
func (s *schedule) next(dest destination, l *lane) *job {
	if j := s.take(dest, l, false); j != nil {
		return j
	}
	select {
	case j := <-l.idle:
		return j
	case <-time.After(linger):
	case <-s.stopping.Done():
	}
	return s.take(dest, l, true)
}

func (s *schedule) take(dest destination, l *lane, orLeave bool) (j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running && len(l.due) > 0 {
		j, l.due[0], l.due = l.due[0], nil, l.due[1:]
	} else if orLeave {
		if l.workers--; l.workers == 0 {
			delete(s.lanes, dest)
		}
	}
	return j
}
