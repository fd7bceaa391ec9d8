package rtsp

import (
	"sync"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
)

// Rates are in bits per second.
const (
	// initialRate is for a viewer who states no bandwidth.
	initialRate = 800_000
	minRate     = 30_000
	// overheadRate is what the headers of IP, UDP or TCP, and RTP take.
	overheadRate = packetsPerSecond * 8 * (transportHeaderBytes + rtpHeaderBytes)
)

const (
	// transportHeaderBytes is what IP and UDP or TCP add to a packet.
	transportHeaderBytes = 40
	rtpHeaderBytes       = 12
	// interleaveBytes frame a packet within an RTSP connection (RFC 2326 §10.12).
	interleaveBytes = 4
	// packetsPerSecond counts a packet for each video frame, and those of the sound.
	packetsPerSecond = 45

	// The rate doubles until the first congestion, and rises slowly after it.
	fastGrowth = 2
	slowGrowth = 1.08
	// plannedShare is the part of the rate that the scheduler may count on.
	plannedShare = 0.92
	// timerSlack is the unused time that a late timer may make up for.
	timerSlack = 10 * time.Millisecond

	// The lead is how far ahead of its schedule a sample is sent, against jitter. What a player
	// does not take at once waits in TCP, but is lost from UDP.
	tcpLead = 2 * time.Second
	udpLead = 300 * time.Millisecond
)

// A pacer decides the rate at which one viewer is sent packets. The rate starts at the bandwidth
// that the viewer states, and never exceeds that. It grows while all is well. It falls to what got
// through when TCP backs up, or when the viewer reports loss or lag.
//
// A pacer is safe for concurrent use.
type pacer struct {
	// maxUseful is the rate above which nothing would improve.
	maxUseful float64

	mu     sync.Mutex
	rate   float64
	stated float64 // the viewer's Bandwidth header, or 0
	share  float64 // of a limited egress, or 0
	// everSlowed is set once there has been congestion.
	everSlowed bool
	// mayGrow is set if all has been well since the rate last changed.
	mayGrow bool
	// nextSend is when the next packet may leave.
	nextSend time.Time

	tcp     tcpState
	reports reportState
}

func newPacer(set *rendition.Set) *pacer {
	p := &pacer{rate: initialRate, maxUseful: initialRate}
	for _, t := range set.Tracks {
		best := t.Renditions[len(t.Renditions)-1]
		p.maxUseful += 2 * float64(best.Rate)
	}
	return p
}

// setStated takes the value of a Bandwidth header, or 0 if there is none.
func (p *pacer) setStated(rate float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if rate > 0 && rate != p.stated {
		p.stated = rate
		p.setRate(rate)
	}
}

// setShare takes the viewer's share of a limited egress.
func (p *pacer) setShare(rate float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.share = rate
	p.setRate(p.rate)
}

// setRate applies all limits to a new rate. The caller holds mu.
func (p *pacer) setRate(rate float64) {
	if p.stated != 0 {
		rate = min(rate, p.stated)
	}
	if p.share != 0 {
		rate = min(rate, p.share)
	}
	p.rate = max(min(rate, p.maxUseful), minRate)
	p.mayGrow = false
}

// slowTo lowers the rate to what got through, but at most tenfold. The caller holds mu.
func (p *pacer) slowTo(got scheduler.Transfer) {
	measured := scheduler.Cautious([]scheduler.Transfer{got}, 0)
	p.everSlowed = true
	p.setRate(max(p.rate/10, min(p.rate, measured)))
}

// grow raises the rate if all has been well since the last call.
func (p *pacer) grow() {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.mayGrow && p.everSlowed:
		p.setRate(slowGrowth * p.rate)
	case p.mayGrow:
		p.setRate(fastGrowth * p.rate)
	}
	// Over UDP, only a receiver report can say that all is well.
	p.mayGrow = p.tcp.conn != nil && p.tcp.backedUp.IsZero()
}

// attach starts pacing on a connection. Over UDP, conn is nil.
func (p *pacer) attach(conn *meteredConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reports = reportState{}
	p.tcp = tcpState{conn: conn}
	if conn != nil {
		p.tcp.queued = conn.written.Load()
	}
}

// lead returns how far ahead of its schedule a sample is sent.
func (p *pacer) lead() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tcp.conn == nil {
		return udpLead
	}
	return tcpLead
}

// currentRate returns the rate on the wire, with headers.
func (p *pacer) currentRate() float64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.rate
}

// mediaRate returns the rate that the scheduler may count on for the media alone.
func (p *pacer) mediaRate() float64 {
	return max(plannedShare*p.currentRate()-overheadRate, minRate/2)
}

// sent counts a packet of size bytes. reported is set for the track whose receiver reports are read.
func (p *pacer) sent(now time.Time, size int, sequence uint16, reported bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if earliest := now.Add(-timerSlack); p.nextSend.Before(earliest) {
		p.nextSend = earliest
	}
	wireBytes := size + transportHeaderBytes
	p.nextSend = p.nextSend.Add(seconds(8 * float64(wireBytes) / p.rate))

	p.tcp.queued += int64(size) + interleaveBytes
	p.reports.sentBytes += int64(wireBytes)
	if reported {
		p.reports.remember(now, sequence)
	}
}

// delay returns how long the next packet must wait for its turn.
func (p *pacer) delay(now time.Time) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.nextSend.Sub(now)
}

func seconds(s float64) time.Duration {
	return time.Duration(s * float64(time.Second))
}
