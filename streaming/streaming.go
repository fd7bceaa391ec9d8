// Package streaming serves links: the page and its player, the original, HLS and RTSP.
//
// A GET changes nothing but counters, because mail scanners open every link.
//
// The handlers are made from cmmail's internal types. Other programs use the routes in docs/links.md.
package streaming

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"

	"cmmail/crypto"
	"cmmail/internal/media/bundle"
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
	store    *storage.Store
	library  *rendition.Library
	pages    pages.Site
	gate     accesscode.Gate
	base     string
	mayReply func(*storage.Link) bool
	log      *slog.Logger
}

// Handler serves the routes under /cm/.
func Handler(o Options) http.Handler {
	pages := pages.Site{Prefix: o.PublicURL.Path}
	s := &server{o.Store, o.Library, pages, accesscode.Gate{Store: o.Store, Pages: pages, Secure: o.PublicURL.Scheme == "https", Mail: o.MailCode}, o.PublicURL.String(), o.MayReply, o.Log}
	mux := http.NewServeMux()
	mux.Handle("GET /cm/{token}", s.withLink(s.page))
	mux.Handle("GET /cm/{token}/{$}", s.withLink(s.page))
	mux.Handle("POST /cm/{token}/code", s.withLink(s.toPage))
	mux.Handle("GET /cm/{token}/code", s.withLink(s.toPage))
	mux.Handle("GET /cm/{token}/original", s.withLink(s.original))
	mux.Handle("GET /cm/{token}/info.json", s.withLink(info))
	mux.Handle("GET /cm/{token}/master.m3u8", s.withLink(s.master))
	mux.Handle("GET /cm/{token}/{rendition}/{file}", s.withLink(s.ofRendition))
	mux.Handle("GET /cm/{token}/presentation.smil", s.withLink(s.smil))
	mux.Handle("GET /cm/{token}/quotes/{quote}/master.m3u8", s.withLink(s.master))
	mux.Handle("GET /cm/{token}/quotes/{quote}/{rendition}/{file}", s.withLink(s.ofRendition))
	mux.Handle("GET /cm/{token}/pieces/{piece}", s.withLink(s.showPiece))
	mux.Handle("GET /cm/{token}/lanes/{lane}/player.json", s.withLink(s.serveIndex))
	mux.Handle("POST /cm/{token}/lanes/{lane}/plan", s.withLink(s.plan))
	mux.Handle("GET /cm/{token}/lanes/{lane}/{rendition}/{file}", s.withLink(s.ofRendition))
	mux.Handle("GET /cm/{token}/poster.jpg", s.withLink(s.poster))
	mux.Handle("GET /cm/{token}/waveform.json", s.withLink(s.waveform))
	mux.Handle("GET /cm/{token}/player.json", s.withLink(s.serveIndex))
	mux.Handle("POST /cm/{token}/plan", s.withLink(s.plan))
	mux.Handle("POST /cm/{token}/played", s.withLink(s.played))
	mux.Handle("GET /cm/{token}/", s.withLink(func(w http.ResponseWriter, r *http.Request, _ *storage.Link) { s.unknown(w, r) }))
	mux.HandleFunc("GET /", s.unknown)
	return s.pages.Wrap(mux)
}

// withLink answers for every link that does not work, so no route can forget to.
func (s *server) withLink(serve func(http.ResponseWriter, *http.Request, *storage.Link)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		link, err := s.store.Resolve(crypto.Token(r.PathValue("token")))
		if err == nil && link.Ended == "" {
			err = accesscode.Check(s.store, r, link)
		}
		if quote := r.PathValue("quote"); quote != "" && err == nil && link.Ended == "" {
			clip, notNumber := strconv.Atoi(quote)
			if link, err = link.Excerpt(clip); notNumber != nil {
				err = storage.ErrUnknownLink
			}
		}
		if lane := r.PathValue("lane"); lane != "" && err == nil && link.Ended == "" {
			if link.Lane, _ = strconv.Atoi(lane); link.Lane < 1 || link.Media.Type != bundle.Type {
				err = storage.ErrUnknownLink
			}
		}
		switch {
		case errors.Is(err, storage.ErrUnknownLink):
			s.unknown(w, r)
		case errors.Is(err, accesscode.ErrShut):
			s.atGate(w, r, link)
		case err != nil:
			s.unavailable(r.Context(), w, err)
		case link.Ended != "":
			s.gone(w, link)
		default:
			serve(w, r, link)
		}
	})
}

// atGate answers someone who has not shown to be a link's recipient.
func (s *server) atGate(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	switch r.Pattern {
	case "GET /cm/{token}", "GET /cm/{token}/{$}", "GET /cm/{token}/code":
		s.gate.Show(w, r, link, http.StatusOK, "", false)
	case "POST /cm/{token}/code":
		if err := s.gate.Answer(w, r, link); err != nil {
			s.unavailable(r.Context(), w, err)
		}
	default:
		s.gate.Show(w, r, link, http.StatusForbidden, "", false)
	}
}

func (s *server) toPage(w http.ResponseWriter, r *http.Request, _ *storage.Link) {
	http.Redirect(w, r, s.pages.Prefix+"/cm/"+r.PathValue("token"), http.StatusSeeOther)
}

func (s *server) unknown(w http.ResponseWriter, _ *http.Request) {
	s.pages.Notice(w, http.StatusNotFound, pages.Notice{
		Title: "This link is not known",
		Text:  "Part of it may have been cut off. Open it straight from the mail, or copy all of it into the address bar.",
	})
}

var endings = map[storage.Ending]string{
	storage.Undelivered: "It was withdrawn because the mail that carried it could not be delivered.",
	storage.Revoked:     "It has been withdrawn.",
	storage.Deleted:     "The file has been deleted.",
	storage.Evicted:     "It had expired, and the file has since been deleted.",
	storage.Lost:        "The stored file was damaged on our side. We are sorry.",
}

func (s *server) gone(w http.ResponseWriter, link *storage.Link) {
	s.pages.Notice(w, http.StatusGone, pages.Notice{Title: "This link no longer works", Text: endings[link.Ended], Ask: link.Sending.From})
}

// unavailable never says 404 or 410, which would tell people to give up on a link.
func (s *server) unavailable(ctx context.Context, w http.ResponseWriter, err error) {
	s.log.ErrorContext(ctx, "cannot serve a link", "error", err)
	s.pages.Unavailable(w, errors.Is(err, storage.ErrUnavailable))
}
