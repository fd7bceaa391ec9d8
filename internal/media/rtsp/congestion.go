package rtsp

import (
	"slices"
	"time"

	"cmmail/scheduler"
)

const (
	// TCP may hold half a second's worth of packets, within these bounds in bytes.
	minBacklog = 16 << 10
	maxBacklog = 512 << 10
	// drainSample is how long a backlog is watched to learn how fast it drains.
	drainSample = time.Second

	// A receiver report shows congestion if more than maxLoss of the packets were lost, or if a
	// packet that left more than maxReportLag ago has not arrived.
	maxLoss      = 0.03
	maxReportLag = 1500 * time.Millisecond
	// maxUnreported bounds the packets that are remembered for a viewer who sends no reports.
	maxUnreported = 8192
)

// tcpState is what a pacer knows of the backlog in a TCP connection.
type tcpState struct {
	conn *meteredConn // nil over UDP
	// queued is what conn will have counted once gortsplib has written all that it was given.
	queued int64
	// backedUp is when the present measurement of a backlog began, or zero if there is no backlog.
	backedUp time.Time
	// deliveredThen is the bytes that had arrived at that time.
	deliveredThen int64
}

// reportState is what a pacer needs to make sense of receiver reports.
type reportState struct {
	sentBytes int64
	// unreported has the packets that no report has covered yet, oldest first.
	unreported []sentPacket
	// last is the packet that was reported last. Its time is that of the report.
	last sentPacket
}

// A sentPacket is a packet, with the bytes of all tracks that were sent up to it.
type sentPacket struct {
	sequence  uint16
	at        time.Time
	sentBytes int64
}

func (r *reportState) remember(now time.Time, sequence uint16) {
	recent := r.unreported[max(0, len(r.unreported)-maxUnreported):]
	recent = append(recent, sentPacket{sequence: sequence, at: now, sentBytes: r.sentBytes})
	r.unreported = recent
}

// congested reports whether TCP holds too much. If that lasts, it lowers the rate to that at which
// the backlog drains.
func (p *pacer) congested(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	tcp := &p.tcp
	if tcp.conn == nil {
		return false
	}

	// Responses and RTCP go through the same connection, and the pacer has not counted them.
	tcp.queued = max(tcp.queued, tcp.conn.written.Load())
	delivered := tcp.conn.delivered()
	backlog := tcp.queued - delivered
	halfSecond := int64(p.rate / 8 / 2)
	limit := max(minBacklog, min(halfSecond, maxBacklog))

	measuring := !tcp.backedUp.IsZero()
	elapsed := now.Sub(tcp.backedUp)
	switch {
	case backlog < limit/2:
		tcp.backedUp = time.Time{}
	case !measuring && backlog > limit:
		p.mayGrow = false
		tcp.backedUp = now
		tcp.deliveredThen = delivered
	case measuring && elapsed > drainSample && delivered > tcp.deliveredThen:
		p.slowTo(scheduler.Transfer{Bytes: delivered - tcp.deliveredThen, Seconds: elapsed.Seconds()})
		tcp.backedUp = now
		tcp.deliveredThen = delivered
	}
	return backlog > limit
}

// receiverReport takes a report (RFC 3550 §6.4.1): the last packet that has arrived, and the
// share of the packets that were lost since the report before.
func (p *pacer) receiverReport(now time.Time, sequence uint16, lost float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	reports := &p.reports
	i := slices.IndexFunc(reports.unreported, func(packet sentPacket) bool {
		return packet.sequence == sequence
	})
	if i < 0 {
		return
	}
	if reports.last.at.IsZero() {
		reports.last = reports.unreported[0]
	}
	arrived := reports.unreported[i]
	inFlight := reports.unreported[i+1:]

	lagging := len(inFlight) > 0 && now.Sub(inFlight[0].at) > maxReportLag
	if lost > maxLoss || lagging {
		sent := float64(arrived.sentBytes - reports.last.sentBytes)
		p.slowTo(scheduler.Transfer{Bytes: int64(sent * (1 - lost)), Seconds: now.Sub(reports.last.at).Seconds()})
	} else if p.tcp.conn == nil {
		p.mayGrow = true
	}

	reports.unreported = inFlight
	reports.last = sentPacket{sequence: sequence, at: now, sentBytes: arrived.sentBytes}
}

// drain waits, for up to a second, until gortsplib has written all that it was given.
func (p *pacer) drain() {
	const step = 5 * time.Millisecond
	for range time.Second / step {
		done := p.allWritten()
		// It sleeps at least once, because over UDP there is no count to wait for.
		time.Sleep(step)
		if done {
			return
		}
	}
}

func (p *pacer) allWritten() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.tcp.conn == nil || p.tcp.conn.written.Load() >= p.tcp.queued
}
