package streaming

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/web/accesscode"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

func (s *server) servePage(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if r.Method == http.MethodGet { // A HEAD does not count.
		s.store.Record(link, storage.Access{Opened: 1})
	}
	set, err := s.library.Set(link)
	if err != nil {
		// The page is still shown, because the original may play.
		s.log.ErrorContext(r.Context(), "cannot list renditions", "media", link.Media.ID, "error", err)
		set = &rendition.Set{}
	}

	// The page carries the player's index, which saves a round trip.
	var index []byte
	if set.Playable() {
		index, _ = json.Marshal(newPlayerIndex(set))
	}
	s.site.Render(w, http.StatusOK, "link", map[string]any{
		"Path":     s.pagePath(r),
		"Sending":  link.Sending,
		"Media":    link.Media,
		"Audio":    isAudioOnly(link, set),
		"Show":     link.Media.Type == bundle.Type,
		"Streams":  set.Streams(),
		"Index":    string(index),
		"Poster":   set.Poster.Size > 0,
		"Warning":  pageWarning(link, set),
		"Own":      link.Own,
		"Guarded":  accesscode.Required(link),
		"MayReply": s.mayReply(link),
		"Expired":  !link.Sending.IsLive(time.Now()),
	})
}

// isAudioOnly reports whether the page needs no picture. Until the file has been examined, that is
// a guess from its type. A reply may quote a video, whatever its own type.
func isAudioOnly(link *storage.Link, set *rendition.Set) bool {
	if set.Examined() && link.Media.Type != bundle.Type {
		return set.Track(rendition.Video) == nil
	}
	return isAudioType(link.Media) && !link.Sending.IsReply()
}

func isAudioType(media storage.Media) bool {
	return strings.HasPrefix(media.Type, "audio/")
}

// pageWarning returns what the page says if not all of a message can be streamed, or "".
func pageWarning(link *storage.Link, set *rendition.Set) string {
	switch {
	case set.Fault != "" && set.Streams():
		return "Not all of this could be converted for streaming. " + set.Fault + " The download is as it was sent."
	case set.Fault != "":
		return whyNoStream(set.Fault)
	case !set.Streams() && link.Sending.IsReply():
		return "This reply has quotes, which this server is not set up to play. Here is its own recording."
	default:
		return ""
	}
}

// linkInfo is the content of info.json, which docs/links.md describes.
type linkInfo struct {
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
}

func serveInfo(w http.ResponseWriter, _ *http.Request, link *storage.Link) {
	conversion := link.Media.Conversion
	info := linkInfo{
		Name:   link.Sending.Name,
		Type:   link.Media.Type,
		Size:   link.Media.Size,
		SHA256: link.Media.SHA256,
		Ready:  conversion.Done && conversion.Fault == "",
		From:   link.Sending.From,
		Kind:   link.Sending.Kind(link.Media),
		Access: cmp.Or(string(link.Sending.Privacy), "anyone"),
	}
	if !link.Sending.Expires.IsZero() {
		info.Expires = &link.Sending.Expires
	}
	if link.Media.Duration > 0 {
		info.Duration = new(link.Media.Duration.Round(time.Millisecond).Seconds())
	}
	pages.WriteJSON(w, http.StatusOK, info)
}
