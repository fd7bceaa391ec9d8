package rtsp

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/pion/rtcp"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// timestampGap is left between the timestamps of one play and those of the next, in seconds.
const timestampGap = 0.2

// A session is one viewer. Its requests come one at a time, and each stops the sending goroutine
// before it touches what that goroutine uses.
type session struct {
	server *Server
	// serving ends when the server stops.
	serving context.Context
	viewer  *gortsplib.ServerSession
	stream  *gortsplib.ServerStream
	path    string
	pacer   *pacer

	// The requests of other viewers read these.
	origin    origin
	created   time.Time
	hasPlayed atomic.Bool

	cancelSending context.CancelFunc
	sending       sync.WaitGroup

	link      *storage.Link
	refreshed time.Time // when link was last read again
	set       *rendition.Set
	duration  float64 // of the media, in seconds
	// tracks has the picture first, as players expect.
	tracks []*track

	// zero is when time 0 of the media plays, or would have played.
	zero time.Time
	// rtpZero is zero as the RTP timestamps have it. It is later after a quick seek, because they
	// must not go back (RFC 2326 appendix B).
	rtpZero time.Time
	// The play runs from start to end, and is in the access record up to recorded. All are seconds.
	start, end, recorded float64
}

// newSession waits until a link has something to play, and describes its tracks.
func newSession(ctx context.Context, h *handler, link *storage.Link, statedBandwidth float64) (*session, error) {
	set, err := h.library.Await(ctx, link, rendition.Waiting, (*rendition.Set).Playable)
	if err != nil {
		return nil, err
	}
	s := &session{
		server:        h.Server,
		serving:       h.ctx,
		pacer:         newPacer(set),
		origin:        originOf(link),
		created:       time.Now(),
		cancelSending: func() {},
		link:          link,
		set:           set,
		duration:      set.Duration,
	}
	s.pacer.setStated(statedBandwidth)
	for _, t := range slices.Backward(set.Tracks) {
		s.tracks = append(s.tracks, &track{Track: t})
	}

	described := &description.Session{Title: "cmmail"}
	for _, t := range s.tracks {
		likelyFirst := s.chooseStep(t, 0).Rendition
		initSection, err := h.library.Read(link, likelyFirst.Init(0))
		if err != nil {
			return nil, fmt.Errorf("reading an initialisation section: %w", err)
		}
		if err := t.describe(initSection); err != nil {
			return nil, fmt.Errorf("describing the %s track: %w", t.Kind, err)
		}
		described.Medias = append(described.Medias, t.media)
	}

	s.stream = &gortsplib.ServerStream{Server: h.protocol, Desc: described}
	if err := s.stream.Initialize(); err != nil {
		return nil, fmt.Errorf("setting up the stream: %w", err)
	}
	return s, nil
}

// play answers PLAY, and starts sending.
func (s *session) play(c *gortsplib.ServerHandlerOnPlayCtx) *base.Response {
	from, to, ok := parseRange(strings.Join(c.Request.Header["Range"], ""), s.duration)
	if !ok {
		return newResponse(base.StatusInvalidRange)
	}
	s.pause()
	if err := s.refreshLink(); err != nil {
		return newResponse(base.StatusServiceUnavailable)
	}
	if s.link.Ended != "" {
		return newResponse(base.StatusGone)
	}

	if s.viewer.State() != gortsplib.ServerSessionStatePlay {
		s.connect(c.Conn)
	}
	s.pacer.setStated(statedBandwidth(c.Request))
	now := time.Now()
	s.setRange(from, to, now)
	if !s.server.egress.admit(s.pacer, s.reservation(), now) {
		return newResponse(base.StatusNotEnoughBandwidth)
	}

	// The RTP-Info that gortsplib writes suits live streams only.
	info := s.rtpInfo(c.Request.URL)
	c.Conn.SetUserData(responseEdit(func(response *base.Response) {
		response.Header["RTP-Info"] = base.HeaderValue{info}
	}))
	response := newResponse(base.StatusOK)
	response.Header["Range"] = base.HeaderValue{fmt.Sprintf("npt=%.3f-%.3f", s.start, s.end)}

	s.hasPlayed.Store(true)
	s.startSending()
	return response
}

// setRange makes the play begin now: at the key frame before from, or with [noSeek] where it stopped.
func (s *session) setRange(from, to float64, now time.Time) {
	usedUntil := s.rtpZero.Add(seconds(s.position() + timestampGap))
	if from != noSeek {
		if first := s.tracks[0]; first.Kind == rendition.Video {
			from = first.Start(first.At(from))
		}
		for _, t := range s.tracks {
			t.seek(from)
		}
	}

	s.start = s.position()
	s.end = max(to, s.start)
	s.recorded = s.start
	s.zero = now.Add(-seconds(s.start))
	s.rtpZero = s.zero.Add(max(0, usedUntil.Sub(now)))
}

func (s *session) reservation() reservation {
	wanted := reservation{zero: s.zero}
	for _, t := range s.tracks {
		wanted.tracks = append(wanted.tracks, t.Track)
	}
	return wanted
}

// rtpInfo returns the header that ties each track's first packet to the start (RFC 2326 §12.33).
func (s *session) rtpInfo(url *base.URL) string {
	prefix := strings.TrimSuffix(url.String(), "/")
	var entries []string
	for _, t := range s.tracks {
		id := slices.Index(s.stream.Desc.Medias, t.media)
		timestamp := t.timestamp(s.rtpZero, s.start)
		entries = append(entries, fmt.Sprintf("url=%s/trackID=%d;seq=%d;rtptime=%d", prefix, id, t.sequence, timestamp))
	}
	return strings.Join(entries, ",")
}

// connect drops the tracks that were not set up, and tells the pacer how to watch the transport.
func (s *session) connect(conn *gortsplib.ServerConn) {
	s.tracks = slices.DeleteFunc(s.tracks, func(t *track) bool {
		return !slices.Contains(s.viewer.Medias(), t.media)
	})

	var tcp *meteredConn
	if s.viewer.Transport().Protocol == gortsplib.ProtocolTCP {
		tcp = meteredConnOf(conn)
	}
	s.pacer.attach(tcp)

	s.viewer.OnPacketRTCP(s.tracks[0].media, func(packet rtcp.Packet) {
		report, ok := packet.(*rtcp.ReceiverReport)
		if !ok || len(report.Reports) == 0 {
			return
		}
		first := report.Reports[0]
		s.pacer.receiverReport(time.Now(), uint16(first.LastSequenceNumber), float64(first.FractionLost)/256)
	})
}

// pause stops sending. It waits for the queued packets to leave, because gortsplib would drop them.
func (s *session) pause() {
	s.stopSending()
	s.server.egress.leave(s.pacer)
	s.pacer.drain()
}

func (s *session) startSending() {
	ctx, cancel := context.WithCancel(s.serving)
	s.cancelSending = cancel
	s.sending.Go(func() {
		s.run(ctx)
	})
}

func (s *session) stopSending() {
	s.cancelSending()
	s.sending.Wait()
}
