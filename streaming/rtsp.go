package streaming

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"cmmail/crypto"
	"cmmail/internal/media/rendition"
	"cmmail/internal/network/connlimit"
	"cmmail/internal/web/accesscode"
	"cmmail/storage"
)

const (
	maxRTSPSessions = 1000
	// maxPacket passes tunnels and mobile networks unfragmented.
	maxPacket = 1280
)

// An RTSP server serves links at rtsp://host:port/cm/{token} (RFC 2326).
type RTSP struct {
	store   *storage.Store
	library *rendition.Library
	egress  *egress
	log     *slog.Logger
}

// NewRTSP returns a server whose viewers share rate bits per second, unless that is 0.
func NewRTSP(store *storage.Store, library *rendition.Library, rate float64, log *slog.Logger) *RTSP {
	return &RTSP{store, library, &egress{limit: rate, viewers: map[*pace]claim{}}, log}
}

// Serve serves until ctx ends. RTP over UDP leaves from l's port and the next, or from
// the two above it if that is odd.
func (r *RTSP) Serve(ctx context.Context, l net.Listener) error {
	// An eighth of the descriptors, since each viewer may have a file open too.
	l = connlimit.Connections(l, connlimit.Descriptors(2*maxRTSPSessions, 8), r.log)
	h := &rtspHandler{RTSP: r, ctx: ctx}
	h.server = &gortsplib.Server{
		Handler: h, RTSPAddress: l.Addr().String(), MaxPacketSize: maxPacket, WriteQueueSize: 1024, WriteTimeout: time.Minute,
		Listen: func(string, string) (net.Listener, error) { return gaugedListener{l}, nil },
	}
	if pair := r.listenUDP(l.Addr().(*net.TCPAddr).AddrPort()); pair != nil {
		h.server.UDPRTPAddress, h.server.UDPRTCPAddress = pair[0].LocalAddr().String(), pair[1].LocalAddr().String()
		h.server.ListenPacket = func(_, address string) (net.PacketConn, error) {
			if address == h.server.UDPRTPAddress {
				return pair[0], nil
			}
			return pair[1], nil
		}
	}
	if err := h.server.Start(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, h.server.Close)()
	if err := h.server.Wait(); ctx.Err() == nil {
		return err
	}
	return nil
}

// listenUDP moves up while ports are taken, because clients learn them from SETUP.
func (r *RTSP) listenUDP(at netip.AddrPort) []*net.UDPConn {
	first := (at.Port() + 1) &^ 1
	var err error
	for port := first; port-first < 20 && port > 0; port += 2 {
		var rtp, rtcp *net.UDPConn
		if rtp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(at.Addr(), port))); err != nil {
			continue
		}
		if rtcp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(at.Addr(), port+1))); err == nil {
			r.log.Info("listening", "service", "rtp", "address", rtp.LocalAddr())
			return []*net.UDPConn{rtp, rtcp}
		}
		_ = rtp.Close()
	}
	r.log.Warn("cannot open UDP ports for RTP; serving RTSP over TCP only", "error", err)
	return nil
}

// An rtspHandler answers gortsplib. It never logs that library's errors, which quote the
// URL and so the token.
type rtspHandler struct {
	*RTSP
	ctx      context.Context
	server   *gortsplib.Server
	sessions atomic.Int32
}

// An amendment changes a response after gortsplib has finished it. A handler leaves one
// as its connection's user data.
type amendment func(*base.Response)

func (*rtspHandler) OnResponse(conn *gortsplib.ServerConn, response *base.Response) {
	if amend, ok := conn.UserData().(amendment); ok {
		conn.SetUserData(nil)
		amend(response)
	}
}

func status(code base.StatusCode) *base.Response {
	return &base.Response{StatusCode: code, Header: base.Header{}}
}

