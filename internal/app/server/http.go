package server

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sys/unix"

	"cmmail/internal/network/connlimit"
	"cmmail/internal/network/tlsbatch"
)

const (
	// httpGrace is how long requests may finish at shutdown. It is short, because a viewer may
	// watch for an hour, and players resume by themselves.
	httpGrace = 10 * time.Second

	// maxHTTPConnections allows a thousand viewers several connections each.
	maxHTTPConnections = 4096
	// descriptorDivisor keeps HTTP connections to a quarter of the process's file descriptors.
	// Each may have a file open too, and mail needs descriptors whatever viewers do.
	descriptorDivisor = 4
	// maxHTTP2Streams replaces the default of 250, with which one connection could cost as much as 250.
	maxHTTP2Streams = 16

	maxUnsentBytes = 64 << 10
)

// An httpServer serves a handler with our limits and timeouts.
type httpServer struct {
	handler http.Handler
	tls     *tls.Config // nil for plain HTTP
	log     *slog.Logger
}

func (h httpServer) serve(ctx context.Context, l net.Listener) error {
	server := &http.Server{
		Handler:           h.handler,
		TLSConfig:         h.tls,
		ErrorLog:          slog.NewLogLogger(h.log.Handler(), slog.LevelInfo),
		ReadHeaderTimeout: 15 * time.Second,
		ReadTimeout:       time.Minute,
		WriteTimeout:      time.Minute, // Handlers of long responses extend it.
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    16 << 10,
		HTTP2:             &http.HTTP2Config{MaxConcurrentStreams: maxHTTP2Streams},
		ConnContext:       tlsbatch.ConnContext,
	}
	limit := connlimit.Descriptors(maxHTTPConnections, descriptorDivisor)
	l = connlimit.Connections(unsentLimiter{Listener: l}, limit, h.log)
	if h.tls != nil {
		l = tls.NewListener(tlsbatch.Listener{Listener: l}, h.tls)
	}

	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}

	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), httpGrace)
	defer cancel()
	if err := server.Shutdown(grace); err != nil {
		return server.Close()
	}
	return nil
}

// An unsentLimiter keeps the kernel from buffering megabytes that a client may never read.
// The statistics of a link would count those as served.
type unsentLimiter struct{ net.Listener }

func (l unsentLimiter) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		limitUnsent(tcp)
	}
	return conn, nil
}

// limitUnsent ignores errors, because a failure only makes the statistics coarser.
func limitUnsent(conn *net.TCPConn) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsentBytes)
	})
}
