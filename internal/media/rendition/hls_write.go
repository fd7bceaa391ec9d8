package rendition

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// unfinishedPeak is the factor on a rendition's cap that stands for its peak until all segments
// are made. The encoder may add a second's worth to two seconds, and the MP4 boxes take a little.
const unfinishedPeak = 1.6

// A pairing is a sound and a picture that an HLS player gets together. Either may be nil.
type pairing struct {
	sound, picture *Rendition
	// peak and mean are in bits per second.
	peak, mean float64
}

// MasterPlaylist returns the HLS playlist of the renditions that are whole (RFC 8216 §4.3.4). Until
// one is, it lists the lowest, whose segments are served as they are made. Each URI ends in query.
func (s *Set) MasterPlaylist(query string) string {
	uri := func(r *Rendition) string {
		return r.Name + "/index.m3u8" + query
	}
	pairings := s.pairings()

	var out strings.Builder
	out.WriteString("#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-INDEPENDENT-SEGMENTS\n")
	var previous *Rendition
	for _, p := range pairings {
		if p.picture == nil || p.sound == previous {
			continue
		}
		previous = p.sound
		fmt.Fprintf(&out, `#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=%q,NAME="Sound",`, p.sound.Name)
		fmt.Fprintf(&out, `DEFAULT=YES,AUTOSELECT=YES,CHANNELS="2",URI=%q`+"\n", uri(p.sound))
	}
	for _, p := range pairings {
		main := p.picture
		if main == nil {
			main = p.sound
		}
		fmt.Fprintf(&out, "#EXT-X-STREAM-INF:%s\n%s\n", p.attributes(), uri(main))
	}
	return out.String()
}

// pairings pairs the renditions of the tracks rung by rung, lowest first. The shorter ladder
// repeats its top rung.
func (s *Set) pairings() []pairing {
	offered := map[Kind][]*Rendition{}
	for _, t := range s.Tracks {
		offered[t.Kind] = t.Whole()
		if offered[t.Kind] == nil {
			offered[t.Kind] = t.Renditions[:1]
		}
	}

	var pairings []pairing
	cheapest := math.Inf(1)
	for rung := max(len(offered[Audio]), len(offered[Video])) - 1; rung >= 0; rung-- {
		var p pairing
		for _, t := range s.Tracks {
			ladder := offered[t.Kind]
			p.add(t, ladder[min(rung, len(ladder)-1)])
		}
		// Players take the highest bandwidth for the best quality. So a rung is left out if it
		// costs as much as a better one.
		if p.peak < cheapest {
			cheapest = p.peak
			pairings = append(pairings, p)
		}
	}
	slices.Reverse(pairings)
	return pairings
}

func (p *pairing) add(t *Track, r *Rendition) {
	if t.Kind == Video {
		p.picture = r
	} else {
		p.sound = r
	}
	peak, mean := t.bitRates(r)
	p.peak += peak
	p.mean += mean
}

// attributes returns the attribute list of the pairing's EXT-X-STREAM-INF.
func (p pairing) attributes() string {
	var codecs []string
	for _, r := range []*Rendition{p.picture, p.sound} {
		if r != nil {
			codecs = append(codecs, r.Codec)
		}
	}
	list := fmt.Sprintf("BANDWIDTH=%.0f,AVERAGE-BANDWIDTH=%.0f,CODECS=%q",
		math.Ceil(p.peak), math.Ceil(p.mean), strings.Join(codecs, ","))
	if p.picture == nil {
		return list
	}
	list += fmt.Sprintf(",RESOLUTION=%dx%d", p.picture.Width, p.picture.Height)
	if p.sound != nil {
		list += fmt.Sprintf(",AUDIO=%q", p.sound.Name)
	}
	return list
}

// bitRates returns a rendition's peak and mean bits per second, as RFC 8216 §4.1 defines them.
func (t *Track) bitRates(r *Rendition) (peak, mean float64) {
	var totalBits float64
	for n, segment := range r.Segments {
		totalBits += 8 * float64(segment.Size)

		// A segment under half the usual length counts together with the one before.
		size := segment.Size
		first := n
		if n > 0 && t.Length(n) < 1 {
			size += r.Segments[n-1].Size
			first = n - 1
		}
		peak = max(peak, 8*float64(size)/(t.Start(n+1)-t.Start(first)))
	}
	if len(r.Segments) < t.Count() {
		return max(peak, unfinishedPeak*float64(r.Rate)), float64(r.Rate)
	}
	return peak, totalBits / t.Start(t.Count())
}

// MediaPlaylist returns the HLS playlist of any of a track's renditions. It is complete from the
// start, because the layout settles every segment's length. Each URI ends in query.
func (t *Track) MediaPlaylist(query string) string {
	var out strings.Builder
	out.WriteString("#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:2\n")
	out.WriteString("#EXT-X-PLAYLIST-TYPE:VOD\n#EXT-X-INDEPENDENT-SEGMENTS\n")
	fmt.Fprintf(&out, "#EXT-X-MAP:URI=\"init.mp4%s\"\n", query)
	for n := range t.Count() {
		if n > 0 && slices.Contains(t.Discontinuities, n) {
			fmt.Fprintf(&out, "#EXT-X-DISCONTINUITY\n#EXT-X-MAP:URI=\"init%d.mp4%s\"\n", n, query)
		}
		fmt.Fprintf(&out, "#EXTINF:%.6f,\n%d.m4s%s\n", t.Length(n), n, query)
	}
	out.WriteString("#EXT-X-ENDLIST\n")
	return out.String()
}
