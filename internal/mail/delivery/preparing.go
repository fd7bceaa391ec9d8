package delivery

import "context"

const (
	// preparingSlots bounds the messages whose links are being copied or quoted at once.
	preparingSlots = 48
	// reservedPreparingSlots of them are for senders who have none.
	reservedPreparingSlots = 16
)

// A preparation is a message that waits for one of the preparingSlots.
type preparation struct {
	flow  flow
	ready chan struct{} // closed when it has its slot

	// These are guarded by schedule.mu.
	hasSlot bool
	hasLeft bool
}

// inTurn runs work when a flow has its turn. It does nothing if ctx ends before that.
func (s *schedule) inTurn(ctx context.Context, f flow, work func()) {
	p := &preparation{flow: f, ready: make(chan struct{})}
	s.mu.Lock()
	s.preparing.waiting.push(f.path(nil), p)
	s.dispatchPreparations()
	s.mu.Unlock()
	defer s.endPreparation(p)

	select {
	case <-p.ready:
		work()
	case <-ctx.Done():
	}
}

func (s *schedule) endPreparation(p *preparation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.hasLeft = true
	if p.hasSlot {
		s.preparing.release(p.flow.share())
		s.dispatchPreparations()
	}
}

// dispatchPreparations needs s.mu.
func (s *schedule) dispatchPreparations() {
	for {
		p, found := s.preparing.next(func(any) bool { return false })
		if !found {
			return
		}
		if p.hasLeft {
			continue
		}
		s.preparing.take(p.flow.share())
		p.hasSlot = true
		close(p.ready)
	}
}
