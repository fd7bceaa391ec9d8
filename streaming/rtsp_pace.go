package streaming

import (
	"cmp"
	"sync"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
)

const (
	// Rates are in bits per second. The first is for a viewer who states none.
	firstRate, leastRate = 800_000, 30_000
	// headers is what IP and UDP or TCP add to a packet, in bytes.
	headers = 40
	// headerRate is what they and RTP's take: a packet for each frame, and those of the sound.
	headerRate = 45 * 8 * (headers + 12)
)

// A pace is the rate at which one viewer is sent packets. It starts at what they state,
// and never exceeds that. It grows while all is well, and falls to what got through when
// the connection backs up or the viewer reports loss or lag. It is safe for concurrent use.
type pace struct {
	duration float64 // of the media
	useful   float64 // more would not improve anything

	mu       sync.Mutex
	rate     float64
	stated   float64
	allowed  float64 // its share of a limited egress
	troubled bool    // ever, which makes growth careful
	calm     bool    // since the rate last changed
	free     time.Time

	gauge     *gauge // nil for UDP
	handed    int64  // what the gauge will have counted when all is out
	backedUp  time.Time
	delivered int64 // at backedUp

	total int64  // bytes sent
	marks []mark // of the packets that the viewer reports on and has not yet
	heard mark   // the last that was reported, with the time of the report
}

// A mark is a packet, and the bytes sent up to it.
type mark struct {
	sequence uint16
	at       time.Time
	total    int64
}

func newPace(set *rendition.Set) *pace {
	p := &pace{duration: set.Duration, rate: firstRate, useful: firstRate}
	for _, t := range set.Tracks {
		p.useful += 2 * float64(t.Renditions[len(t.Renditions)-1].Rate)
	}
	return p
}

// state takes a Bandwidth header's value, or 0.
func (p *pace) state(bits float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if bits > 0 && bits != p.stated {
		p.stated = bits
		p.set(bits)
	}
}

func (p *pace) allow(bits float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.allowed = bits
	p.set(p.rate)
}

func (p *pace) set(rate float64) {
	rate = min(rate, cmp.Or(p.stated, rate), cmp.Or(p.allowed, rate))
	p.rate, p.calm = max(min(rate, p.useful), leastRate), false
}

// use starts on a connection. Over UDP, it has no gauge.
func (p *pace) use(g *gauge) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.gauge, p.backedUp, p.heard, p.marks = g, time.Time{}, mark{}, nil
	if g != nil {
		p.handed = g.written.Load()
	}
}

// lead is how far ahead of its schedule a sample is sent, against jitter. What a player does not take at
// once waits in TCP, but is lost from UDP.
func (p *pace) lead() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.gauge == nil {
		return 300 * time.Millisecond
	}
	return 2 * time.Second
}

func (p *pace) current() float64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.rate
}

// planned returns the rate that the scheduler may count on, for the media alone.
func (p *pace) planned() float64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return max(0.92*p.rate-headerRate, leastRate/2)
}

// grow raises the rate if all has been well. Over UDP only a report can tell.
func (p *pace) grow() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.calm && p.troubled {
		p.set(1.08 * p.rate)
	} else if p.calm {
		p.set(2 * p.rate)
	}
	p.calm = p.gauge != nil && p.backedUp.IsZero()
}

func (p *pace) slowTo(got scheduler.Transfer) {
	p.troubled = true
	p.set(max(p.rate/10, min(p.rate, scheduler.Cautious([]scheduler.Transfer{got}, 0))))
}

func (p *pace) sent(now time.Time, size int, sequence uint16, reportedOn bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	// Timers fire late, so a little unused time may be made up for.
	if earliest := now.Add(-10 * time.Millisecond); p.free.Before(earliest) {
		p.free = earliest
	}
	p.free = p.free.Add(seconds(8 * float64(size+headers) / p.rate))
	p.total, p.handed = p.total+int64(size+headers), p.handed+int64(size)+4
	if reportedOn {
		const kept = 8192
		p.marks = append(p.marks[max(0, len(p.marks)-kept):], mark{sequence, now, p.total})
	}
}

// wait returns how long the next packet must wait for its turn.
func (p *pace) wait(now time.Time) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.free.Sub(now)
}

// congested reports whether TCP holds more than half a second's worth, and learns from
// how fast that drains.
func (p *pace) congested(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.gauge == nil {
		return false
	}
	p.handed = max(p.handed, p.gauge.written.Load()) // responses and RTCP go the same way
	delivered, limit := p.gauge.delivered(), max(16<<10, min(int64(p.rate/16), 512<<10))
	switch backlog, since := p.handed-delivered, now.Sub(p.backedUp); {
	case backlog < limit/2:
		p.backedUp = time.Time{}
	case p.backedUp.IsZero() && backlog > limit:
		p.backedUp, p.delivered, p.calm = now, delivered, false
	case !p.backedUp.IsZero() && since > time.Second && delivered > p.delivered:
		p.slowTo(scheduler.Transfer{Bytes: delivered - p.delivered, Seconds: since.Seconds()})
		p.backedUp, p.delivered = now, delivered
	}
	return p.handed-delivered > limit
}

// hear takes a receiver report (RFC 3550 §6.4.1): the last packet that has arrived, and
// the share lost since the report before.
func (p *pace) hear(now time.Time, sequence uint16, lost float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, m := range p.marks {
		if m.sequence != sequence {
			continue
		}
		if p.heard.at.IsZero() {
			p.heard = p.marks[0]
		}
		got := scheduler.Transfer{Bytes: int64(float64(m.total-p.heard.total) * (1 - lost)), Seconds: now.Sub(p.heard.at).Seconds()}
		lagging := i+1 < len(p.marks) && now.Sub(p.marks[i+1].at) > 1500*time.Millisecond
		if lost > 0.03 || lagging {
			p.slowTo(got)
		} else if p.gauge == nil {
			p.calm = true
		}
		p.marks, p.heard = p.marks[i+1:], mark{sequence, now, m.total}
		return
	}
}

// drain waits until gortsplib has written what it was handed.
func (p *pace) drain(limit time.Duration) {
	const step = 5 * time.Millisecond
	for ; limit > 0; limit -= step {
		p.mu.Lock()
		done := p.gauge == nil || p.gauge.written.Load() >= p.handed
		p.mu.Unlock()
		if time.Sleep(step); done {
			return
		}
	}
}
