// Package streaming serves links: the page and its player, the original, HLS and RTSP. A file that is
// neither audio nor video is only ever downloaded.
// Use [Handler] for HTTP, and [NewRTSP] for RTSP.
//
// A GET changes nothing but counters, because mail scanners open every link.
//
// The handlers are made from cmmail's internal types. Other programs use the routes in docs/links.md.
package streaming

import (
	"log/slog"
	"net/http"
	"net/url"

	"cmmail/internal/media/rendition"
	"cmmail/internal/web/accesscode"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// Options are what serving links takes.
type Options struct {
	Store   *storage.Store
	Library *rendition.Library
	// PublicURL is what stands before /cm/ in a link. A proxy in front may pass its path
	// on or strip it.
	PublicURL url.URL
	// MayReply reports whether a link's page offers to reply.
	MayReply func(*storage.Link) bool
	// MailCode sends the code that opens a link to its recipient.
	MailCode func(link *storage.Link, code string) error
	Log      *slog.Logger
}

type server struct {
	store     *storage.Store
	library   *rendition.Library
	site      pages.Site
	codeForm  accesscode.Form
	publicURL string
	mayReply  func(*storage.Link) bool
	log       *slog.Logger
}

// Handler serves the routes under /cm/.
func Handler(o Options) http.Handler {
	site := pages.Site{Prefix: o.PublicURL.Path}
	s := &server{
		store:   o.Store,
		library: o.Library,
		site:    site,
		codeForm: accesscode.Form{
			Store:  o.Store,
			Pages:  site,
			Secure: o.PublicURL.Scheme == "https",
			Mail:   o.MailCode,
		},
		publicURL: o.PublicURL.String(),
		mayReply:  o.MayReply,
		log:       o.Log,
	}
	return site.Wrap(s.routes())
}

func (s *server) routes() *http.ServeMux {
	mux := http.NewServeMux()

	// The page, and the file as it was sent.
	mux.Handle("GET /cm/{token}", s.withLink(s.servePage))
	mux.Handle("GET /cm/{token}/{$}", s.withLink(s.servePage))
	mux.Handle("GET /cm/{token}/original", s.withLink(s.serveOriginal))
	mux.Handle("GET /cm/{token}/info.json", s.withLink(serveInfo))
	mux.Handle("GET /cm/{token}/presentation.smil", s.withMedia(s.serveSMIL))

	// The form for the access code. A request that gets past withLink needs no code.
	mux.Handle("GET /cm/{token}/code", s.withLink(s.redirectToPage))
	mux.Handle("POST /cm/{token}/code", s.withLink(s.redirectToPage))

	// HLS, for the whole message and for each quote in a reply.
	mux.Handle("GET /cm/{token}/master.m3u8", s.withMedia(s.serveMaster))
	mux.Handle("GET /cm/{token}/{rendition}/{file}", s.withMedia(s.serveRendition))
	mux.Handle("GET /cm/{token}/quotes/{quote}/master.m3u8", s.withMedia(s.serveMaster))
	mux.Handle("GET /cm/{token}/quotes/{quote}/{rendition}/{file}", s.withMedia(s.serveRendition))

	// The page's own player.
	mux.Handle("GET /cm/{token}/poster.jpg", s.withMedia(s.servePoster))
	mux.Handle("GET /cm/{token}/waveform.json", s.withMedia(s.serveWaveform))
	mux.Handle("GET /cm/{token}/player.json", s.withMedia(s.serveIndex))
	mux.Handle("POST /cm/{token}/plan", s.withMedia(s.servePlan))
	mux.Handle("POST /cm/{token}/played", s.withMedia(s.recordPlayed))

	// The files of a presentation, and the player's routes for its other lanes.
	mux.Handle("GET /cm/{token}/pieces/{piece}", s.withLink(s.serveBundlePiece))
	mux.Handle("GET /cm/{token}/lanes/{lane}/player.json", s.withMedia(s.serveIndex))
	mux.Handle("POST /cm/{token}/lanes/{lane}/plan", s.withMedia(s.servePlan))
	mux.Handle("GET /cm/{token}/lanes/{lane}/{rendition}/{file}", s.withMedia(s.serveRendition))

	// An unknown path below a link that has ended still says that it has.
	mux.Handle("GET /cm/{token}/", s.withLink(func(w http.ResponseWriter, r *http.Request, _ *storage.Link) {
		s.showUnknown(w, r)
	}))
	mux.HandleFunc("GET /", s.showUnknown)
	return mux
}
