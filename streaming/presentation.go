package streaming

import (
	"fmt"
	"net/http"
	"strconv"

	"cmmail/internal/media/bundle"
	"cmmail/reply"
	"cmmail/storage"
)

// serveSMIL serves a message of any kind as SMIL.
func (s *server) serveSMIL(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	write := s.clipsAsSMIL
	if link.Media.Type == bundle.Type {
		write = s.bundleAsSMIL
	}
	document, err := write(link, s.publicURL+"/cm/"+r.PathValue("token"))
	if err != nil {
		s.showUnavailable(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "application/smil+xml")
	_, _ = w.Write(document) // This fails only if the client has gone.
}

// clipsAsSMIL describes a reply or a single file. Each quote is named by a URL below the link's
// own, which serves the quoted range and no more.
func (s *server) clipsAsSMIL(link *storage.Link, linkURL string) ([]byte, error) {
	clips, err := s.store.Clips(link)
	if err != nil {
		return nil, fmt.Errorf("reading a link's clips: %w", err)
	}

	var references []reply.Reference
	for i, clip := range clips {
		url := fmt.Sprintf("%s/quotes/%d/master.m3u8", linkURL, i)
		source := clip.Link
		if !clip.IsQuote() {
			url = linkURL + "/original"
			source = link
		}
		references = append(references, reply.Reference{
			// A source that is not in this store is taken to be a video.
			Video:  source == nil || !isAudioType(source.Media),
			URL:    url,
			Author: clip.Author,
			Begin:  clip.Begin,
			End:    clip.End,
		})
	}
	return reply.SMIL(link.Sending.Subject, references), nil
}

func (s *server) bundleAsSMIL(link *storage.Link, linkURL string) ([]byte, error) {
	index, err := s.library.Bundle(link)
	if err != nil {
		return nil, err
	}
	return index.SMIL(func(piece int) string {
		return linkURL + "/pieces/" + strconv.Itoa(piece)
	}), nil
}

// serveBundlePiece serves one of the files in a presentation, which needs no renditions.
// Our player asks for ranges of the slides.
func (s *server) serveBundlePiece(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if link.Media.Type != bundle.Type {
		http.NotFound(w, r)
		return
	}
	index, err := s.library.Bundle(link)
	if err != nil {
		s.showUnavailable(w, r, err)
		return
	}
	n, err := strconv.Atoi(r.PathValue("piece"))
	if err != nil || n < 0 || n >= len(index.Pieces) {
		http.NotFound(w, r)
		return
	}

	file, err := s.store.Open(link)
	if err != nil {
		s.showUnavailable(w, r, err)
		return
	}
	defer file.Close()
	piece := index.Pieces[n]
	w.Header().Set("Content-Type", piece.Type)
	dropPageHeaders(w, r)
	s.send(w, r, link, piece.In(file))
}
