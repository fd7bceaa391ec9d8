package inbound

import (
	"context"
	"sync"
)

// complexAtOnce is how many messages are read past their allowance at once, on one listener.
const complexAtOnce = 2

// turns decides which complex messages are read. A sender can make a turn last for seconds, with a DKIM key whose
// name server does not answer. So only one message of each sender waits for a turn or has one, and the rest of that
// sender's messages stay behind everyone else's.
type turns struct {
	slots chan struct{} // has an element for each turn that is taken

	mu sync.Mutex
	// busy has a channel for each sender with such a message. It is closed when the message is done.
	busy map[string]chan struct{}
}

func newTurns() *turns {
	return &turns{slots: make(chan struct{}, complexAtOnce), busy: map[string]chan struct{}{}}
}

// take waits for a turn, and fails only if ctx ends. After success, call release.
func (t *turns) take(ctx context.Context, sender string) error {
	for earlier := t.enter(sender); earlier != nil; earlier = t.enter(sender) {
		select {
		case <-earlier:
		case <-ctx.Done():
			return ctx.Err()
		}
	}

	select {
	case t.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		t.leave(sender)
		return ctx.Err()
	}
}

func (t *turns) release(sender string) {
	<-t.slots
	t.leave(sender)
}

// enter marks a sender as busy and returns nil. If they are busy already, it returns the channel to wait for.
func (t *turns) enter(sender string) <-chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	if earlier, isBusy := t.busy[sender]; isBusy {
		return earlier
	}
	t.busy[sender] = make(chan struct{})
	return nil
}

func (t *turns) leave(sender string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	close(t.busy[sender])
	delete(t.busy, sender)
}
