package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"
)

// httpGrace is short because a viewer may watch for an hour, and players resume.
const httpGrace = 10 * time.Second

func serveHTTP(handler http.Handler, https *tls.Config, log *slog.Logger) serveFunc {
	return func(ctx context.Context, l net.Listener) error {
		s := &http.Server{
			Handler: handler, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelInfo),
			ReadHeaderTimeout: 20 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
			WriteTimeout:   time.Minute, // handlers of long answers renew it
			MaxHeaderBytes: 64 << 10,
		}
		if s.TLSConfig = https; https != nil {
			l = tls.NewListener(l, https)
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

var healthPaths = []string{"/healthz", "/cm/healthz"}

func withHealth(prefix string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A proxy that forwards only /cm/ can be checked too.
		if path := strings.TrimPrefix(r.URL.Path, prefix); !slices.Contains(healthPaths, path) && !slices.Contains(healthPaths, r.URL.Path) {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		fmt.Fprintln(w, "ok")
	})
}
