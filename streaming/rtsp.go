package streaming

import (
	"context"
	"log/slog"
	"net"

	"cmmail/internal/media/rendition"
	"cmmail/internal/media/rtsp"
	"cmmail/storage"
)

// An RTSP server serves links at rtsp://host:port/cm/{token} (RFC 2326).
type RTSP struct {
	server *rtsp.Server
}

// NewRTSP returns a server whose viewers share rate bits per second, unless that is 0.
func NewRTSP(store *storage.Store, library *rendition.Library, rate float64, log *slog.Logger) *RTSP {
	return &RTSP{server: rtsp.NewServer(store, library, rate, log)}
}

// Serve serves until ctx ends. RTP over UDP leaves from l's port and the next, or from
// the two above it if that is odd.
func (r *RTSP) Serve(ctx context.Context, l net.Listener) error {
	return r.server.Serve(ctx, l)
}
