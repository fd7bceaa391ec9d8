package streaming

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/media/smil"
	"cmmail/storage"
)

// showIndex tells our player of a presentation: its timeline, and what the pieces are.
func showIndex(show *rendition.Show) any {
	if show == nil {
		return nil
	}
	type piece struct {
		Scans []int64 `json:"scans,omitempty"`
		Text  string  `json:"text,omitempty"`
	}
	index := struct {
		smil.Timeline
		Pieces []piece `json:"pieces"`
		Lanes  int     `json:"lanes"`
	}{Timeline: show.Timeline, Lanes: len(show.Lanes)}
	index.Items = slices.DeleteFunc(slices.Clone(show.Items), func(item smil.Item) bool { return item.Kind == smil.Audio })
	for _, p := range show.Pieces {
		index.Pieces = append(index.Pieces, piece{p.Scans, p.Text})
	}
	return index
}

// withBundle serves from a link's presentation, which needs no renditions.
func (s *server) withBundle(w http.ResponseWriter, r *http.Request, link *storage.Link, serve func(*bundle.Index)) {
	if link.Media.Type != bundle.Type {
		http.NotFound(w, r)
	} else if index, err := s.library.Bundle(link); err != nil {
		s.unavailable(r.Context(), w, err)
	} else {
		serve(index)
	}
}

// showPiece serves one of the files in a presentation. Our player asks for ranges of the slides.
func (s *server) showPiece(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	s.withBundle(w, r, link, func(index *bundle.Index) {
		n, err := strconv.Atoi(r.PathValue("piece"))
		if err != nil || n < 0 || n >= len(index.Pieces) {
			http.NotFound(w, r)
			return
		}
		file, err := s.store.Open(link)
		if err != nil {
			s.unavailable(r.Context(), w, err)
			return
		}
		defer file.Close()
		w.Header().Set("Content-Type", index.Pieces[n].Type)
		lighten(w, r)
		s.send(w, r, link, index.Pieces[n].In(file))
	})
}

func (s *server) showSMIL(w http.ResponseWriter, r *http.Request, link *storage.Link, here string) {
	s.withBundle(w, r, link, func(index *bundle.Index) {
		_, _ = w.Write(index.SMIL(func(source int) string { return fmt.Sprint(here, "/pieces/", source) })) // fails only if the client has gone
	})
}
