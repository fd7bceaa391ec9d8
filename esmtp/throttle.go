package esmtp

import (
	"maps"
	"net/netip"
	"sync"
	"time"
)

// A client may fail to log in loginBurst times, and then once every loginInterval.
const (
	loginBurst    = 10
	loginInterval = time.Minute
)

// A Throttle locks out clients that keep failing to log in. Servers may share one, and the zero
// value is ready for use.
//
// Each failure adds a minute to the client's penalty. Guesses made in parallel all count, so they
// only make the wait longer. Users are never locked out by name, or anyone could lock them out.
type Throttle struct {
	mu          sync.Mutex
	penaltyEnds map[netip.Prefix]time.Time
	lastSweep   time.Time
}

func (t *Throttle) locked(client netip.Prefix) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Until(t.penaltyEnds[client]) > (loginBurst-1)*loginInterval
}

func (t *Throttle) fail(client netip.Prefix) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.penaltyEnds == nil {
		t.penaltyEnds = map[netip.Prefix]time.Time{}
	}

	now := time.Now()
	if now.Sub(t.lastSweep) > loginInterval {
		maps.DeleteFunc(t.penaltyEnds, func(_ netip.Prefix, end time.Time) bool {
			return end.Before(now)
		})
		t.lastSweep = now
	}

	remaining := max(0, t.penaltyEnds[client].Sub(now))
	t.penaltyEnds[client] = now.Add(remaining + loginInterval)
}
