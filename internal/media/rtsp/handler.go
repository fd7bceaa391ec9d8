package rtsp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"cmmail/crypto"
	"cmmail/internal/media/rendition"
	"cmmail/internal/web/accesscode"
	"cmmail/storage"
)

// passwordChallenge uses the realm for instructions, because players show it in their prompt.
const passwordChallenge = `Basic realm="Open the link in a browser, ask for a code, and give that as the password"`

// A handler answers gortsplib's callbacks. It never logs that library's errors, because they
// quote the URL, which holds the token.
type handler struct {
	*Server
	ctx      context.Context
	protocol *gortsplib.Server
	sessions sessionTable
}

// A responseEdit changes a response after gortsplib has finished it. A callback leaves one as its
// connection's user data, and [handler.OnResponse] applies it.
type responseEdit func(*base.Response)

func (*handler) OnResponse(conn *gortsplib.ServerConn, response *base.Response) {
	if edit, ok := conn.UserData().(responseEdit); ok {
		conn.SetUserData(nil)
		edit(response)
	}
}

func newResponse(code base.StatusCode) *base.Response {
	return &base.Response{StatusCode: code, Header: base.Header{}}
}

// open resolves the link in a path, waits until it has something to play, and returns a session.
func (h *handler) open(path string, request *base.Request) (*session, error) {
	_, token, _ := strings.Cut(strings.TrimSuffix(path, "/"), "/cm/")
	link, err := accesscode.ResolveWithPassword(h.store, crypto.Token(token), request.Header["Authorization"])
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeout(h.ctx, rendition.RequestWait)
	defer cancel()
	return newSession(ctx, h, link, statedBandwidth(request))
}

// refusal returns the response to an error of [handler.open].
func (s *Server) refusal(err error) *base.Response {
	_, ended := errors.AsType[*accesscode.EndedError](err)
	_, needsCode := errors.AsType[*accesscode.RequiredError](err)
	switch {
	case errors.Is(err, storage.ErrUnknownLink):
		return newResponse(base.StatusNotFound)
	case ended:
		return newResponse(base.StatusGone)
	case needsCode:
		response := newResponse(base.StatusUnauthorized)
		response.Header["WWW-Authenticate"] = base.HeaderValue{passwordChallenge}
		return response
	case errors.Is(err, rendition.ErrNotMade):
		return newResponse(base.StatusUnsupportedMediaType)
	default:
		s.log.Error("cannot serve a link over RTSP", "error", err)
		return newResponse(base.StatusServiceUnavailable)
	}
}

func (h *handler) OnDescribe(c *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	s, err := h.open(c.Path, c.Request)
	if err != nil {
		return h.refusal(err), nil, nil
	}
	if conn := meteredConnOf(c.Conn); conn != nil {
		conn.statedBandwidth = statedBandwidth(c.Request)
	}

	// Without a range, players take it for a live stream and offer no seeking (RFC 2326 §C.1.5).
	c.Conn.SetUserData(responseEdit(func(response *base.Response) {
		const firstMedia = "\r\nm="
		attributes := fmt.Sprintf("\r\na=control:*\r\na=range:npt=0-%.3f", s.set.Duration)
		response.Body = bytes.Replace(response.Body, []byte(firstMedia), []byte(attributes+firstMedia), 1)
	}))
	return newResponse(base.StatusOK), s.stream, nil
}

func (h *handler) OnSetup(c *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	s, exists := c.Session.UserData().(*session)
	if !exists {
		return h.firstSetup(c)
	}
	// After a failed SETUP, gortsplib has no stream yet and does not compare the paths itself.
	if c.Session.Stream() == nil && c.Path != s.path {
		return newResponse(base.StatusBadRequest), nil, nil
	}
	s.pacer.setStated(statedBandwidth(c.Request))
	return newResponse(base.StatusOK), s.stream, nil
}

// firstSetup begins a viewer's session.
func (h *handler) firstSetup(c *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	s, err := h.open(c.Path, c.Request)
	if err != nil {
		return h.refusal(err), nil, nil
	}
	s.viewer = c.Session
	if !h.sessions.add(s) {
		return newResponse(base.StatusNotEnoughBandwidth), nil, nil
	}

	s.path = c.Path
	if conn := meteredConnOf(c.Conn); conn != nil {
		s.pacer.setStated(conn.statedBandwidth)
	}
	s.pacer.setStated(statedBandwidth(c.Request))
	c.Session.SetUserData(s)
	return newResponse(base.StatusOK), s.stream, nil
}

func (*handler) OnPlay(c *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	return c.Session.UserData().(*session).play(c), nil
}

func (*handler) OnPause(c *gortsplib.ServerHandlerOnPauseCtx) (*base.Response, error) {
	if s, exists := c.Session.UserData().(*session); exists {
		s.pause()
	}
	return newResponse(base.StatusOK), nil
}

func (h *handler) OnSessionClose(c *gortsplib.ServerHandlerOnSessionCloseCtx) {
	s, exists := c.Session.UserData().(*session)
	if !exists {
		return
	}
	h.sessions.remove(s)
	s.stopSending()
	h.egress.leave(s.pacer)
}

// OnDecodeError keeps gortsplib from writing to the standard log.
func (*handler) OnDecodeError(*gortsplib.ServerHandlerOnDecodeErrorCtx) {}

// OnStreamWriteError keeps gortsplib from writing to the standard log.
func (*handler) OnStreamWriteError(*gortsplib.ServerHandlerOnStreamWriteErrorCtx) {}
