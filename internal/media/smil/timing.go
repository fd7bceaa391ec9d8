package smil

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	indefinite = "indefinite"
	// defaultPageDuration is how long phones show a page of an MMS that has no duration, in seconds.
	defaultPageDuration = 5
)

// An interval is when an element is active, during the first iteration of all its ancestors.
type interval struct {
	begin, end float64
	// period is the length of one iteration, which SMIL calls the simple duration. It is infinite for an element that
	// does not repeat.
	period float64
	// endless is set if the element goes on for as long as its parent does. A message must end, so end is then that
	// of one iteration, which applies if nothing else bounds the parent.
	endless bool
}

// A resolver works out the intervals of a document's elements on demand. It keeps its first error, after which its
// results mean nothing.
//
// Yang converts SMIL to a Petri net and fires its transitions (§4, §5.1). The resolver finds the same times by
// recursion: a regular place of the net is a maximum here, and an enforced place is a minimum.
type resolver struct {
	sources   map[string]Source // by src
	byID      map[string]*element
	begins    map[*element]float64
	intervals map[*element]interval
	entered   map[edge]bool
	err       error
}

// An edge is the begin or the end of an element.
type edge struct {
	element *element
	isEnd   bool
}

func newResolver(d *Document, sources []Source) *resolver {
	r := &resolver{
		sources:   map[string]Source{},
		byID:      map[string]*element{},
		begins:    map[*element]float64{},
		intervals: map[*element]interval{},
		entered:   map[edge]bool{},
	}
	for i, src := range d.sources {
		r.sources[src] = sources[i]
	}
	d.body.walk(func(e *element) {
		if id := e.attrs["id"]; id != "" {
			r.byID[id] = e
		}
	})
	return r
}

// fail records err, unless that is nil or there is an earlier error.
func (r *resolver) fail(err error) {
	r.err = cmp.Or(r.err, err)
}

// enter marks the start of the work on an edge, and reports whether to go on. Results are cached, so an edge that is
// entered twice depends on itself.
func (r *resolver) enter(e edge) bool {
	if r.entered[e] {
		r.fail(errors.New("its times depend on each other"))
	}
	r.entered[e] = true
	return r.err == nil
}

func (r *resolver) clock(text string) float64 {
	seconds, err := parseClock(text)
	r.fail(err)
	return seconds
}

func (r *resolver) clipTime(text string) float64 {
	seconds, err := parseClipTime(text)
	r.fail(err)
	return seconds
}

func (r *resolver) source(e *element) Source {
	return r.sources[e.attrs["src"]]
}

// begin returns when an element begins.
func (r *resolver) begin(e *element) float64 {
	if begin, known := r.begins[e]; known {
		return begin
	}
	if !r.enter(edge{element: e}) {
		return 0
	}
	begin := r.resolveTime(e, e.attrs["begin"])
	r.begins[e] = begin
	return begin
}

// resolveTime returns the time that the begin or the end attribute of an element stands for.
func (r *resolver) resolveTime(e *element, text string) float64 {
	value, err := parseTimeValue(text)
	r.fail(err)
	if value.syncbase == "" {
		return r.implicitBegin(e) + value.offset
	}

	syncbase := r.byID[value.syncbase]
	if syncbase == nil {
		r.fail(fmt.Errorf("nothing has the id %.40q", value.syncbase))
		return 0
	}
	if value.fromEnd {
		return r.interval(syncbase).end + value.offset
	}
	return r.begin(syncbase) + value.offset
}

// implicitBegin returns when an element would begin if it had no begin attribute.
func (r *resolver) implicitBegin(e *element) float64 {
	if e.parent == nil {
		return 0
	}
	siblings := e.parent.children
	if i := slices.Index(siblings, e); i > 0 && e.parent.isSequence() {
		return r.interval(siblings[i-1]).end
	}
	return r.begin(e.parent)
}

// durationAttrs are the attributes that decide how long an element lasts.
type durationAttrs struct {
	dur, end, repeatCount, repeatDur string
}

func durationAttrsOf(e *element) durationAttrs {
	return durationAttrs{
		dur:         e.attrs["dur"],
		end:         e.attrs["end"],
		repeatCount: cmp.Or(e.attrs["repeatcount"], e.attrs["repeat"]),
		repeatDur:   e.attrs["repeatdur"],
	}
}

func (a durationAttrs) repeats() bool {
	return a.repeatCount != "" || a.repeatDur != ""
}

