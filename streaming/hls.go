package streaming

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strings"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

const playlistType = "application/vnd.apple.mpegurl"

// ownQuery passes on the mark of the link's own page, which reports what it shows.
func ownQuery(r *http.Request) string {
	if r.URL.Query().Has("play") {
		return "?play"
	}
	return ""
}

// master lists the renditions that are whole (RFC 8216 §4.3.4). Until one is, it lists
// the lowest, whose segments are served as they are made.
func (s *server) master(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set := s.await(w, r, link, playable)
	if set == nil {
		return
	}
	offered := map[rendition.Kind][]*rendition.Rendition{}
	for _, t := range set.Tracks {
		if offered[t.Kind] = t.Whole(); offered[t.Kind] == nil {
			offered[t.Kind] = t.Renditions[:1]
		}
	}
	sounds, pictures := offered[rendition.Audio], offered[rendition.Video]
	uri := func(of *rendition.Rendition) string { return of.Name + "/index.m3u8" + ownQuery(r) }

	var list strings.Builder
	list.WriteString("#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-INDEPENDENT-SEGMENTS\n")
	var variants []string
	cheapest := math.Inf(1)
	for i := max(len(sounds), len(pictures)) - 1; i >= 0; i-- {
		var peak, mean float64
		var codecs []string
		var main *rendition.Rendition
		var more string
		for _, t := range set.Tracks {
			main = offered[t.Kind][min(i, len(offered[t.Kind])-1)]
			ownPeak, ownMean := rates(t, main)
			peak, mean, codecs = peak+ownPeak, mean+ownMean, slices.Insert(codecs, 0, main.Codec)
			if t.Kind == rendition.Video {
				more = fmt.Sprintf(",RESOLUTION=%dx%d", main.Width, main.Height) + more
			} else if pictures != nil {
				more = fmt.Sprintf(",AUDIO=%q", main.Name)
			}
		}
		// Players take the dearest that fits for the best.
		if peak < cheapest {
			cheapest, variants = peak, slices.Insert(variants, 0, fmt.Sprintf("#EXT-X-STREAM-INF:BANDWIDTH=%.0f,AVERAGE-BANDWIDTH=%.0f,CODECS=%q%s\n%s\n",
				math.Ceil(peak), math.Ceil(mean), strings.Join(codecs, ","), more, uri(main)))
		}
	}
	for _, sound := range sounds {
		if slices.ContainsFunc(variants, func(v string) bool { return strings.Contains(v, fmt.Sprintf("AUDIO=%q", sound.Name)) }) {
			fmt.Fprintf(&list, "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=%q,NAME=\"Sound\",DEFAULT=YES,AUTOSELECT=YES,CHANNELS=\"2\",URI=%q\n", sound.Name, uri(sound))
		}
	}
	list.WriteString(strings.Join(variants, ""))
	w.Header().Set("Content-Type", playlistType)
	_, _ = io.WriteString(w, list.String()) // fails only if the client has gone
}

// rates returns a rendition's peak and mean bits per second, as RFC 8216 §4.1 defines
// them: a segment under half the usual length counts together with the one before.
func rates(t *rendition.Track, r *rendition.Rendition) (peak, mean float64) {
	var bits float64
	for n, segment := range r.Segments {
		size, from := segment.Size, n
		if n > 0 && t.Start(n+1)-t.Start(n) < 1 {
			size, from = size+r.Segments[n-1].Size, n-1
		}
		bits, peak = bits+8*float64(segment.Size), max(peak, 8*float64(size)/(t.Start(n+1)-t.Start(from)))
	}
	if len(r.Segments) < t.Count() {
		// The encoder may add a second's worth to two, and the boxes take a little.
		return max(peak, 1.6*float64(r.Rate)), float64(r.Rate)
	}
	return peak, bits / t.Start(t.Count())
}

// playlist is complete from the start, because the layout settles every segment's length.
func playlist(w http.ResponseWriter, r *http.Request, t *rendition.Track) {
	var list strings.Builder
	fmt.Fprintf(&list, "#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:2\n#EXT-X-PLAYLIST-TYPE:VOD\n#EXT-X-INDEPENDENT-SEGMENTS\n#EXT-X-MAP:URI=\"init.mp4%s\"\n", ownQuery(r))
	for n := range t.Count() {
		if n > 0 && slices.Contains(t.Joints, n) {
			fmt.Fprintf(&list, "#EXT-X-DISCONTINUITY\n#EXT-X-MAP:URI=\"init%d.mp4%s\"\n", n, ownQuery(r))
		}
		fmt.Fprintf(&list, "#EXTINF:%.6f,\n%d.m4s%s\n", t.Start(n+1)-t.Start(n), n, ownQuery(r))
	}
	w.Header().Set("Content-Type", playlistType)
	_, _ = io.WriteString(w, list.String()+"#EXT-X-ENDLIST\n") // fails only if the client has gone
}
