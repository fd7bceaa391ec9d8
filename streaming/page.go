package streaming

import (
	"cmp"
	"encoding/json"
	"net/http"
	"path"
	"strings"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/web/accesscode"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// A linkPage is the data of the templates "link" and "download".
type linkPage struct {
	Path    string
	Sending storage.Sending
	Media   storage.Media
	// Kind names the file at the start of a sentence, as in "A video".
	Kind    string
	Own     bool
	Guarded bool
	Expired bool

	// IsMail says that a download is named as a whole mail.
	IsMail bool

	// These are for the player.
	Audio    bool
	Show     bool
	Streams  bool
	Index    string // the text of player.json, which saves a round trip
	Poster   bool
	Warning  string
	MayReply bool
}

func (s *server) servePage(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if r.Method == http.MethodGet { // A HEAD does not count.
		s.store.Record(link, storage.Access{Opened: 1})
	}
	page := linkPage{
		Path:    s.pagePath(r),
		Sending: link.Sending,
		Media:   link.Media,
		Own:     link.Own,
		Guarded: accesscode.Required(link),
		Expired: !link.Sending.IsLive(time.Now()),
	}
	if link.Media.IsDownload() {
		page.Kind = "A file"
		page.IsMail = strings.EqualFold(path.Ext(link.Sending.Name), ".eml")
		s.site.Render(w, http.StatusOK, "download", page)
		return
	}

	set, err := s.library.Set(link)
	if err != nil {
		// The page is still shown, because the original may play.
		s.log.ErrorContext(r.Context(), "cannot list renditions", "media", link.Media.ID, "error", err)
		set = &rendition.Set{}
	}
	page.addPlayer(link, set)
	page.MayReply = s.mayReply(link)
	s.site.Render(w, http.StatusOK, "link", page)
}

func (p *linkPage) addPlayer(link *storage.Link, set *rendition.Set) {
	p.Audio = isAudioOnly(link, set)
	p.Show = link.Media.Type == bundle.Type
	p.Streams = set.Streams()
	p.Poster = set.Poster.Size > 0
	p.Warning = pageWarning(link, set)
	if set.Playable() {
		index, _ := json.Marshal(newPlayerIndex(set))
		p.Index = string(index)
	}

	switch {
	case link.Sending.IsReply():
		p.Kind = "A reply"
	case p.Show:
		p.Kind = "A presentation"
	case p.Audio:
		p.Kind = "A recording"
	default:
		p.Kind = "A video"
	}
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

	FromUnverified bool `json:"from_unverified,omitempty"`
	NoStatistics   bool `json:"no_statistics,omitempty"`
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

		FromUnverified: link.Sending.FromUnverified(),
		NoStatistics:   link.Sending.NoStatistics,
	}
	if !link.Sending.Expires.IsZero() {
		info.Expires = &link.Sending.Expires
	}
	if link.Media.Duration > 0 {
		info.Duration = new(link.Media.Duration.Round(time.Millisecond).Seconds())
	}
	pages.WriteJSON(w, http.StatusOK, info)
}
