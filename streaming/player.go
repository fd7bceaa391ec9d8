package streaming

import (
	"math"
	"net/http"
	"slices"

	"cmmail/internal/media/rendition"
	"cmmail/internal/media/smil"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// A playerIndex is the content of player.json. It tells our player what there is to play.
type playerIndex struct {
	Duration float64        `json:"duration_s"`
	Passages []passageIndex `json:"passages"`
	Show     *showIndex     `json:"show"`
	Tracks   []trackIndex   `json:"tracks"`
	Version  string         `json:"version"`
}

type trackIndex struct {
	Kind          rendition.Kind   `json:"kind"`
	Codec         string           `json:"codec"`
	SegmentLength float64          `json:"segment_s"`
	Segments      int              `json:"segments"`
	End           float64          `json:"end_s"`
	Renditions    []renditionIndex `json:"renditions"`
	// These are for a spliced track, whose segments are not all of one length.
	Starts          []float64 `json:"starts_s,omitempty"`
	Discontinuities []int     `json:"joints,omitempty"`
}

type renditionIndex struct {
	Name  string `json:"name"`
	Lines int    `json:"lines,omitempty"` // of the shorter side, as in "720p"
	Rate  int    `json:"rate_bps"`
}

type passageIndex struct {
	Start  float64 `json:"start_s"`
	End    float64 `json:"end_s"`
	Author string  `json:"author"`
	Quote  bool    `json:"quote"`
	Gone   bool    `json:"gone"`
	// Unverified says that Author is only what someone claims.
	Unverified bool `json:"unverified,omitempty"`
}

// A showIndex has a presentation's timeline, and says what its pieces are.
type showIndex struct {
	smil.Timeline
	Pieces []pieceIndex `json:"pieces"`
	Lanes  int          `json:"lanes"`
}

type pieceIndex struct {
	Scans []int64 `json:"scans,omitempty"`
	Text  string  `json:"text,omitempty"`
}

func (s *server) serveIndex(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set, ok := s.awaitSet(w, r, link, (*rendition.Set).Playable)
	if !ok {
		return
	}
	pages.WriteJSON(w, http.StatusOK, newPlayerIndex(set))
}

func newPlayerIndex(set *rendition.Set) playerIndex {
	index := playerIndex{Duration: set.Duration, Passages: []passageIndex{}, Version: set.Version}
	for _, p := range set.Passages {
		index.Passages = append(index.Passages, passageIndex{
			Start:      p.Start,
			End:        p.End,
			Author:     p.Author,
			Quote:      p.IsQuote(),
			Gone:       p.Gone,
			Unverified: p.Unverified,
		})
	}
	for _, t := range set.Tracks {
		index.Tracks = append(index.Tracks, newTrackIndex(t, set.Making()))
	}
	if set.Show != nil {
		index.Show = newShowIndex(set.Show)
	}
	return index
}

func newTrackIndex(t *rendition.Track, making bool) trackIndex {
	index := trackIndex{
		Kind:            t.Kind,
		Codec:           t.Renditions[0].Codec,
		SegmentLength:   t.Start(1),
		Segments:        t.Count(),
		End:             t.Start(t.Count()),
		Discontinuities: t.Discontinuities,
	}

	// A rendition that is never going to be finished is not offered.
	offered := t.Renditions
	if !making {
		offered = t.Whole()
	}
	for _, r := range offered {
		lines := min(r.Width, r.Height)
		index.Renditions = append(index.Renditions, renditionIndex{Name: r.Name, Lines: lines, Rate: r.Rate})
	}

	if t.Discontinuities != nil {
		for n := range t.Count() {
			// Four decimals are enough, and keep the index short.
			index.Starts = append(index.Starts, math.Round(1e4*t.Start(n))/1e4)
		}
	}
	return index
}

func newShowIndex(show *rendition.Show) *showIndex {
	index := &showIndex{Timeline: show.Timeline, Lanes: len(show.Lanes)}
	// Sound is in the lanes' tracks already, and has no place on the screen.
	index.Items = slices.DeleteFunc(slices.Clone(show.Items), func(item smil.Item) bool {
		return item.Kind == smil.Audio
	})
	for _, piece := range show.Pieces {
		index.Pieces = append(index.Pieces, pieceIndex{Scans: piece.Scans, Text: piece.Text})
	}
	return index
}
