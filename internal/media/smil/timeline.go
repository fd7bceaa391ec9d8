package smil

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	maxItems    = 2000
	maxVisits   = 100_000
	maxDuration = 12 * 3600
	// MaxLanes is how many recordings can play at once.
	MaxLanes = 4
	// instant is too short to be shown, in seconds.
	instant = 0.001
)

// A Kind is what a source holds. Its content decides that, and not the element that names it.
type Kind string

// The kinds.
const (
	Audio   Kind = "audio"
	Video   Kind = "video"
	Picture Kind = "picture"
	Text    Kind = "text"
)

// IsRecording reports whether a kind has a time of its own.
func (k Kind) IsRecording() bool { return k == Audio || k == Video }

// A Source is what a src has turned out to be.
type Source struct {
	Kind     Kind    `json:"kind"`
	Duration float64 `json:"duration_s,omitempty"` // of a recording
}

// A Timeline says what shows when and where. Times are in seconds.
type Timeline struct {
	Duration float64 `json:"duration_s"`
	// Shape is the stage's width over its height, or 0 if the document does not say.
	Shape      float64 `json:"shape,omitempty"`
	Background string  `json:"background,omitempty"`
	Items      []Item  `json:"items"` // by their start
}

// An Item is one showing of a source.
type Item struct {
	Source int     `json:"source"` // an index of [Document.Sources]
	Kind   Kind    `json:"kind"`
	Start  float64 `json:"start_s"`
	End    float64 `json:"end_s"`
	// From is where in a recording it begins. The recordings of one Lane do not overlap.
	From float64 `json:"from_s,omitempty"`
	Lane int     `json:"lane,omitempty"`
	// Frozen is until when the last frame of a video stays in sight, if it does.
	Frozen float64 `json:"frozen_s,omitempty"`
	// Region is nil for an item that has the whole stage.
	Region *Region `json:"region,omitempty"`
	Alt    string  `json:"alt,omitempty"`

	repeats bool
}

// Compile returns the timeline. sources has an entry for each of [Document.Sources].
func (d *Document) Compile(sources []Source) (*Timeline, error) {
	f := &flattener{document: d, timing: timing{
		sources: map[string]Source{}, byID: map[string]*element{},
		begins: map[*element]float64{}, spans: map[*element]span{}, asking: map[question]bool{},
	}}
	for i, src := range d.sources {
		f.sources[src] = sources[i]
	}
	d.body.walk(func(e *element) {
		if id := e.attrs["id"]; id != "" {
			f.byID[id] = e
		}
	})
	line := &Timeline{Duration: milliseconds(f.span(d.body).end)}
	if f.err == nil && !(line.Duration > 0.1 && line.Duration <= maxDuration) {
		return nil, fmt.Errorf("it lasts %v s, and must last from 0.1 s to %d hours", line.Duration, maxDuration/3600)
	}
	f.regions = line.layOut(d.head)
	f.place(d.body, window{to: line.Duration, frozen: line.Duration, held: line.Duration})
	if f.err == nil && len(f.items) == 0 {
		f.err = errors.New("it shows nothing")
	}
	if err := cmp.Or(f.err, assignLanes(f.items)); err != nil {
		return nil, err
	}
	line.Items = f.items
	slices.SortStableFunc(line.Items, func(a, b Item) int { return cmp.Compare(a.Start, b.Start) })
	return line, nil
}

func milliseconds(seconds float64) float64 { return math.Round(1000*seconds) / 1000 }

type flattener struct {
	timing
	document *Document
	regions  map[string]*Region
	items    []Item
	visits   int
}

// A window is what an element's ancestors leave it, in one of their rounds.
type window struct {
	shift    float64 // from the first round to this one
	from, to float64 // in which it may play
	// It stays in sight until frozen with fill="freeze", and until held with fill="hold".
	frozen, held float64
	repeats      bool
}

