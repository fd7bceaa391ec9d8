package mta

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing/synctest"
	"time"

	"cmmail/internal/store/datadir"
	"cmmail/internal/testenv"
)

// A trap is a log handler that can hold one delivery between the next hop's 250 and the journal,
// which is where "delivered" is logged.
type trap struct {
	slog.Handler
	isSet    atomic.Bool
	caught   chan string // gets the recipient
	released chan struct{}
}

func newTrap(next slog.Handler) *trap {
	return &trap{Handler: next, caught: make(chan string, 1), released: make(chan struct{})}
}

func (t *trap) Handle(ctx context.Context, record slog.Record) error {
	var recipient string
	for attr := range record.Attrs {
		if attr.Key == "to" {
			recipient = attr.Value.String()
		}
	}
	// The sender may get several bounces at once, and the log does not say which of them was caught.
	getsReports := recipient == modelSender || recipient == postmaster
	if record.Message == "delivered" && !getsReports && t.isSet.CompareAndSwap(true, false) {
		t.caught <- recipient
		<-t.released
	}
	return t.Handler.Handle(ctx, record)
}

// crashAfter250 crashes when the next 250 has been read, and reports whether one came in time.
func (s *site) crashAfter250() bool {
	s.trap.isSet.Store(true)
	select {
	case recipient := <-s.trap.caught:
		s.crashWhileHeld(recipient)
		return true
	case <-time.After(time.Minute):
	}

	// A delivery may have been caught at the very moment at which the time ran out.
	synctest.Wait()
	if s.trap.isSet.Swap(false) {
		return false
	}
	s.crashWhileHeld(<-s.trap.caught)
	return true
}

func (s *site) crashWhileHeld(recipient string) {
	synctest.Wait()
	s.peers.unconfirmLatest(recipient)
	s.crash()
}

// unconfirmLatest allows one duplicate of a recipient's latest message.
func (p *peers) unconfirmLatest(recipient string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, r := range slices.Backward(p.received) {
		if r.confirmed && slices.Contains(r.to, recipient) {
			p.received[i].confirmed = false
			return
		}
	}
}

// breakJournal makes every write to the one message's journal fail, even for root. The journal
// becomes a link into a folder that does not exist, and so reads as empty.
func (s *site) breakJournal(id string) {
	journal := filepath.Join(datadir.Queue(s.cfg.DataDir), id+".log")
	if _, err := os.Stat(journal); err == nil {
		return // It has been written already.
	}
	testenv.Check(s.t, os.Symlink(filepath.Join("missing", "journal"), journal))
	s.hasBrokenJournal = true
}
