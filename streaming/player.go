package streaming

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"time"

	"cmmail/internal/rendition"
	"cmmail/internal/web"
	"cmmail/scheduler"
	"cmmail/storage"
)

func (s *server) serveIndex(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if set := s.await(w, r, link, playable); set != nil {
		web.WriteJSON(w, http.StatusOK, index(set))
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
		Start   float64 `json:"start_s"`
		End     float64 `json:"end_s"`
		Author  string  `json:"author"`
		Quote   bool    `json:"quote"`
		Gone    bool    `json:"gone"`
		Picture bool    `json:"picture"`
	}
	passages := []passage{}
	for _, p := range set.Passages {
		passages = append(passages, passage{p.Start, p.End, p.Author, p.IsQuote(), p.Gone, p.Has(rendition.Video)})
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
	return map[string]any{"duration_s": set.Duration, "tracks": tracks, "passages": passages, "version": set.Version}
}

// A report is what our player says of itself. Most fields are those of [rendition.Viewer].
type report struct {
	Transfers []scheduler.Transfer     `json:"transfers"`
	Position  float64                  `json:"position_s"`
	Speed     float64                  `json:"speed"`
	Next      map[rendition.Kind]int   `json:"next"`
	Held      map[rendition.Kind][]int `json:"held"`
	// Waiting says that playing is held back, and Skim that the viewer asks for a preview.
	Waiting bool    `json:"waiting"`
	Skim    bool    `json:"skim"`
	Pending int64   `json:"pending_bytes"`
	Startup float64 `json:"startup_s"`
	Buffer  int64   `json:"buffer_bytes"`
	Picture string  `json:"picture"`
	Version string  `json:"version"`
}

// reserve outlasts most gaps in a mobile connection, in seconds.
const reserve = 12

// longWait is a wait that is worth spreading over the whole message, in seconds.
const longWait = 10

// plan answers a report with the segments to fetch next.
func (s *server) plan(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	var state report
	if err := web.ReadJSON(w, r, &state, `{"transfers": [{"bytes": 50000, "seconds": 1}], "position_s": 0, "next": {"audio": 0, "video": 0}}`); err != nil {
		web.Fail(w, s.log, err)
		return
	}
	set := s.await(w, r, link, func(set *rendition.Set) bool {
		return set.Making || set.Reaches(set.Duration)
	})
	if set == nil {
		return
	}
	if state.Version != "" && set.Examined() && state.Version != set.Version {
		http.Error(w, "A quote has gone, and the times have changed: read player.json again.", http.StatusConflict)
		return
	}
	s.library.Hurry(set, state.Position)
	viewer := rendition.Viewer{
		Bandwidth: scheduler.Cautious(state.Transfers), Position: max(state.Position, 0), Speed: min(max(cmp.Or(state.Speed, 1), 0.1), 16),
		Next: state.Next, Held: state.Held, Pending: state.Pending, Startup: state.Startup, Reserve: reserve, Buffer: state.Buffer, Picture: state.Picture,
	}
	plan := set.Plan(viewer)
	var preview []rendition.Step
	if state.Skim || (state.Waiting && plan.Wait > longWait && state.Picture == "") {
		preview = set.Preview(viewer, state.Skim)
	}
	if preview != nil {
		plan.Steps = preview
	}

	type step struct {
		Kind      rendition.Kind `json:"kind"`
		Segment   int            `json:"segment"`
		Rendition string         `json:"rendition"`
		Bytes     int64          `json:"bytes"`
		Least     int64          `json:"least_bytes"` // of the lowest rendition
	}
	answer := struct {
		Steps []step  `json:"steps"`
		Wait  float64 `json:"wait_s"`
		// Ahead is how far the player should fetch. With bandwidth to spare there is
		// nothing to save up for, and less is wasted if the viewer leaves.
		Ahead  float64 `json:"ahead_s"`
		Making bool    `json:"making"`
		// Preview says that the steps are spread over the message, and not in order.
		Preview bool `json:"preview"`
		// Pauses are those around the steps.
		Pauses []float64 `json:"pauses_s"`
	}{Preview: preview != nil, Pauses: pausesNear(set, state.Next), Steps: []step{}, Wait: plan.Wait, Ahead: plan.Ahead, Making: set.Making}
	if plan.Ample && answer.Making && set.Reaches(set.Duration) {
		answer.Ahead = reserve // better renditions may yet overtake the viewer
	} else if plan.Ample {
		answer.Ahead = 30
	}
	const enough = 8 // the player asks again long before it has used them
	for _, next := range plan.Steps[:min(len(plan.Steps), enough)] {
		answer.Steps = append(answer.Steps, step{
			next.Track.Kind, next.Segment, next.Rendition.Name, next.Place().Size, next.Track.Renditions[0].Segments[next.Segment].Size,
		})
	}
	web.WriteJSON(w, http.StatusOK, answer)
}

// pausesNear returns the pauses near the end of what a viewer holds.
func pausesNear(set *rendition.Set, next map[rendition.Kind]int) []float64 {
	end := set.Duration
	for _, t := range set.Tracks {
		end = min(end, t.Start(max(next[t.Kind], 0)))
	}
	from, _ := slices.BinarySearch(set.Pauses, end-10)
	to, _ := slices.BinarySearch(set.Pauses, end+30)
	return append([]float64{}, set.Pauses[from:to]...)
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
	if err := web.ReadJSON(w, r, &shown, `{"ranges": [[0, 4.5]]}`); err != nil {
		web.Fail(w, s.log, err)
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
