package streaming

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// makingWait is how long a request waits for something that is being made.
const makingWait = 20 * time.Second

func playable(set *rendition.Set) bool { return set.Reaches(0) }

// await returns a link's set once enough says so. Otherwise it answers, and returns nil.
func (s *server) await(w http.ResponseWriter, r *http.Request, link *storage.Link, enough func(*rendition.Set) bool) *rendition.Set {
	ctx, cancel := context.WithTimeout(r.Context(), makingWait)
	defer cancel()
	set, err := s.library.Await(ctx, link, rendition.Waiting, enough)
	switch {
	case err == nil:
		return set
	case ctx.Err() != nil:
		w.Header().Set("Retry-After", "1")
		http.Error(w, "This is still being prepared.", http.StatusServiceUnavailable)
	case !errors.Is(err, rendition.ErrNotMade):
		s.unavailable(r.Context(), w, err)
	default:
		s.withLink(func(w http.ResponseWriter, _ *http.Request, link *storage.Link) {
			http.Error(w, whyNoStream(link.Media.Conversion.Fault), http.StatusUnprocessableEntity)
		}).ServeHTTP(w, r) // which looks again: the link may have ended meanwhile
	}
	return nil
}

func whyNoStream(fault string) string {
	if fault == "" {
		return "This server is not set up to convert files for streaming."
	}
	return "This file could not be converted for streaming. " + fault
}

var pieceName = regexp.MustCompile(`^(?:init(\d{0,7})\.mp4|(\d{1,7})\.m4s)$`)

// ofRendition serves a rendition's playlist, initialisation section or segments.
func (s *server) ofRendition(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set := s.await(w, r, link, (*rendition.Set).Examined)
	if set == nil {
		return
	}
	name, file := r.PathValue("rendition"), r.PathValue("file")
	track, _ := set.Find(name)
	m := pieceName.FindStringSubmatch(file)
	var n int
	if m != nil {
		n, _ = strconv.Atoi(m[1] + m[2])
	}
	switch {
	case track != nil && file == "index.m3u8":
		playlist(w, r, track)
	case track == nil || m == nil || n >= track.Count():
		http.NotFound(w, r)
	case m[2] == "":
		s.piece(w, r, link, set, string(track.Kind)+"/mp4", func(set *rendition.Set) rendition.Place { return set.Init(name, n) })
	default:
		s.library.Hurry(set, track.Start(n))
		whole := s.piece(w, r, link, set, string(track.Kind)+"/mp4", func(set *rendition.Set) rendition.Place { return set.Segment(name, n) })
		if whole && ownQuery(r) == "" {
			s.store.Record(link, storage.Access{Served: []storage.Range{{track.Start(n) / set.Duration, min(1, track.Start(n+1)/set.Duration)}}})
			s.store.Playing(link, playerSilence)
		}
	}
}

// piece serves one piece as soon as it is made, and reports whether all of it was sent.
func (s *server) piece(w http.ResponseWriter, r *http.Request, link *storage.Link, set *rendition.Set, mediaType string, find func(*rendition.Set) rendition.Place) (whole bool) {
	if find(set).Size == 0 {
		if set = s.await(w, r, link, func(set *rendition.Set) bool { return find(set).Size > 0 }); set == nil {
			return false
		}
	}
	err := s.library.Open(link, find(set), func(piece rendition.Content) error {
		w.Header().Set("Content-Type", mediaType)
		lighten(w, r)
		whole = s.send(w, r, link, piece) == piece.Size()
		return nil
	})
	if err != nil {
		s.unavailable(r.Context(), w, err)
	}
	return whole
}

func (s *server) poster(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if set := s.await(w, r, link, (*rendition.Set).Examined); set != nil && set.Poster.Size == 0 {
		http.NotFound(w, r)
	} else if set != nil {
		s.piece(w, r, link, set, "image/jpeg", func(set *rendition.Set) rendition.Place { return set.Poster })
	}
}

// waveform gives the sound's peaks in a few hundred even stretches, from 0 to 255.
func (s *server) waveform(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set := s.await(w, r, link, func(set *rendition.Set) bool { return set.Examined() && set.HasLevels() })
	if set == nil {
		return
	}
	levels, err := s.library.Levels(link, set)
	if err != nil {
		s.unavailable(r.Context(), w, err)
		return
	}
	peaks := make([]int, min(len(levels), 400))
	for i := range peaks {
		peaks[i] = int(slices.Max(levels[i*len(levels)/len(peaks) : (i+1)*len(levels)/len(peaks)]))
	}
	pages.WriteJSON(w, http.StatusOK, peaks)
}
