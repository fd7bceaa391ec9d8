package streaming

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"cmmail/internal/media/rendition"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// maxPeaks is the most values that a waveform has.
const maxPeaks = 400

// awaitSet returns a link's set once ready accepts it. If that does not happen in time, it answers
// the request and returns false.
func (s *server) awaitSet(
	w http.ResponseWriter, r *http.Request, link *storage.Link, ready func(*rendition.Set) bool,
) (*rendition.Set, bool) {
	ctx, cancel := context.WithTimeout(r.Context(), rendition.RequestWait)
	defer cancel()
	set, err := s.library.Await(ctx, link, rendition.Waiting, ready)
	if err != nil {
		s.explainWait(w, r, err, ctx.Err() != nil)
		return nil, false
	}
	return set, true
}

// explainWait answers a request whose wait for renditions has failed.
func (s *server) explainWait(w http.ResponseWriter, r *http.Request, cause error, timedOut bool) {
	if timedOut {
		w.Header().Set("Retry-After", "1")
		http.Error(w, "This is still being prepared.", http.StatusServiceUnavailable)
		return
	}
	if !errors.Is(cause, rendition.ErrNotMade) {
		s.showUnavailable(w, r, cause)
		return
	}

	// Meanwhile the link may have ended, or its conversion may have failed.
	link, err := s.resolve(r)
	if err != nil {
		s.refuse(w, r, err)
		return
	}
	http.Error(w, whyNoStream(link.Media.Conversion.Fault), http.StatusUnprocessableEntity)
}

func whyNoStream(fault string) string {
	if fault == "" {
		return "This server is not set up to convert files for streaming."
	}
	return "This file could not be converted for streaming. " + fault
}

// awaitPlace returns the place of a piece. It waits, like [server.awaitSet], only if set lacks it.
func (s *server) awaitPlace(
	w http.ResponseWriter, r *http.Request, link *storage.Link,
	set *rendition.Set, locate func(*rendition.Set) rendition.Place,
) (rendition.Place, bool) {
	if place := locate(set); place.Size > 0 {
		return place, true
	}
	set, ok := s.awaitSet(w, r, link, func(set *rendition.Set) bool {
		return locate(set).Size > 0
	})
	if !ok {
		return rendition.Place{}, false
	}
	return locate(set), true
}

// sendPiece serves a piece that has been made, and reports whether all of it was sent.
func (s *server) sendPiece(
	w http.ResponseWriter, r *http.Request, link *storage.Link, place rendition.Place, contentType string,
) bool {
	sentAll := false
	err := s.library.Open(link, place, func(piece rendition.Content) error {
		w.Header().Set("Content-Type", contentType)
		dropPageHeaders(w, r)
		sentAll = s.send(w, r, link, piece) == piece.Size()
		return nil
	})
	if err != nil {
		s.showUnavailable(w, r, err)
	}
	return sentAll
}

func (s *server) servePoster(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set, ok := s.awaitSet(w, r, link, (*rendition.Set).Examined)
	if !ok {
		return
	}
	if set.Poster.Size == 0 {
		http.NotFound(w, r)
		return
	}
	s.sendPiece(w, r, link, set.Poster, "image/jpeg")
}

func (s *server) serveWaveform(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set, ok := s.awaitSet(w, r, link, func(set *rendition.Set) bool {
		return set.Examined() && set.HasLevels()
	})
	if !ok {
		return
	}
	levels, err := s.library.Levels(link, set)
	if err != nil {
		s.showUnavailable(w, r, err)
		return
	}
	pages.WriteJSON(w, http.StatusOK, peaksOf(levels))
}

// peaksOf divides the sound's levels into even stretches, and returns the highest of each.
func peaksOf(levels []byte) []int {
	peaks := make([]int, min(len(levels), maxPeaks))
	for i := range peaks {
		from := i * len(levels) / len(peaks)
		to := (i + 1) * len(levels) / len(peaks)
		peaks[i] = int(slices.Max(levels[from:to]))
	}
	return peaks
}
