package ratelimit

import (
	"errors"
	"time"
)

// ErrTooOften means that something has been done as often as it may be for now.
var ErrTooOften = errors.New("it has been done too often")

// A Limit allows at most Most events within any Window.
type Limit struct {
	Most   int
	Window time.Duration
}

// A History holds the times of recent events, oldest first. It is stored as a JSON array.
type History []time.Time

// Add returns the history with an event at now, and without the events that no limit counts any
// more. It returns [ErrTooOften] if the new event would exceed a limit.
func (h History) Add(now time.Time, limits ...Limit) (History, error) {
	var longest time.Duration
	for _, limit := range limits {
		if len(h.within(limit.Window, now)) >= limit.Most {
			return nil, ErrTooOften
		}
		longest = max(longest, limit.Window)
	}
	return append(h.within(longest, now), now.UTC()), nil
}

// within returns the events that are younger than window.
func (h History) within(window time.Duration, now time.Time) History {
	var recent History
	for _, at := range h {
		if now.Sub(at) < window {
			recent = append(recent, at)
		}
	}
	return recent
}
