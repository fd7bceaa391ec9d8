package delivery

import "time"

// stallTime is how long a turn may have a quick slot that others need.
//
// A dead server shows itself only by keeping us waiting, so a bound on deliveries alone would soon
// be filled with them. A turn that takes longer therefore moves to a slow slot. If there is none
// and the turn has done nothing yet, it is broken off and waits for one. That does not count as a
// try, and in a slow slot it gets all the time that the settings allow.
const stallTime = 2 * time.Second

// checkStall deals with a turn that has run for stallTime, or for a multiple of it.
func (s *schedule) checkStall(t *turn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if t.slot == nil {
		return
	}
	if !t.isKept {
		t.hasStalled = true
		t.pool.stalls = true
	}
	if t.slot != &s.quick {
		return
	}

	share := t.job.message.flow.share()
	isInTheWay := !s.quick.waiting.isEmpty() && !s.quick.hasRoomFor(share)
	switch {
	case s.slow.hasRoomFor(share):
		s.quick.release(share)
		s.slow.take(share)
		t.slot = &s.slow
		s.dispatchFor(t.pool)
	case isInTheWay && !t.isKept:
		t.brokenOff = true
		t.cancel()
	default:
		t.watch.Reset(stallTime)
	}
}

// keep makes sure that a turn will not be broken off, and must come before anything that cannot be
// done twice. It returns false if it is too late. The job then runs again as it was.
func (s *schedule) keep(t *turn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	t.isKept = !t.brokenOff
	return t.isKept
}
