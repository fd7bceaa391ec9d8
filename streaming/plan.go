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

// These are in seconds.
const (
	// reserve is a lead that outlasts most gaps in a mobile connection.
	reserve = 12
	// cushion is a lead that outlasts the outage in a tunnel.
	cushion = 40
	// longWait is a wait that is worth using for a preview of the whole message.
	longWait = 10

	// With bandwidth to spare, a player fetches initialAhead, and aheadPerWatched more for each
	// second that has been watched. So little is wasted on a viewer who leaves early.
	initialAhead    = 30
	aheadPerWatched = 3

	// A plan lists the pauses from this far before the end of what is held, to this far after it.
	pausesBefore = 10
	pausesAfter  = 30
)

// What a player reports is held to these limits. Beyond them, times and sizes would overflow.
const (
	minSpeed, maxSpeed         = 0.1, 16
	minBandwidth, maxBandwidth = 1, 1e12
	maxRoundTrip               = 10
)

// maxSteps is enough for one answer, because the player asks again long before it has used them.
const maxSteps = 8

// planExample is shown when a request is not valid JSON.
const planExample = `{"transfers": [{"bytes": 50000, "seconds": 1}], "position_s": 0, ` +
	`"next": {"audio": 0, "video": 0}}`

// A planRequest is what our player says of itself. [rendition.Viewer] explains most of its fields.
type planRequest struct {
	Transfers []scheduler.Transfer     `json:"transfers"`
	Position  float64                  `json:"position_s"`
	Watched   float64                  `json:"watched_s"`
	Speed     float64                  `json:"speed"`
	Next      map[rendition.Kind]int   `json:"next"`
	Held      map[rendition.Kind][]int `json:"held"`
	Pending   int64                    `json:"pending_bytes"`
	Startup   float64                  `json:"startup_s"`
	Buffer    int64                    `json:"buffer_bytes"`
	Picture   string                   `json:"picture"`
	Showing   string                   `json:"showing"`

	// Waiting says that playing is held back.
	Waiting bool `json:"waiting"`
	// Skim says that the viewer asks for a preview.
	Skim bool `json:"skim"`
	// Version is that of the index which the player has read.
	Version string `json:"version"`

	Slides    map[int]int64    `json:"slides"`
	Paused    bool             `json:"paused"`
	Winding   scheduler.Action `json:"winding"`
	RoundTrip float64          `json:"round_trip_s"`
}

// A planResponse tells our player what to fetch next.
type planResponse struct {
	Steps []planStep `json:"steps"`
	Wait  float64    `json:"wait_s"`
	// Ahead is how far beyond the playhead the player should fetch.
	Ahead  float64 `json:"ahead_s"`
	Making bool    `json:"making"`
	// Preview says that the steps are spread over the message, and are not in order.
	Preview bool `json:"preview,omitempty"`
	// Pauses are the moments near the steps at which the player may wait unnoticed.
	Pauses []float64 `json:"pauses_s"`
}

// slideKind marks a step that is a range of a slide's file. Its Segment is the number of the piece.
const slideKind rendition.Kind = "slide"

// A planStep is a segment to fetch, or a range of a slide.
type planStep struct {
	Kind      rendition.Kind `json:"kind"`
	Segment   int            `json:"segment"`
	Rendition string         `json:"rendition,omitempty"`
	From      int64          `json:"from,omitempty"`
	Bytes     int64          `json:"bytes"`
	// LowestBytes is the segment's size in the lowest rendition, if this is a better one.
	LowestBytes int64   `json:"least_bytes,omitempty"`
	At          float64 `json:"at_s,omitempty"`
}

func (s *server) servePlan(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	var request planRequest
	if err := pages.ReadJSON(w, r, &request, planExample); err != nil {
		pages.Fail(w, s.log, err)
		return
	}
	set, ok := s.awaitSet(w, r, link, (*rendition.Set).Streams)
	if !ok {
		return
	}
	if request.Version != "" && set.Examined() && request.Version != set.Version {
		http.Error(w, "A quote has gone, and the times have changed: read player.json again.", http.StatusConflict)
		return
	}

	s.library.Prioritize(set, request.Position)
	dropPageHeaders(w, r)
	pages.WriteJSON(w, http.StatusOK, request.answer(set))
}

