package delivery

import (
	"context"
	"slices"
	"sync"
	"time"

	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/nexthop"
)

// stopGrace is how long transactions may go on after stop.
const stopGrace = 10 * time.Second

// A job is those recipients of one message who are to be tried at one destination. It holds little
// more than that, so a long queue takes little memory.
type job struct {
	message    *message
	dest       nexthop.Destination
	recipients []int
	// cmAware is notAware for a job that was handed on after asking for CMAWARE elsewhere.
	cmAware answer
	// isProbe is set while the job tests whether a [downHost] is back.
	isProbe bool
}

// with returns a job like j, for some of its recipients.
func (j *job) with(recipients []int) *job {
	return &job{message: j.message, dest: j.dest, recipients: recipients, cmAware: j.cmAware}
}

// A message is what the jobs of one queue entry share.
type message struct {
	id     string
	ctx    context.Context // ends if the message is dropped
	cancel context.CancelFunc
	inUse  sync.RWMutex // read-locked while any work on it runs

	// These are guarded by schedule.mu.
	unsettled []int // the recipients who have no final state
	timers    map[*job]*time.Timer
}

// A schedule runs jobs when they are due.
type schedule struct {
	dialer *nexthop.Dialer
	run    func(*job, *nexthop.Connection) (hostDown bool)

	ctx       context.Context // ends when transactions must be broken off
	abort     context.CancelFunc
	stopping  context.Context // ends when no more are to be begun
	beginStop context.CancelFunc
	workers   sync.WaitGroup

	mu        sync.Mutex
	running   bool
	messages  map[string]*message
	pools     map[nexthop.Destination]*pool
	downHosts map[nexthop.Destination]*downHost
	atStart   []func() // work that was added while the schedule was not running
}

func newSchedule(dialer *nexthop.Dialer, run func(*job, *nexthop.Connection) bool) *schedule {
	s := &schedule{
		dialer:    dialer,
		run:       run,
		messages:  map[string]*message{},
		pools:     map[nexthop.Destination]*pool{},
		downHosts: map[nexthop.Destination]*downHost{},
	}
	s.ctx, s.abort = context.WithCancel(context.Background())
	s.stopping, s.beginStop = context.WithCancel(context.Background())
	return s
}

func (s *schedule) start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = true
	for _, work := range s.atStart {
		s.workers.Go(work)
	}
	s.atStart = nil
	for _, p := range s.pools {
		for range p.due {
			s.addWorker(p)
		}
	}
}

func (s *schedule) stop() {
	s.mu.Lock()
	s.running = false
	s.beginStop()
	s.mu.Unlock()

	grace := time.AfterFunc(stopGrace, s.abort)
	s.workers.Wait()
	grace.Stop()
	s.abort()
}

// isStopping reports whether new transactions should wait for the next start.
func (s *schedule) isStopping() bool {
	return s.stopping.Err() != nil
}

// add makes a new message's jobs due.
func (s *schedule) add(id string, jobs []*job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enqueueFirst(s.register(id), jobs)
}

// addAfter runs prepare for a new message, and makes the jobs due that it returns. Its context
// also ends when we stop, and the next start then does the work again.
func (s *schedule) addAfter(id string, prepare func(context.Context) []*job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	msg := s.register(id)
	work := func() {
		ctx, cancel := context.WithCancel(msg.ctx)
		defer cancel()
		stopWatching := context.AfterFunc(s.stopping, cancel)
		defer stopWatching()
		msg.inUse.RLock()
		defer msg.inUse.RUnlock()

		jobs := prepare(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.enqueueFirst(msg, jobs)
	}
	if s.running {
		s.workers.Go(work)
	} else {
		s.atStart = append(s.atStart, work)
	}
}

// register needs s.mu, as do unregister, enqueueFirst, setTimer and wake.
func (s *schedule) register(id string) *message {
	msg := &message{id: id, timers: map[*job]*time.Timer{}}
	msg.ctx, msg.cancel = context.WithCancel(s.ctx)
	s.messages[id] = msg
	metrics.Queued.Set(float64(len(s.messages)))
	return msg
}

func (s *schedule) unregister(msg *message) {
	msg.cancel()
	delete(s.messages, msg.id)
	metrics.Queued.Set(float64(len(s.messages)))
}

func (s *schedule) enqueueFirst(msg *message, jobs []*job) {
	for _, j := range jobs {
		j.message = msg
		msg.unsettled = append(msg.unsettled, j.recipients...)
		s.enqueue(j)
	}
}

// settle records that some recipients have a final state. It returns true just once for a message:
// when every recipient has one.
func (s *schedule) settle(msg *message, recipients []int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(msg.unsettled) == 0 {
		return false
	}
	msg.unsettled = slices.DeleteFunc(msg.unsettled, func(i int) bool { return slices.Contains(recipients, i) })
	if len(msg.unsettled) > 0 {
		return false
	}
	s.unregister(msg)
	return true
}

// after makes a job due later.
func (s *schedule) after(delay time.Duration, j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setTimer(delay, j)
}

func (s *schedule) setTimer(delay time.Duration, j *job) {
	j.message.timers[j] = time.AfterFunc(delay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.wake(j)
	})
}

// wake makes a job due whose timer has fired or has been stopped.
func (s *schedule) wake(j *job) {
	delete(j.message.timers, j)
	if host := s.downHosts[j.dest]; host != nil {
		delete(host.parked, j)
	}
	s.enqueue(j)
}

// retryNow makes the waiting jobs of a message due, or of all messages if id is "". It returns how
// many messages had any.
func (s *schedule) retryNow(id string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	count := 0
	for _, msg := range s.messages {
		if (id != "" && msg.id != id) || len(msg.timers) == 0 {
			continue
		}
		count++
		for _, timer := range msg.timers {
			if timer.Stop() {
				timer.Reset(0)
			}
		}
	}
	return count
}

// drop breaks off all work on a message, and returns when none is running.
func (s *schedule) drop(id string) {
	s.mu.Lock()
	msg := s.messages[id]
	if msg != nil {
		s.unregister(msg)
	}
	s.mu.Unlock()

	if msg != nil {
		msg.inUse.Lock()
		defer msg.inUse.Unlock()
	}
}
