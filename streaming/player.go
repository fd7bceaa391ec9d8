package streaming

import (
	"cmp"
	"math"
	"net/http"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

func (s *server) serveIndex(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if set := s.await(w, r, link, playable); set != nil {
		pages.WriteJSON(w, http.StatusOK, index(set))
	}
}

// index tells our player of the tracks.
func index(set *rendition.Set) any {
	type choice struct {
		Name  string `json:"name"`
		Lines int    `json:"lines,omitempty"` // of the shorter side, as in "720p"
		Rate  int    `json:"rate_bps"`
	}
	type track struct {
		Kind       rendition.Kind `json:"kind"`
		Codec      string         `json:"codec"`
		Step       float64        `json:"segment_s"`
		Count      int            `json:"segments"`
		End        float64        `json:"end_s"`
		Renditions []choice       `json:"renditions"`
		// A spliced track's segments are not all of one length.
		Starts []float64 `json:"starts_s,omitempty"`
		Joints []int     `json:"joints,omitempty"`
	}
	type passage struct {
		Start  float64 `json:"start_s"`
		End    float64 `json:"end_s"`
		Author string  `json:"author"`
		Quote  bool    `json:"quote"`
		Gone   bool    `json:"gone"`
	}
	passages := []passage{}
	for _, p := range set.Passages {
		passages = append(passages, passage{p.Start, p.End, p.Author, p.IsQuote(), p.Gone})
	}
	var tracks []track
	for _, t := range set.Tracks {
		var choices []choice
		for _, each := range t.Renditions {
			if set.Making || len(each.Segments) == t.Count() {
				choices = append(choices, choice{each.Name, min(each.Width, each.Height), each.Rate})
			}
		}
		var starts []float64
		for n := 0; t.Joints != nil && n < t.Count(); n++ {
			starts = append(starts, math.Round(1e4*t.Start(n))/1e4)
		}
		tracks = append(tracks, track{t.Kind, t.Renditions[0].Codec, t.Start(1), t.Count(), t.Start(t.Count()), choices, starts, t.Joints})
	}
	return map[string]any{"duration_s": set.Duration, "tracks": tracks, "passages": passages, "version": set.Version, "show": showIndex(set.Show)}
}

// playerSilence is how long a player that has stopped reporting is still taken to play.
const playerSilence = 30 * time.Second

// played takes our player's report of what it has shown.
func (s *server) played(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	var shown struct {
		Ranges  []storage.Range `json:"ranges"`
		Length  float64         `json:"length"`
		Playing bool            `json:"playing"`
	}
	if err := pages.ReadJSON(w, r, &shown, `{"ranges": [[0, 4.5]]}`); err != nil {
		pages.Fail(w, s.log, err)
		return
	}
	longest := (24 * time.Hour).Seconds()
	length := min(max(shown.Length, 0), longest)
	for i, played := range shown.Ranges {
		shown.Ranges[i] = storage.Range{max(played[0], 0), min(played[1], cmp.Or(link.Media.Duration.Seconds(), length, longest))}
	}
	s.store.Record(link, storage.Access{Played: shown.Ranges, Length: length})
	if shown.Playing {
		s.store.Playing(link, playerSilence)
	} else {
		s.store.Playing(link, 0)
	}
	w.WriteHeader(http.StatusNoContent)
}
