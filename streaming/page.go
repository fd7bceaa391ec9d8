package streaming

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/web/accesscode"
	"cmmail/internal/web/pages"
	"cmmail/reply"
	"cmmail/storage"
)

func (s *server) page(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if r.Method == http.MethodGet {
		s.store.Record(link, storage.Access{Opened: 1})
	}
	set, err := s.library.Set(link)
	if err != nil { // the original may still play
		s.log.ErrorContext(r.Context(), "cannot list renditions", "media", link.Media.ID, "error", err)
		set = &rendition.Set{}
	}
	audio := strings.HasPrefix(link.Media.Type, "audio/") && !link.Sending.IsReply()
	show := link.Media.Type == bundle.Type
	if set.Examined() && !show {
		audio = set.Track(rendition.Video) == nil
	}
	streams, trouble := set.Streams(), ""
	switch {
	case set.Fault != "" && streams:
		trouble = "Not all of this could be converted for streaming. " + set.Fault + " The download is as it was sent."
	case set.Fault != "":
		trouble = whyNoStream(set.Fault)
	case !streams && link.Sending.IsReply():
		trouble = "This reply has quotes, which this server is not set up to play. Here is its own recording."
	}
	var known []byte
	if playable(set) {
		known, _ = json.Marshal(index(set)) // which saves the player a round trip
	}
	s.pages.Render(w, http.StatusOK, "link", map[string]any{
		"Path":     s.pages.Prefix + "/cm/" + r.PathValue("token"),
		"Sending":  link.Sending,
		"Media":    link.Media,
		"Audio":    audio,
		"Show":     show,
		"Streams":  streams,
		"Index":    string(known),
		"Poster":   set.Poster.Size > 0,
		"Trouble":  trouble,
		"Own":      link.Own,
		"Guarded":  accesscode.Guards(link),
		"MayReply": s.mayReply(link),
		"Expired":  !link.Sending.IsLive(time.Now()),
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
		From     string     `json:"from"`
		Kind     string     `json:"kind"`
		Access   string     `json:"access"`
	}{
		Name: link.Sending.Name, Type: link.Media.Type, Size: link.Media.Size, SHA256: link.Media.SHA256,
		Ready: link.Media.Conversion.Done && link.Media.Conversion.Fault == "", From: link.Sending.From, Kind: link.Sending.Kind(link.Media),
		Access: cmp.Or(string(link.Sending.Privacy), "anyone"),
	}
	if !link.Sending.Expires.IsZero() {
		facts.Expires = &link.Sending.Expires
	}
	if link.Media.Duration > 0 {
		facts.Duration = new(link.Media.Duration.Round(time.Millisecond).Seconds())
	}
	pages.WriteJSON(w, http.StatusOK, facts)
}

// smil names each quote by a URL below the link's own, which gives that range and no more.
func (s *server) smil(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	here := s.base + "/cm/" + r.PathValue("token")
	w.Header().Set("Content-Type", "application/smil+xml")
	if link.Media.Type == bundle.Type {
		s.showSMIL(w, r, link, here)
		return
	}
	clips, err := s.store.Clips(link)
	if err != nil {
		s.unavailable(r.Context(), w, err)
		return
	}
	var pieces []reply.Reference
	for i, c := range clips {
		piece := reply.Reference{Video: true, URL: fmt.Sprintf("%s/quotes/%d/master.m3u8", here, i), Author: c.Author, Begin: c.Begin, End: c.End}
		if !c.IsQuote() {
			piece.URL, c.Link = here+"/original", link
		}
		if c.Link != nil {
			piece.Video = !strings.HasPrefix(c.Link.Media.Type, "audio/")
		}
		pieces = append(pieces, piece)
	}
	_, _ = w.Write(reply.SMIL(link.Sending.Subject, pieces)) // fails only if the client has gone
}
