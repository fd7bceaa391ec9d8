package mta

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// A vigil is the jobs that found a hop of our own unreachable. Such a hop is most likely
// restarting, so one job, the scout, tries it again soon, and calls the rest when it gets
// through. An outage then costs the same few tries however long the queue is.
type vigil struct {
	jobs  map[*job]struct{}
	scout *time.Timer // nil while the scout is on its way
	due   time.Time
}

// strand has a job wait for delay, or until its hop is back. The hop is tried no later than soon.
func (s *schedule) strand(j *job, delay, soon time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wait(delay, j)
	v := s.vigils[j.destination]
	if v == nil {
		v = &vigil{jobs: map[*job]struct{}{}}
		s.vigils[j.destination] = v
	}
	v.jobs[j] = struct{}{}
	if due := time.Now().Add(soon); v.scout == nil || (due.Before(v.due) && v.scout.Stop()) {
		v.due, v.scout = due, time.AfterFunc(soon, func() { s.sendScout(v, j) })
	}
}

// sendScout sends any other job in place of one that no longer waits.
func (s *schedule) sendScout(v *vigil, j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	v.scout = nil
	if s.send(j) {
		return
	}
	for other := range v.jobs {
		if s.send(other) {
			return
		}
	}
}

func (s *schedule) send(j *job) bool {
	timer := j.message.waiting[j]
	if timer == nil || j.message.ctx.Err() != nil || !timer.Stop() {
		return false
	}
	j.scouts = true
	s.wake(j)
	return true
}

// recall makes all jobs due that wait for a hop.
func (s *schedule) recall(dest destination) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Oldest first: an id begins with the time.
	for _, j := range slices.SortedFunc(maps.Keys(s.vigils[dest].jobs), func(a, b *job) int { return cmp.Compare(a.message.id, b.message.id) }) {
		if j.message.waiting[j].Stop() {
			s.wake(j)
		}
	}
}
