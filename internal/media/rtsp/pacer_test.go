package rtsp

import (
	"math"
	"testing"
	"time"

	"cmmail/internal/media/rendition"
)

var epoch = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)

// newTrack returns a minute in segments of 2 s. None is made yet, so each counts at the full rate.
func newTrack(kind rendition.Kind, rate int) *rendition.Track {
	return &rendition.Track{
		Kind:        kind,
		Timescale:   1000,
		SampleTicks: 100,
		PerSegment:  20,
		Samples:     600,
		Renditions:  []*rendition.Rendition{{Rate: rate}},
	}
}

// newTestPacer returns a pacer whose highest useful rate is 4.8 Mbit/s. Over UDP, conn is nil.
func newTestPacer(conn *meteredConn) *pacer {
	set := &rendition.Set{}
	set.Tracks = []*rendition.Track{newTrack(rendition.Video, 2_000_000)}
	p := newPacer(set)
	p.attach(conn)
	return p
}

func expectRate(t *testing.T, p *pacer, when string, want float64) {
	t.Helper()
	if got := p.currentRate(); math.Abs(got-want) > 1 {
		t.Errorf("%s, the rate is %.0f; want %.0f", when, got, want)
	}
}

// sendPackets counts packets of 1000 bytes on the wire, numbered from 0.
func sendPackets(p *pacer, count int, now time.Time) {
	for sequence := range count {
		p.sent(now, 1000-transportHeaderBytes, uint16(sequence), true)
	}
}

func TestTheRateGrowsUpToItsLowestLimit(t *testing.T) {
	tests := map[string]struct {
		stated, share, want float64
	}{
		"with no limit":             {want: 4_800_000},
		"with a stated bandwidth":   {stated: 300_000, want: 300_000},
		"with a share":              {stated: 3_000_000, share: 1_000_000, want: 1_000_000},
		"with too little bandwidth": {stated: 1, want: minRate},
	}
	for name, test := range tests {
		p := newTestPacer(&meteredConn{})
		p.setStated(test.stated)
		p.setShare(test.share)
		for range 10 {
			p.grow()
		}
		expectRate(t, p, name, test.want)
	}
}

func TestPacketsAreSpacedByTheRate(t *testing.T) {
	p := newTestPacer(nil)
	sendPackets(p, 100, epoch)
	if got := p.delay(epoch); got != time.Second-timerSlack {
		t.Errorf("a second's worth delays the next packet by %v", got)
	}

	later := epoch.Add(time.Hour)
	sendPackets(p, 2, later)
	if got := p.delay(later); got <= 0 {
		t.Errorf("an idle hour allows a burst: the delay is %v", got)
	}
}

func TestOverUDPOnlyAGoodReportRaisesTheRate(t *testing.T) {
	p := newTestPacer(nil)
	sendPackets(p, 10, epoch)
	p.grow()
	p.receiverReport(epoch.Add(time.Second), 99, 0) // No such packet was sent.
	p.grow()
	expectRate(t, p, "without a report", initialRate)

	p.receiverReport(epoch.Add(time.Second), 9, 0)
	p.grow()
	expectRate(t, p, "after a good report", fastGrowth*initialRate)
}

func TestLossOrLagLowersTheRateToWhatGotThrough(t *testing.T) {
	tests := map[string]struct {
		arrived uint16
		lost    float64
	}{
		"after loss": {arrived: 100, lost: 0.5},
		"after lag":  {arrived: 50},
	}
	for name, test := range tests {
		p := newTestPacer(nil)
		sendPackets(p, 101, epoch)
		p.receiverReport(epoch.Add(2*time.Second), test.arrived, test.lost)

		// 50 packets in 2 s are 200 kbit/s, and the estimate keeps a tenth in hand.
		expectRate(t, p, name, 180_000)
	}
}

func TestATCPBacklogLowersTheRateAndMakesGrowthSlow(t *testing.T) {
	conn := &meteredConn{}
	p := newTestPacer(conn)
	sendPackets(p, 10, epoch)
	if p.congested(epoch) {
		t.Error("a tenth of a second's worth counts as congestion")
	}

	sendPackets(p, 190, epoch)
	if !p.congested(epoch) {
		t.Error("two seconds' worth do not count as congestion")
	}
	conn.written.Add(50_000)
	p.congested(epoch.Add(2 * time.Second))
	expectRate(t, p, "after 50 kB in 2 s", 180_000)

	conn.written.Add(150_000)
	if p.congested(epoch.Add(3 * time.Second)) {
		t.Error("the congestion outlasts the backlog")
	}
	p.grow()
	p.grow()
	expectRate(t, p, "after the backlog has cleared", slowGrowth*180_000)
}