// place adds the items of an element.
func (f *flattener) place(e *element, w window) {
	s := f.span(e)
	begin, end := s.begin+w.shift, min(s.end+w.shift, w.to)
	if s.endless {
		end = w.to
	}
	seen := end
	switch fill := e.attrs["fill"]; {
	case begin > w.to-instant && w.frozen <= w.to:
		return
	case fill == "hold":
		seen = w.held
	case fill == "freeze" || fill == "transition" || s.end+w.shift > w.to,
		fill != "remove" && e.attrs["dur"]+e.attrs["end"]+e.attrs["repeat"]+e.attrs["repeatcount"]+e.attrs["repeatdur"] == "":
		seen = max(end, w.frozen)
	}
	if e.isMedia() && !f.sources[e.attrs["src"]].Kind.IsRecording() {
		f.add(e, Item{Start: max(begin, w.from), End: seen})
		return
	}
	w.repeats = w.repeats || begin+s.round < end
	for at, last := begin, false; !last && f.err == nil; at += s.round {
		if f.visits++; f.visits > maxVisits {
			f.fail(errors.New("it repeats too much"))
		}
		round := window{shift: at - s.begin, from: max(at, w.from), to: min(at+s.round, end), repeats: w.repeats}
		if last = at+s.round > end-instant || s.round < instant; last {
			round.held = seen
		} else {
			round.held = round.to
		}
		f.placeRound(e, at, round)
	}
}

func (f *flattener) placeRound(e *element, at float64, round window) {
	if e.isMedia() {
		from, to := f.clip(e)
		f.add(e, Item{Start: round.from, End: min(round.to, at+to-from), From: from + round.from - at, Frozen: milliseconds(round.held), repeats: round.repeats})
	}
	for i, c := range e.children {
		w := round
		if w.frozen = w.held; e.name != "par" && i+1 < len(e.children) {
			w.frozen = min(w.held, f.begin(e.children[i+1])+w.shift)
			w.to = min(w.to, max(w.frozen, f.span(c).end+w.shift))
		}
		if f.visits++; f.begin(c)+w.shift < round.to+instant {
			f.place(c, w)
		}
	}
}

func (f *flattener) add(e *element, item Item) {
	if item.Start, item.End, item.From = milliseconds(item.Start), milliseconds(item.End), milliseconds(item.From); item.End <= item.Start {
		return
	}
	src := e.attrs["src"]
	item.Source, item.Kind, item.Alt = slices.Index(f.document.sources, src), f.sources[src].Kind, fmt.Sprintf("%.200s", e.attrs["alt"])
	if item.Kind == Video && e.name == "audio" {
		item.Kind = Audio
	}
	if item.Kind != Video || item.Frozen <= item.End {
		item.Frozen = 0
	}
	if region := f.regions[e.attrs["region"]]; region != nil && item.Kind != Audio {
		item.Region = new(*region)
		item.Region.Fit = cmp.Or(fit(e), region.Fit)
	}
	if f.items = append(f.items, item); len(f.items) > maxItems {
		f.fail(fmt.Errorf("it shows more than %d items", maxItems))
	}
}

// assignLanes fills the first lane first, which is all that HLS and RTSP carry: with video,
// then with sound, and last with what repeats, as background music does.
func assignLanes(items []Item) error {
	var lanes [MaxLanes][]Item
	for _, turn := range []Item{{Kind: Video}, {Kind: Video, repeats: true}, {Kind: Audio}, {Kind: Audio, repeats: true}} {
		for i := range items {
			item := &items[i]
			if item.Kind != turn.Kind || item.repeats != turn.repeats {
				continue
			}
			item.Lane = slices.IndexFunc(lanes[:], func(lane []Item) bool {
				return !slices.ContainsFunc(lane, func(o Item) bool { return o.Start < item.End && item.Start < o.End })
			})
			if item.Lane < 0 {
				return fmt.Errorf("it plays more than %d recordings at once", MaxLanes)
			}
			lanes[item.Lane] = append(lanes[item.Lane], *item)
		}
	}
	return nil
}
