package delivery

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/nexthop"
)

var localHop = nexthop.Destination{Hop: config.Hop{Address: "local.test:25"}}

// A network runs the turns of a schedule. Each turn serves one recipient.
type network struct {
	*schedule
	// A destination takes silence before a turn can do anything, and transfer after that.
	silence, transfer func(nexthop.Destination) time.Duration

	mu       sync.Mutex
	added    int
	served   []string // the sender of each
	open     int
	mostOpen int
}

func newNetwork(t *testing.T) *network {
	n := &network{
		silence:  func(nexthop.Destination) time.Duration { return 0 },
		transfer: func(nexthop.Destination) time.Duration { return time.Millisecond },
	}
	n.schedule = newSchedule(nil, map[nexthop.Destination]bool{localHop: true}, n.serve)
	n.start()
	t.Cleanup(n.stop)
	return n
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

func (n *network) serve(now *turn) result {
	j := now.job
	n.countOpen(+1)
	defer n.countOpen(-1)
	pause(now.ctx, n.silence(j.dest))
	if !n.keep(now) {
		return result{}
	}
	pause(now.ctx, n.transfer(j.dest))

	n.mu.Lock()
	defer n.mu.Unlock()
	n.served = append(n.served, j.message.flow.sender)
	if len(j.recipients) == 1 {
		return result{}
	}
	return result{rest: j.with(j.recipients[1:])}
}

func (n *network) countOpen(change int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.open += change
	n.mostOpen = max(n.mostOpen, n.open)
}

// send adds a message with some recipients at each destination.
func (n *network) send(f flow, each int, dests ...nexthop.Destination) {
	var jobs []*job
	for _, dest := range dests {
		jobs = append(jobs, &job{dest: dest, recipients: make([]int, each)})
	}
	n.added++
	n.add(fmt.Sprint(n.added), f, jobs)
}

func (n *network) servedAfter(d time.Duration) []string {
	time.Sleep(d)
	synctest.Wait()
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.served)
}

func domains(count int) (all []nexthop.Destination) {
	for i := range count {
		all = append(all, nexthop.Destination{Domain: fmt.Sprint(i, ".test")})
	}
	return all
}

func TestAnotherSenderWaitsForLittleMoreThanWhatIsInFlight(t *testing.T) {
	for name, c := range map[string]struct {
		mails, each int
		dests       []nexthop.Destination
	}{
		"one next hop":      {mails: 20, each: 100, dests: []nexthop.Destination{localHop}},
		"many small mails":  {mails: 2000, each: 1, dests: []nexthop.Destination{localHop}},
		"one MX":            {mails: 20, each: 100, dests: domains(1)},
		"many destinations": {mails: 5, each: 1, dests: domains(400)},
		"one huge mail":     {mails: 1, each: 2, dests: domains(500)},
	} {
		synctest.Test(t, func(t *testing.T) {
			n := newNetwork(t)
			for range c.mails {
				n.send(flow{sender: "heavy"}, c.each, c.dests...)
			}
			n.send(flow{sender: "light"}, 1, c.dests[len(c.dests)-1])
			served := n.servedAfter(time.Minute)
			if ahead := slices.Index(served, "light"); ahead < 0 || ahead >= 100 {
				t.Errorf("%s: %d go ahead", name, ahead)
			}
			if want := c.mails*c.each*len(c.dests) + 1; len(served) != want {
				t.Errorf("%s: %d of %d are served", name, len(served), want)
			}
			if len(n.pools) > 0 || len(n.idle) > 0 {
				t.Errorf("%s: %d pools and %d connections are left", name, len(n.pools), len(n.idle))
			}
		})
	}
}

