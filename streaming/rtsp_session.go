package streaming

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/pion/rtcp"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// An rtspSession is one viewer. Its requests come one at a time, and each halts the
// sender before it touches what the sender uses.
type rtspSession struct {
	*rtspHandler
	session *gortsplib.ServerSession
	stream  *gortsplib.ServerStream
	path    string
	pace    *pace
	stop    context.CancelFunc
	sending sync.WaitGroup

	link      *storage.Link
	refreshed time.Time
	set       *rendition.Set
	tracks    []*rtpTrack
	// zero is when time 0 of the media plays, or would have.
	zero time.Time
	// stamp is zero as the timestamps have it. It is later after a quick seek, because
	// they must not go back (RFC 2326 appendix B).
	stamp time.Time
	// The play runs from start to end, in seconds. It is recorded up to recorded.
	start, end, recorded float64
}

func newRTSPSession(ctx context.Context, h *rtspHandler, link *storage.Link, stated float64) (*rtspSession, error) {
	set, err := h.library.Await(ctx, link, rendition.Waiting, playable)
	if err != nil {
		return nil, err
	}
	s := &rtspSession{rtspHandler: h, link: link, set: set, pace: newPace(set), stop: func() {}}
	s.pace.state(stated)
	for _, t := range slices.Backward(set.Tracks) { // the picture first, as players expect
		s.tracks = append(s.tracks, &rtpTrack{Track: t})
	}
	desc := &description.Session{Title: "cmmail"}
	for _, t := range s.tracks {
		header, err := s.library.Read(link, s.choose(t, 0).Rendition.Init(0))
		if err == nil {
			err = t.describe(header)
		}
		if err != nil {
			return nil, err
		}
		desc.Medias = append(desc.Medias, t.media)
	}
	s.stream = &gortsplib.ServerStream{Server: h.server, Desc: desc}
	return s, s.stream.Initialize()
}

// play starts at the key frame before the Range's start, or goes on where it stopped.
func (s *rtspSession) play(c *gortsplib.ServerHandlerOnPlayCtx) *base.Response {
	from, to, ok := parseRange(strings.Join(c.Request.Header["Range"], ""), s.pace.duration)
	if !ok {
		return status(base.StatusInvalidRange)
	}
	s.pause()
	if err := s.refresh(); err != nil {
		return status(base.StatusServiceUnavailable)
	} else if s.link.Ended != "" {
		return status(base.StatusGone)
	}
	if s.session.State() != gortsplib.ServerSessionStatePlay {
		s.connect(c.Conn)
	}
	s.pace.state(statedBandwidth(c.Request))

	now, sentUntil := time.Now(), s.stamp.Add(seconds(s.reached()+0.2))
	if from >= 0 {
		if t := s.tracks[0]; t.Kind == rendition.Video {
			from = t.Start(t.At(from))
		}
		for _, t := range s.tracks {
			t.seek(from)
		}
	}
	s.start, s.end = s.reached(), max(to, s.reached())
	s.recorded, s.zero = s.start, now.Add(-seconds(s.start))
	s.stamp = s.zero.Add(max(0, sentUntil.Sub(now)))
	needs := claim{zero: s.zero}
	for _, t := range s.tracks {
		needs.tracks = append(needs.tracks, t.Track)
	}
	if !s.egress.admit(s.pace, needs, now) {
		return status(base.StatusNotEnoughBandwidth)
	}

	// gortsplib writes an RTP-Info that suits live streams only.
	var info []string
	for _, t := range s.tracks {
		url := strings.TrimSuffix(c.Request.URL.String(), "/") + "/trackID=" + strconv.Itoa(slices.Index(s.stream.Desc.Medias, t.media))
		info = append(info, fmt.Sprintf("url=%s;seq=%d;rtptime=%d", url, t.sequence, t.timestamp(s.stamp, s.start)))
	}
	c.Conn.SetUserData(amendment(func(response *base.Response) { response.Header["RTP-Info"] = base.HeaderValue{strings.Join(info, ",")} }))
	response := status(base.StatusOK)
	response.Header["Range"] = base.HeaderValue{fmt.Sprintf("npt=%.3f-%.3f", s.start, s.end)}

	var ctx context.Context
	ctx, s.stop = context.WithCancel(s.ctx)
	s.sending.Go(func() { s.run(ctx) })
	return response
}

// connect keeps the tracks that were set up, and listens for what the viewer says of them.
func (s *rtspSession) connect(conn *gortsplib.ServerConn) {
	s.tracks = slices.DeleteFunc(s.tracks, func(t *rtpTrack) bool { return !slices.Contains(s.session.Medias(), t.media) })
	s.pace.use(nil)
	if s.session.Transport().Protocol == gortsplib.ProtocolTCP {
		s.pace.use(gaugeOf(conn))
	}
	s.session.OnPacketRTCP(s.tracks[0].media, func(packet rtcp.Packet) {
		if report, ok := packet.(*rtcp.ReceiverReport); ok && len(report.Reports) > 0 {
			s.pace.hear(time.Now(), uint16(report.Reports[0].LastSequenceNumber), float64(report.Reports[0].FractionLost)/256)
		}
	})
}

// pause lets what was handed over get out, because gortsplib would drop it.
func (s *rtspSession) pause() {
	s.halt()
	s.egress.leave(s.pace)
	s.pace.drain(time.Second)
}

func (s *rtspSession) halt() {
	s.stop()
	s.sending.Wait()
}

// reached returns the time up to which every track has been sent.
func (s *rtspSession) reached() float64 {
	return s.earliest().at
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

var nptRange = regexp.MustCompile(`^\s*npt\s*=\s*(now|[\d:.]*)\s*-\s*([\d:.]*)\s*(;|$)`)

// parseRange reads a Range header in normal play time (RFC 2326 §3.6). from is -1 if it
// names no start. gortsplib's parser does not know "now".
func parseRange(header string, duration float64) (from, to float64, ok bool) {
	m := nptRange.FindStringSubmatch(header)
	if m == nil {
		return -1, duration, header == ""
	}
	ok = true
	read := func(text string, otherwise float64) (total float64) {
		if text == "" || text == "now" {
			return otherwise
		}
		for part := range strings.SplitSeq(text, ":") {
			n, err := strconv.ParseFloat(part, 64)
			total, ok = 60*total+n, ok && err == nil
		}
		return total
	}
	from, to = read(m[1], -1), read(m[2], duration)
	return from, min(to, duration), ok && from <= min(to, duration+0.001)
}
