// Package rtsp serves links at rtsp://host:port/cm/{token} (RFC 2326). Use [NewServer], and then
// [Server.Serve].
//
// gortsplib speaks the protocol, and a handler answers its callbacks. Each viewer has a session,
// which loads segments and sends them as RTP. The session's pacer decides how fast, and the
// server's egress decides whether there is bandwidth for another viewer. limits.go shares out the
// sessions.
package rtsp

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/bluenviron/gortsplib/v5"

	"cmmail/internal/media/rendition"
	"cmmail/internal/network/connlimit"
	"cmmail/storage"
)

const (
	// maxPacketBytes passes tunnels and mobile networks unfragmented.
	maxPacketBytes = 1280
	// writeQueuePackets is how many packets gortsplib holds for one viewer before it drops them.
	writeQueuePackets = 1024
	// descriptorShare gives connections an eighth of the process's descriptors, since each
	// viewer may have a file open too.
	descriptorShare = 8
	// udpPortRange is how many ports are searched for a free pair.
	udpPortRange = 20
)

// A Server serves links over RTSP.
type Server struct {
	store   *storage.Store
	library *rendition.Library
	egress  *egress
	log     *slog.Logger
}

// NewServer returns a server whose viewers share rate bits per second, unless that is 0.
func NewServer(store *storage.Store, library *rendition.Library, rate float64, log *slog.Logger) *Server {
	return &Server{store: store, library: library, egress: newEgress(rate), log: log}
}

// Serve serves until ctx ends. RTP over UDP leaves from l's port and the next, or from
// the two above it if that is odd.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	l = connlimit.Connections(l, connlimit.Descriptors(2*maxSessions, descriptorShare), s.log)
	h := &handler{Server: s, ctx: ctx}
	h.protocol = &gortsplib.Server{
		Handler:        h,
		RTSPAddress:    l.Addr().String(),
		MaxPacketSize:  maxPacketBytes,
		WriteQueueSize: writeQueuePackets,
		WriteTimeout:   time.Minute,
		Listen: func(_, _ string) (net.Listener, error) {
			return meteredListener{Listener: l}, nil
		},
	}
	s.offerUDP(h.protocol, l.Addr().(*net.TCPAddr).AddrPort())

	if err := h.protocol.Start(); err != nil {
		return fmt.Errorf("starting the RTSP server: %w", err)
	}
	stop := context.AfterFunc(ctx, h.protocol.Close)
	defer stop()

	err := h.protocol.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// offerUDP gives gortsplib a pair of UDP sockets. Without them, it serves over TCP only.
func (s *Server) offerUDP(protocol *gortsplib.Server, near netip.AddrPort) {
	rtp, rtcp, err := listenNear(near)
	if rtp == nil {
		s.log.Warn("cannot open UDP ports for RTP; serving RTSP over TCP only", "error", err)
		return
	}
	s.log.Info("listening", "service", "rtp", "address", rtp.LocalAddr())

	protocol.UDPRTPAddress = rtp.LocalAddr().String()
	protocol.UDPRTCPAddress = rtcp.LocalAddr().String()
	protocol.ListenPacket = func(_, address string) (net.PacketConn, error) {
		if address == protocol.UDPRTPAddress {
			return rtp, nil
		}
		return rtcp, nil
	}
}

// listenNear opens the first free pair of UDP ports from at's port on. Any pair will do, because
// clients learn the ports from SETUP. If none is free, it returns nil and the last error, if any.
func listenNear(at netip.AddrPort) (rtp, rtcp *net.UDPConn, err error) {
	firstEven := (at.Port() + 1) &^ 1
	for port := firstEven; port-firstEven < udpPortRange && port > 0; port += 2 {
		rtp, err = listenUDP(at.Addr(), port)
		if err != nil {
			continue
		}
		rtcp, err = listenUDP(at.Addr(), port+1)
		if err != nil {
			_ = rtp.Close()
			continue
		}
		return rtp, rtcp, nil
	}
	return nil, nil, err
}

func listenUDP(addr netip.Addr, port uint16) (*net.UDPConn, error) {
	return net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
}
