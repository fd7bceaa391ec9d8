package streaming

import (
	"cmp"
	"math"
	"net/http"
	"slices"

	"cmmail/internal/media/rendition"
	"cmmail/internal/web/pages"
	"cmmail/scheduler"
	"cmmail/storage"
)

// A report is what our player says of itself. Most fields are those of [rendition.Viewer].
type report struct {
	Transfers []scheduler.Transfer     `json:"transfers"`
	Position  float64                  `json:"position_s"`
	Watched   float64                  `json:"watched_s"`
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
	Showing string  `json:"showing"`
	Version string  `json:"version"`

	Slides    map[int]int64    `json:"slides"`
	Paused    bool             `json:"paused"`
	Winding   scheduler.Action `json:"winding"`
	RoundTrip float64          `json:"round_trip_s"`
}

// A step is a segment, or with the kind "slide" a range of the piece that Segment names.
type step struct {
	Kind      rendition.Kind `json:"kind"`
	Segment   int            `json:"segment"`
	Rendition string         `json:"rendition,omitempty"`
	From      int64          `json:"from,omitempty"`
	Bytes     int64          `json:"bytes"`
	Least     int64          `json:"least_bytes,omitempty"` // of the lowest rendition, if this is a better one
	At        float64        `json:"at_s,omitempty"`
}

func newStep(next rendition.Step) step {
	s := step{Bytes: next.Size(), At: math.Floor(100*next.At) / 100}
	if next.Scans != nil {
		s.Kind, s.Segment, s.From = "slide", next.Scans.Piece, next.Scans.From
		return s
	}
	s.Kind, s.Segment, s.Rendition = next.Track.Kind, next.Segment, next.Rendition.Name
	if lowest := next.Track.Renditions[0]; next.Rendition != lowest {
		s.Least = lowest.Segments[next.Segment].Size
	}
	return s
}

// In seconds of lead, reserve outlasts most gaps in a mobile connection, and cushion a tunnel.
const reserve, cushion = 12, 40

// longWait is a wait that is worth spreading over the whole message, in seconds.
const longWait = 10

// plan answers a report with the segments to fetch next.
func (s *server) plan(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	var state report
	if err := pages.ReadJSON(w, r, &state, `{"transfers": [{"bytes": 50000, "seconds": 1}], "position_s": 0, "next": {"audio": 0, "video": 0}}`); err != nil {
		pages.Fail(w, s.log, err)
		return
	}
	set := s.await(w, r, link, (*rendition.Set).Streams)
	if set == nil {
		return
	}
	if state.Version != "" && set.Examined() && state.Version != set.Version {
		http.Error(w, "A quote has gone, and the times have changed: read player.json again.", http.StatusConflict)
		return
	}
	s.library.Hurry(set, state.Position)
	lighten(w, r)
	pages.WriteJSON(w, http.StatusOK, state.answer(set))
}

// planned is the answer to a report.
type planned struct {
	Steps []step  `json:"steps"`
	Wait  float64 `json:"wait_s"`
	// Ahead is how far the player should fetch. With bandwidth to spare it starts
	// short, so that little is wasted if the viewer leaves, and grows as they stay.
	Ahead  float64 `json:"ahead_s"`
	Making bool    `json:"making"`
	// Preview says that the steps are spread over the message, and not in order.
	Preview bool `json:"preview,omitempty"`
	// Pauses are those around the steps.
	Pauses []float64 `json:"pauses_s"`
}

func (state report) answer(set *rendition.Set) planned {
	speed := min(max(cmp.Or(state.Speed, 1), 0.1), 16)
	bandwidth := scheduler.Cautious(state.Transfers, (heldUntil(set, state.Next)-state.Position)/speed)
	if bandwidth > 0 { // beyond these, times and sizes overflow
		bandwidth = min(max(bandwidth, 1), 1e12)
	}
	viewer := rendition.Viewer{
		Bandwidth: bandwidth, Position: max(state.Position, 0), Speed: speed,
		Next: state.Next, Held: state.Held, Pending: state.Pending, Startup: state.Startup, Reserve: reserve, Buffer: state.Buffer, Picture: state.Picture,
		Cushion: cushion, Showing: state.Showing,
		Slides: state.Slides, Paused: state.Paused, Winding: state.Winding, RoundTrip: min(max(state.RoundTrip, 0), 10),
	}
	plan := set.Plan(viewer)
	var preview []rendition.Step
	if state.Skim || (state.Waiting && plan.Wait > longWait && state.Picture == "") {
		preview = set.Preview(viewer, state.Skim)
	}
	if preview != nil {
		plan.Steps = preview
	}

	answer := planned{Preview: preview != nil, Pauses: pausesNear(set, state.Next), Steps: []step{}, Wait: math.Ceil(100*plan.Wait) / 100, Ahead: plan.Ahead, Making: set.Making}
	if plan.Ample && answer.Making && set.Reaches(set.Duration) {
		answer.Ahead = reserve // better renditions may yet overtake the viewer
	} else if plan.Ample {
		answer.Ahead = min(30+3*max(state.Watched, 0), plan.Ahead)
	}
	const enough = 8 // the player asks again long before it has used them
	for _, next := range plan.Steps[:min(len(plan.Steps), enough)] {
		answer.Steps = append(answer.Steps, newStep(next))
	}
	return answer
}

// heldUntil returns the end of what a viewer holds, or has on its way.
func heldUntil(set *rendition.Set, next map[rendition.Kind]int) float64 {
	end := set.Duration
	for _, t := range set.Tracks {
		end = min(end, t.Start(max(next[t.Kind], 0)))
	}
	return end
}

// pausesNear returns the pauses near the end of what a viewer holds.
func pausesNear(set *rendition.Set, next map[rendition.Kind]int) []float64 {
	end := heldUntil(set, next)
	from, _ := slices.BinarySearch(set.Pauses, end-10)
	to, _ := slices.BinarySearch(set.Pauses, end+30)
	pauses := []float64{}
	for _, at := range set.Pauses[from:to] {
		pauses = append(pauses, math.Round(100*at)/100)
	}
	return pauses
}
