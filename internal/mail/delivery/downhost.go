package delivery

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"cmmail/internal/mail/nexthop"
)

// A downHost is a hop of our own that could not be reached, and the jobs that are parked for it.
//
// Such a hop is most likely restarting. So one job probes it soon, and when that gets through, all
// the others follow. An outage then costs the same few tries however long the queue is.
type downHost struct {
	parked  map[*job]bool
	probe   *time.Timer // nil while a probe is running
	probeAt time.Time
}

// park defers j until delay passes or its host recovers. The host is probed within probeAfter.
func (s *schedule) park(j *job, delay, probeAfter time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setTimer(delay, j)
	host := s.downHosts[j.dest]
	if host == nil {
		host = &downHost{parked: map[*job]bool{}}
		s.downHosts[j.dest] = host
	}
	host.parked[j] = true

	probeAt := time.Now().Add(probeAfter)
	if host.probe != nil {
		isSooner := probeAt.Before(host.probeAt)
		if !isSooner || !host.probe.Stop() {
			return
		}
	}
	host.probeAt = probeAt
	host.probe = time.AfterFunc(probeAfter, func() { s.startProbe(host, j) })
}

// startProbe probes with j, or with any other job if j no longer waits.
func (s *schedule) startProbe(host *downHost, j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	host.probe = nil
	if s.probeWith(j) {
		return
	}
	for other := range host.parked {
		if s.probeWith(other) {
			return
		}
	}
}

// probeWith reports whether j was still waiting. It needs s.mu.
func (s *schedule) probeWith(j *job) bool {
	timer := j.message.timers[j]
	if timer == nil || j.message.ctx.Err() != nil || !timer.Stop() {
		return false
	}
	j.isProbe = true
	s.wake(j)
	return true
}

// resumeParked makes all jobs due that are parked for a host, oldest first. It needs s.mu.
func (s *schedule) resumeParked(dest nexthop.Destination) {
	// A queue id starts with the time.
	byAge := func(a, b *job) int { return cmp.Compare(a.message.id, b.message.id) }
	for _, j := range slices.SortedFunc(maps.Keys(s.downHosts[dest].parked), byAge) {
		if j.message.timers[j].Stop() {
			s.wake(j)
		}
	}
}