func (p planRequest) answer(set *rendition.Set) planResponse {
	viewer := p.viewer(set)
	plan := set.Plan(viewer)

	var preview []rendition.Step
	waitsLong := p.Waiting && plan.Wait > longWait && p.Picture == ""
	if p.Skim || waitsLong {
		preview = set.Preview(viewer, p.Skim)
	}
	steps := plan.Steps
	if preview != nil {
		steps = preview
	}

	response := planResponse{
		Steps:   []planStep{},
		Wait:    math.Ceil(100*plan.Wait) / 100,
		Ahead:   p.ahead(set, plan),
		Making:  set.Making(),
		Preview: preview != nil,
		Pauses:  pausesNear(set, p.heldUntil(set)),
	}
	for _, step := range steps[:min(len(steps), maxSteps)] {
		response.Steps = append(response.Steps, newPlanStep(step))
	}
	return response
}

// viewer returns the request in the planner's terms, with an estimate of the bandwidth.
func (p planRequest) viewer(set *rendition.Set) rendition.Viewer {
	speed := clamp(cmp.Or(p.Speed, 1), minSpeed, maxSpeed)
	lead := (p.heldUntil(set) - p.Position) / speed
	bandwidth := scheduler.Cautious(p.Transfers, lead)
	if bandwidth > 0 {
		bandwidth = clamp(bandwidth, minBandwidth, maxBandwidth)
	}
	return rendition.Viewer{
		Bandwidth: bandwidth,
		Position:  max(p.Position, 0),
		Speed:     speed,
		Next:      p.Next,
		Held:      p.Held,
		Pending:   p.Pending,
		Buffer:    p.Buffer,
		Startup:   p.Startup,
		Reserve:   reserve,
		Cushion:   cushion,
		Showing:   p.Showing,
		Picture:   p.Picture,
		Slides:    p.Slides,
		Paused:    p.Paused,
		Winding:   p.Winding,
		RoundTrip: clamp(p.RoundTrip, 0, maxRoundTrip),
	}
}

// ahead returns how far beyond the playhead the player should fetch.
func (p planRequest) ahead(set *rendition.Set, plan rendition.Plan) float64 {
	if !plan.Ample {
		return plan.Ahead
	}
	if set.Making() && set.PlaysToEnd() {
		// Better renditions are being made, and may be ready before the viewer gets there.
		return reserve
	}
	return min(initialAhead+aheadPerWatched*max(p.Watched, 0), plan.Ahead)
}

// heldUntil returns the end of what the player holds, or has on its way.
func (p planRequest) heldUntil(set *rendition.Set) float64 {
	end := set.Duration
	for _, t := range set.Tracks {
		end = min(end, t.Start(max(p.Next[t.Kind], 0)))
	}
	return end
}

// pausesNear returns a set's pauses around a moment, to two decimals.
func pausesNear(set *rendition.Set, moment float64) []float64 {
	from, _ := slices.BinarySearch(set.Pauses, moment-pausesBefore)
	to, _ := slices.BinarySearch(set.Pauses, moment+pausesAfter)
	pauses := []float64{}
	for _, at := range set.Pauses[from:to] {
		pauses = append(pauses, math.Round(100*at)/100)
	}
	return pauses
}

func newPlanStep(step rendition.Step) planStep {
	planned := planStep{Bytes: step.Size(), At: math.Floor(100*step.At) / 100}
	if step.Scans != nil {
		planned.Kind = slideKind
		planned.Segment = step.Scans.Piece
		planned.From = step.Scans.From
		return planned
	}

	planned.Kind = step.Track.Kind
	planned.Segment = step.Segment
	planned.Rendition = step.Rendition.Name
	if lowest := step.Track.Renditions[0]; step.Rendition != lowest {
		planned.LowestBytes = lowest.Segments[step.Segment].Size
	}
	return planned
}

func clamp(value, least, most float64) float64 {
	return min(max(value, least), most)
}
