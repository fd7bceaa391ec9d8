package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"cmmail/internal/network/connlimit"
	"cmmail/internal/network/tlsbatch"
	"cmmail/internal/web/board"
	"cmmail/internal/web/pages"
)

// httpGrace is short because a viewer may watch for an hour, and players resume.
const httpGrace = 10 * time.Second

// maxHTTPConnections allows a thousand viewers several each.
const maxHTTPConnections = 4096

func serveHTTP(handler http.Handler, https *tls.Config, log *slog.Logger) serveFunc {
	return func(ctx context.Context, l net.Listener) error {
		s := &http.Server{
			Handler: handler, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelInfo),
			ReadHeaderTimeout: 15 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
			WriteTimeout:   time.Minute, // handlers of long answers renew it
			ConnContext:    tlsbatch.ConnContext,
			MaxHeaderBytes: 16 << 10,
			HTTP2:          &http.HTTP2Config{MaxConcurrentStreams: 16}, // or each connection could stand for 250
		}
		// Each may have a file open too, and mail needs descriptors whatever viewers do.
		l = connlimit.Connections(limitUnsent{l}, connlimit.Descriptors(maxHTTPConnections, 4), log)
		if s.TLSConfig = https; https != nil {
			l = tls.NewListener(tlsbatch.Listener{Listener: l}, https)
		}
		failed := make(chan error, 1)
		go func() { failed <- s.Serve(l) }()
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
		}
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), httpGrace)
		defer cancel()
		if s.Shutdown(grace) != nil {
			return s.Close()
		}
		return nil
	}
}

// limitUnsent keeps the kernel from taking megabytes that a client may never read,
// which would count as served.
type limitUnsent struct{ net.Listener }

func (l limitUnsent) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		// If this fails, the statistics are only coarser.
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 64<<10) })
		}
	}
	return conn, err
}

// A site routes by what follows the public URL's path, which a proxy may have stripped.
type site struct {
	prefix                         string
	ready                          func() error
	links, replies, boards, outbox http.Handler
}

var replyPath = regexp.MustCompile(`^/cm/[^/]+/(reply$|uploads(/|$))`)

func (s site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch path := (pages.Site{Prefix: s.prefix}).Path(r); {
	case path == "/healthz" || path == "/cm/healthz": // the second, for a proxy that forwards only links
		w.Header().Set("Cache-Control", "no-store")
		fmt.Fprintln(w, "ok")
	case path == "/readyz" || path == "/cm/readyz":
		if w.Header().Set("Cache-Control", "no-store"); s.ready() != nil { // the cause names hosts, and is for the log
			http.Error(w, "the store's database or media cannot be reached: see the log", http.StatusServiceUnavailable)
		} else {
			fmt.Fprintln(w, "ok")
		}
	case s.ready() != nil && strings.HasPrefix(path, "/outbox/api/"):
		w.Header().Set("Retry-After", "5")
		pages.WriteJSON(w, http.StatusServiceUnavailable, map[string]string{"error": "The server cannot do this just now: try again in a few minutes."})
	case s.ready() != nil:
		pages := pages.Site{Prefix: s.prefix}
		pages.Wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { pages.Unavailable(w, true) })).ServeHTTP(w, r)
	case path == "/":
		http.Redirect(w, r, s.prefix+"/outbox", http.StatusFound)
	case path == "/outbox" || strings.HasPrefix(path, "/outbox/"):
		s.outbox.ServeHTTP(w, r)
	case strings.HasPrefix(path, board.Path):
		s.boards.ServeHTTP(w, r)
	case r.Method != http.MethodGet && replyPath.MatchString(path):
		s.replies.ServeHTTP(w, r)
	default:
		s.links.ServeHTTP(w, r)
	}
}