func TestDeadDestinationsAreBoundedAndStarveNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		healthy := nexthop.Destination{Domain: "healthy.test"}
		n := newNetwork(t)
		n.silence = func(dest nexthop.Destination) time.Duration {
			if dest == healthy || dest == localHop {
				return 0
			}
			return 5 * time.Minute
		}
		const senders = 12
		for i := range senders {
			n.send(flow{sender: fmt.Sprint(i)}, 1, domains(senders * 50)[i*50:][:50]...)
		}

		n.send(flow{sender: "0"}, 1, localHop)
		if served := n.servedAfter(time.Millisecond); len(served) != 1 {
			t.Error("the local hop waits")
		}
		n.send(flow{sender: "new"}, 1, healthy)
		if served := n.servedAfter(stallTime + time.Millisecond); !slices.Contains(served, "new") {
			t.Error("another sender's mail waits")
		}
		n.send(flow{sender: "0"}, 1, healthy)
		if served := n.servedAfter(10 * stallTime); len(served) != 3 {
			t.Error("a sender's mail waits until their dead destinations have timed out")
		}

		if served := n.servedAfter(time.Hour); len(served) != senders*50+3 {
			t.Errorf("%d are served in the end, want each once", len(served))
		}
		if n.mostOpen > quickSlots+slowSlots+1 {
			t.Errorf("%d ran at once", n.mostOpen)
		}
	})
}

func TestATransferIsNeverBrokenOffForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		n.transfer = func(nexthop.Destination) time.Duration { return time.Minute }
		n.send(flow{sender: "heavy"}, 1, domains(400)...)
		if served := n.servedAfter(time.Minute - time.Second); len(served) > 0 {
			t.Errorf("%d transfers have ended early", len(served))
		}
		if served := n.servedAfter(time.Hour); len(served) != 400 {
			t.Errorf("%d are served, want each once", len(served))
		}
	})
}

func TestSendersTakeTurnsAtBeingPrepared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSchedule(nil, nil, nil)
		ctx, cancel := context.WithCancel(t.Context())
		var begun atomic.Int64
		for range 500 {
			go s.inTurn(ctx, flow{sender: "heavy"}, func() {
				begun.Add(1)
				<-ctx.Done()
			})
		}
		synctest.Wait()
		isPrepared := false
		s.inTurn(ctx, flow{sender: "light"}, func() { isPrepared = true })
		if !isPrepared || begun.Load() != (preparingSlots-reservedPreparingSlots)/2 {
			t.Errorf("the other's mail is prepared: %t, after %d", isPrepared, begun.Load())
		}

		cancel()
		synctest.Wait()
		if s.preparing.used != 0 {
			t.Errorf("%d slots were not given back", s.preparing.used)
		}
	})
}

func TestServersThatFallSilentAfterDataHoldUpNoOtherSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		healthy := nexthop.Destination{Domain: "healthy.test"}
		n := newNetwork(t)
		n.transfer = func(dest nexthop.Destination) time.Duration {
			if dest == healthy {
				return 0
			}
			return time.Hour
		}
		const senders = 50
		silent := domains(senders * 100)
		for i := range senders {
			n.send(flow{sender: fmt.Sprint(i)}, 1, silent[i*100:][:100]...)
			time.Sleep(2 * stallTime)
		}

		n.send(flow{sender: "new"}, 3, healthy)
		if served := n.servedAfter(time.Millisecond); len(served) != 3 {
			t.Errorf("%d of the new sender's 3 recipients are served", len(served))
		}
		if n.mostOpen > quickSlots+slowSlots {
			t.Errorf("%d ran at once", n.mostOpen)
		}
	})
}

func TestMailThatMetASlowMomentIsNotOvertakenForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		// One connection takes long to begin, and the others end their transfers while it does.
		var turns atomic.Int64
		n.silence = func(nexthop.Destination) time.Duration {
			if turns.Add(1) == 1 {
				return stallTime + time.Second
			}
			return 0
		}
		n.transfer = func(nexthop.Destination) time.Duration { return 70 * time.Millisecond }
		for range 10 {
			n.send(flow{sender: "heavy"}, 200, domains(1)...)
		}

		before := len(n.servedAfter(stallTime + time.Millisecond))
		const others = 10
		for i := range others {
			n.send(flow{sender: fmt.Sprint(i)}, 1, domains(1)...)
		}
		served := n.servedAfter(time.Hour)
		for i := range others {
			if ahead := slices.Index(served, fmt.Sprint(i)) - before; ahead < 0 || ahead >= 100 {
				t.Errorf("%d go ahead of sender %d", ahead, i)
			}
		}
	})
}