// open resolves a path, and waits until there is something to play. If it cannot, it
// returns the refusal.
func (h *rtspHandler) open(path string, request *base.Request) (*rtspSession, *base.Response) {
	_, token, _ := strings.Cut(strings.TrimSuffix(path, "/"), "/cm/")
	link, err := h.store.Resolve(crypto.Token(token))
	if err == nil && link.Ended == "" && accesscode.Guards(link) {
		err = h.checkCode(crypto.Token(token), request)
	}
	var s *rtspSession
	if err == nil && link.Ended == "" {
		ctx, cancel := context.WithTimeout(h.ctx, makingWait)
		defer cancel()
		s, err = newRTSPSession(ctx, h, link, statedBandwidth(request))
	}
	switch {
	case errors.Is(err, storage.ErrUnknownLink):
		return nil, status(base.StatusNotFound)
	case errors.Is(err, accesscode.ErrWrongCode) || errors.Is(err, accesscode.ErrNoCode):
		refusal := status(base.StatusUnauthorized)
		refusal.Header["WWW-Authenticate"] = base.HeaderValue{`Basic realm="Open the link in a browser, ask for a code, and give that as the password"`}
		return nil, refusal
	case errors.Is(err, rendition.ErrNotMade):
		return nil, status(base.StatusUnsupportedMediaType)
	case err != nil:
		h.log.Error("cannot serve a link over RTSP", "error", err)
		return nil, status(base.StatusServiceUnavailable)
	case link.Ended != "":
		return nil, status(base.StatusGone)
	}
	return s, nil
}

// checkCode takes the mailed code as a password. It stays valid, since each request repeats it.
func (h *rtspHandler) checkCode(link crypto.Token, request *base.Request) error {
	_, code, given := (&http.Request{Header: http.Header{"Authorization": request.Header["Authorization"]}}).BasicAuth()
	if !given {
		return accesscode.ErrNoCode
	}
	return accesscode.TryCode(h.store, link, code, false)
}

// statedBandwidth returns a request's Bandwidth header (RFC 2326 §12.6), or 0.
func statedBandwidth(request *base.Request) float64 {
	bits, _ := strconv.ParseUint(strings.TrimSpace(strings.Join(request.Header["Bandwidth"], "")), 10, 40)
	return float64(bits)
}

func (h *rtspHandler) OnDescribe(c *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	s, refusal := h.open(c.Path, c.Request)
	if refusal != nil {
		return refusal, nil, nil
	}
	if g := gaugeOf(c.Conn); g != nil {
		g.stated = statedBandwidth(c.Request)
	}
	// Without a range, players take it for a live stream and offer no seeking (§C.1.5).
	c.Conn.SetUserData(amendment(func(response *base.Response) {
		response.Body = bytes.Replace(response.Body, []byte("\r\nm="), fmt.Appendf(nil, "\r\na=control:*\r\na=range:npt=0-%.3f\r\nm=", s.set.Duration), 1)
	}))
	return status(base.StatusOK), s.stream, nil
}

func (h *rtspHandler) OnSetup(c *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	s, begun := c.Session.UserData().(*rtspSession)
	if begun && c.Session.Stream() == nil && c.Path != s.path {
		return status(base.StatusBadRequest), nil, nil
	}
	if !begun {
		var refusal *base.Response
		if s, refusal = h.open(c.Path, c.Request); refusal != nil {
			return refusal, nil, nil
		}
		if h.sessions.Add(1) > maxRTSPSessions {
			h.sessions.Add(-1)
			return status(base.StatusNotEnoughBandwidth), nil, nil
		}
		s.session, s.path = c.Session, c.Path
		if g := gaugeOf(c.Conn); g != nil {
			s.pace.state(g.stated)
		}
		c.Session.SetUserData(s)
	}
	s.pace.state(statedBandwidth(c.Request))
	return status(base.StatusOK), s.stream, nil
}

func (*rtspHandler) OnPlay(c *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	return c.Session.UserData().(*rtspSession).play(c), nil
}

func (*rtspHandler) OnPause(c *gortsplib.ServerHandlerOnPauseCtx) (*base.Response, error) {
	if s, begun := c.Session.UserData().(*rtspSession); begun {
		s.pause()
	}
	return status(base.StatusOK), nil
}

func (h *rtspHandler) OnSessionClose(c *gortsplib.ServerHandlerOnSessionCloseCtx) {
	if s, begun := c.Session.UserData().(*rtspSession); begun {
		s.halt()
		h.egress.leave(s.pace)
		h.sessions.Add(-1)
	}
}

// Without these, gortsplib writes to the standard log.

func (*rtspHandler) OnDecodeError(*gortsplib.ServerHandlerOnDecodeErrorCtx) {}

func (*rtspHandler) OnStreamWriteError(*gortsplib.ServerHandlerOnStreamWriteErrorCtx) {}
