package delivery

import (
	"context"
	"maps"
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
	// failures is set for the rest of a job that has had a turn. It has the recipients who have failed
	// so far, since one report is to name them all. The job's recipients then all get links.
	failures map[int]error
}

// unsettled returns all whom a job has yet to deliver to, defer or bounce.
func (j *job) unsettled() []int {
	return slices.AppendSeq(slices.Clone(j.recipients), maps.Keys(j.failures))
}

// with returns a job like j, for some of its recipients.
func (j *job) with(recipients []int) *job {
	return &job{message: j.message, dest: j.dest, recipients: recipients, cmAware: j.cmAware}
}

// A message is what the jobs of one queue entry share.
type message struct {
	id     string
	flow   flow
	ctx    context.Context // ends if the message is dropped
	cancel context.CancelFunc
	inUse  sync.RWMutex // read-locked while any work on it runs

	// These are guarded by schedule.mu.
	unsettled []int // the recipients who have no final state
	reported  []int // those who have been passed to settleVisible
	due       int   // counts the jobs that are due or running
	timers    map[*job]*time.Timer
}

// A schedule runs jobs when they are due, and when it is their turn.
type schedule struct {
	dialer  *nexthop.Dialer
	ownHops map[nexthop.Destination]bool
	run     func(*turn) result
	entries entryCache

	ctx       context.Context // ends when transactions must be broken off
	abort     context.CancelFunc
	stopping  context.Context // ends when no more are to be begun
	beginStop context.CancelFunc
	workers   sync.WaitGroup

	mu        sync.Mutex
	running   bool
	messages  map[string]*message
	pools     map[nexthop.Destination]*pool
	quick     limiter[*job]
	slow      limiter[*job]
	preparing limiter[*preparation]
	idle      []*worker // the oldest first
	downHosts map[nexthop.Destination]*downHost
	atStart   []func() // work that was added while the schedule was not running
}

func newSchedule(dialer *nexthop.Dialer, ownHops map[nexthop.Destination]bool, run func(*turn) result) *schedule {
	s := &schedule{
		dialer:    dialer,
		ownHops:   ownHops,
		run:       run,
		quick:     limiter[*job]{slots: quickSlots, reserved: reservedSlots},
		slow:      limiter[*job]{slots: slowSlots, reserved: reservedSlots},
		preparing: limiter[*preparation]{slots: preparingSlots, reserved: reservedPreparingSlots},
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
	if s.running || s.isStopping() {
		return
	}
	s.running = true
	for _, work := range s.atStart {
		s.workers.Go(work)
	}
	s.atStart = nil
	for _, p := range s.pools {
		if p.own != nil {
			s.dispatch(p.own)
		}
	}
	s.dispatch(&s.quick)
	s.dispatch(&s.slow)
}

func (s *schedule) stop() {
	s.mu.Lock()
	s.running = false
	s.beginStop()
	s.trimIdle()
	s.mu.Unlock()

	grace := time.AfterFunc(stopGrace, s.abort)
	s.workers.Wait()
	grace.Stop()
	s.abort()
	s.entries.clear()
}

// isStopping reports whether new transactions should wait for the next start.
func (s *schedule) isStopping() bool {
	return s.stopping.Err() != nil
}

// add makes a new message's jobs due.
func (s *schedule) add(id string, f flow, jobs []*job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enqueueFirst(s.register(id, f), jobs)
}

// addAfter runs prepare for a new message, and makes the jobs due that it returns. Its context
// also ends when we stop, and the next start then does the work again.
func (s *schedule) addAfter(id string, f flow, prepare func(context.Context) []*job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	msg := s.register(id, f)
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
func (s *schedule) register(id string, f flow) *message {
	msg := &message{id: id, flow: f, timers: map[*job]*time.Timer{}}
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

// settleVisible is called before settle, so that the message cannot leave the queue meanwhile. It
// returns true just once for a message: for the last of the recipients who are not hidden.
func (s *schedule) settleVisible(msg *message, recipients []int, isHidden func(recipient int) bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	isAwaited := func(i int) bool { return !isHidden(i) && !slices.Contains(msg.reported, i) }
	wasAwaiting := slices.ContainsFunc(msg.unsettled, isAwaited)
	msg.reported = append(msg.reported, recipients...)
	return wasAwaiting && !slices.ContainsFunc(msg.unsettled, isAwaited)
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
		for j, timer := range msg.timers {
			if timer.Stop() {
				s.wake(j)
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