// isDefinite reports whether the value of an attribute sets a bound.
func isDefinite(value string) bool {
	return value != "" && value != indefinite
}

// interval returns when an element is active.
func (r *resolver) interval(e *element) interval {
	if known, ok := r.intervals[e]; ok {
		return known
	}
	if !r.enter(edge{element: e, isEnd: true}) {
		return interval{}
	}

	begin := r.begin(e)
	attrs := durationAttrsOf(e)
	simple, simpleIsEndless := r.simpleDuration(e, attrs)

	active := math.Inf(1) // SMIL's active duration, which includes all iterations
	if !simpleIsEndless && isDefinite(attrs.repeatCount) {
		active = simple * r.clock(attrs.repeatCount)
	} else if !simpleIsEndless && !attrs.repeats() {
		active = simple
	}
	if isDefinite(attrs.repeatDur) {
		active = min(active, r.clock(attrs.repeatDur))
	}
	if isDefinite(attrs.end) {
		active = min(active, max(0, r.resolveTime(e, attrs.end)-begin))
	}

	result := interval{begin: begin, end: begin + active, period: simple}
	if simpleIsEndless || !attrs.repeats() {
		result.period = math.Inf(1)
	}
	if math.IsInf(active, 1) {
		result.endless = true
		result.end = begin + simple
	}
	r.intervals[e] = result
	return result
}

// simpleDuration returns the length of one iteration of an element. If that is endless, the length is the one that
// applies when nothing else bounds it.
func (r *resolver) simpleDuration(e *element, attrs durationAttrs) (length float64, endless bool) {
	// A page of an MMS is a par directly in the body. Phones give it a duration of 0 when they mean none.
	isPage := e.name == "par" && e.parent.parent == nil && len(e.children) > 0
	if isPage && isZeroClock(attrs.dur) {
		attrs.dur = ""
	}
	if isDefinite(attrs.dur) && attrs.dur != "media" {
		return r.clock(attrs.dur), false
	}

	length, endless = r.implicitDuration(e)
	hasOnlyEnd := attrs.end != "" && attrs.dur == "" && !attrs.repeats() // Such an end can also lengthen it.
	switch {
	case attrs.dur == indefinite || hasOnlyEnd:
		return length, true
	case isPage && length == 0 && len(e.parent.children) > 1:
		return defaultPageDuration, false
	}
	return length, endless
}

func isZeroClock(text string) bool {
	seconds, err := parseClock(text)
	if err != nil {
		return false
	}
	return seconds == 0
}

// clip returns the part of its recording that a media element plays. It is empty for a picture or a text.
func (r *resolver) clip(e *element) (from, to float64) {
	to = r.source(e).Duration
	if clipEnd := e.attrs["clipend"]; clipEnd != "" {
		to = min(to, r.clipTime(clipEnd))
	}
	from = r.clipTime(cmp.Or(e.attrs["clipbegin"], "0"))
	return min(from, to), to
}

// implicitDuration returns how long an element lasts if it has no dur.
func (r *resolver) implicitDuration(e *element) (length float64, endless bool) {
	if e.isMedia() {
		from, to := r.clip(e)
		return to - from, false
	}

	// A child that is endless or takes no time counts only if there are no others. By the letter of SMIL, a picture
	// would end a par with endsync="first" at once, which no author means.
	endsync := strings.TrimSuffix(strings.TrimPrefix(e.attrs["endsync"], "id("), ")")
	var ends, fallbackEnds []float64
	for _, child := range r.endingChildren(e, endsync) {
		active := r.interval(child)
		if active.endless || active.end == active.begin {
			fallbackEnds = append(fallbackEnds, active.end)
			endless = endless || active.endless
		} else {
			ends = append(ends, active.end)
		}
	}

	begin := r.begin(e)
	switch {
	case len(ends) == 0:
		return slices.Max(append(fallbackEnds, begin)) - begin, endless
	case endsync == "first":
		return max(0, slices.Min(ends)-begin), false
	}
	return max(0, slices.Max(ends)-begin), false
}

// endingChildren returns the children of a container whose ends can end it.
func (r *resolver) endingChildren(e *element, endsync string) []*element {
	if e.isSequence() {
		return e.children[max(0, len(e.children)-1):]
	}
	if named := r.byID[endsync]; named != nil && named.parent == e {
		return []*element{named}
	}
	if !slices.Contains([]string{"", "first", "last", "all"}, endsync) {
		r.fail(fmt.Errorf("endsync names %.40q, which is not within it", endsync))
	}
	return e.children
}
