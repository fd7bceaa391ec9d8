// Package streaming serves links: the page and its player, the original, HLS and RTSP.
//
// A GET changes nothing but counters, because mail scanners open every link.
package streaming

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/rendition"
	"cmmail/internal/web"
	"cmmail/storage"
)

type server struct {
	store   *storage.Store
	library *rendition.Library
	pages   web.Pages
	log     *slog.Logger
}

// Handler serves every route under /cm/. prefix is the path of the public URL; a
// proxy in front may pass it on or strip it.
func Handler(store *storage.Store, library *rendition.Library, prefix string, log *slog.Logger) http.Handler {
	s := &server{store: store, library: library, pages: web.Pages{Prefix: prefix}, log: log}
	mux := http.NewServeMux()
	mux.Handle("GET /cm/{token}", s.withLink(s.page))
	mux.Handle("GET /cm/{token}/{$}", s.withLink(s.page))
	mux.Handle("GET /cm/{token}/original", s.withLink(s.original))
	mux.Handle("GET /cm/{token}/info.json", s.withLink(info))
	mux.Handle("GET /cm/{token}/master.m3u8", s.withLink(s.master))
	mux.Handle("GET /cm/{token}/{rendition}/{file}", s.withLink(s.ofRendition))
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
		switch {
		case errors.Is(err, storage.ErrUnknownLink):
			s.unknown(w, r)
		case err != nil:
			s.unavailable(r.Context(), w, err)
		case link.Ended != "":
			s.gone(w, link)
		default:
			serve(w, r, link)
		}
	})
}

func (s *server) unknown(w http.ResponseWriter, _ *http.Request) {
	s.pages.Notice(w, http.StatusNotFound, web.Notice{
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
	s.pages.Notice(w, http.StatusGone, web.Notice{Title: "This link no longer works", Text: endings[link.Ended], Ask: link.Sending.From})
}

// unavailable never says 404 or 410, which would tell people to give up on a link.
func (s *server) unavailable(ctx context.Context, w http.ResponseWriter, err error) {
	s.log.ErrorContext(ctx, "cannot serve a link", "error", err)
	w.Header().Set("Retry-After", "60")
	s.pages.Notice(w, http.StatusServiceUnavailable, web.Notice{
		Title: "This cannot be shown just now",
		Text:  "The fault is on our side, not in your link. Please try again in a few minutes.",
	})
}

func (s *server) page(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if r.Method == http.MethodGet {
		s.store.Record(link, storage.Access{Opened: 1})
	}
	set, err := s.library.Set(link)
	if err != nil { // the original may still play
		s.log.ErrorContext(r.Context(), "cannot list renditions", "media", link.Media.ID, "error", err)
		set = &rendition.Set{}
	}
	audio := strings.HasPrefix(link.Media.Type, "audio/")
	if set.Examined() {
		audio = set.Track(rendition.Video) == nil
	}
	streams, trouble := s.library.Expects(link.Media) || set.Reaches(set.Duration), ""
	if !streams && link.Media.Conversion.Fault != "" {
		trouble = whyNoStream(link.Media)
	}
	var index []byte
	if playable(set) {
		index, _ = json.Marshal(s.index(link, set)) // which saves the player a round trip
	}
	sending := link.Sending
	s.pages.Render(w, http.StatusOK, "link", map[string]any{
		"Path":    s.pages.Prefix + "/cm/" + r.PathValue("token"),
		"Sending": sending,
		"Media":   link.Media,
		"Audio":   audio,
		"Streams": streams,
		"Index":   string(index),
		"Poster":  set.Poster.Size > 0,
		"Trouble": trouble,
		"Own":     link.Own,
		"Expired": !sending.IsLive(time.Now()),
	})
}

func info(w http.ResponseWriter, _ *http.Request, link *storage.Link) {
	facts := struct {
		Name     string     `json:"name"`
		Type     string     `json:"type"`
		Size     int64      `json:"size"`
		SHA256   string     `json:"sha256"`
		Expires  *time.Time `json:"expires"`
		Duration *float64   `json:"duration_s"`
		Ready    bool       `json:"ready"`
	}{Name: link.Sending.Name, Type: link.Media.Type, Size: link.Media.Size, SHA256: link.Media.SHA256}
	facts.Ready = link.Media.Conversion.Done && link.Media.Conversion.Fault == ""
	if !link.Sending.Expires.IsZero() {
		facts.Expires = &link.Sending.Expires
	}
	if link.Media.Duration > 0 {
		facts.Duration = new(link.Media.Duration.Round(time.Millisecond).Seconds())
	}
	writeJSON(w, facts)
}
