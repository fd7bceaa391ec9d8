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
	// pageTime is how long phones show a page of an MMS that has no time of its own, in seconds.
	pageTime = 5
)

// A span is an element's time, during the first round of all that encloses it.
type span struct {
	begin, end float64
	// round is the length of one repeat: the simple duration.
	round float64
	// endless says that it goes on for as long as its parent does. A message must end, so
	// where nothing bounds it, it lasts for one round, and end says that.
	endless bool
}

// A timing works out the spans of a document's elements, and keeps its first error.
//
// Yang converts SMIL to a Petri net and fires its transitions (§4, §5.1). These are the same
// times, found by recursion: a regular place is a maximum and an enforced one a minimum.
type timing struct {
	sources map[string]Source
	byID    map[string]*element
	begins  map[*element]float64
	spans   map[*element]span
	asking  map[question]bool
	err     error
}

type question struct {
	of  *element
	end bool
}

func (t *timing) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

// enter reports whether a question is new. One that comes up twice depends on itself.
func (t *timing) enter(q question) bool {
	if t.asking[q] {
		t.fail(errors.New("its times depend on each other"))
	}
	t.asking[q] = true
	return t.err == nil
}

func (t *timing) read(parse func(string) (float64, error), text string) float64 {
	seconds, err := parse(text)
	t.fail(err)
	return seconds
}

// origin is what an element's offsets count from.
func (t *timing) origin(e *element) float64 {
	if e.parent == nil {
		return 0
	}
	if i := slices.Index(e.parent.children, e); i > 0 && e.parent.name != "par" {
		return t.span(e.parent.children[i-1]).end
	}
	return t.begin(e.parent)
}

func (t *timing) moment(e *element, text string) float64 {
	m, err := parseMoment(text)
	t.fail(err)
	switch base := t.byID[m.base]; {
	case m.base == "":
		return t.origin(e) + m.offset
	case base == nil:
		t.fail(fmt.Errorf("nothing has the id %.40q", m.base))
		return 0
	case m.fromEnd:
		return t.span(base).end + m.offset
	default:
		return t.begin(base) + m.offset
	}
}

func (t *timing) begin(e *element) float64 {
	if _, known := t.begins[e]; !known && t.enter(question{e, false}) {
		t.begins[e] = t.moment(e, e.attrs["begin"])
	}
	return t.begins[e]
}

func (t *timing) span(e *element) span {
	if s, known := t.spans[e]; known || !t.enter(question{e, true}) {
		return s
	}
	s := span{begin: t.begin(e)}
	dur, end, total := e.attrs["dur"], e.attrs["end"], e.attrs["repeatdur"]
	count := cmp.Or(e.attrs["repeatcount"], e.attrs["repeat"])
	// Phones write a length of 0 for a page, or none, and mean that it takes its time.
	isPage := e.name == "par" && e.parent.parent == nil && len(e.children) > 0
	if stated, err := clock(dur); isPage && err == nil && stated == 0 {
		dur = ""
	}
	if dur != "" && dur != indefinite && dur != "media" {
		s.round = t.read(clock, dur)
	} else if s.round, s.endless = t.implicit(e); dur == indefinite || (end != "" && dur+count+total == "") {
		s.endless = true // an end alone may lengthen it too
	} else if isPage && s.round == 0 && len(e.parent.children) > 1 {
		s.round, s.endless = pageTime, false
	}
	length := math.Inf(1)
	if count != "" && count != indefinite && !s.endless {
		length = s.round * t.read(clock, count)
	} else if count+total == "" && !s.endless {
		length = s.round
	}
	if total != "" && total != indefinite {
		length = min(length, t.read(clock, total))
	}
	if end != "" && end != indefinite {
		length = min(length, max(0, t.moment(e, end)-s.begin))
	}
	once := s.round
	if s.endless || count+total == "" {
		s.round = math.Inf(1)
	}
	if s.endless = math.IsInf(length, 1); s.endless {
		length = once
	}
	s.end = s.begin + length
	t.spans[e] = s
	return s
}

// clip returns the stretch of its recording that an element plays. It is empty for a picture or a text.
func (t *timing) clip(e *element) (from, to float64) {
	to = t.sources[e.attrs["src"]].Duration
	if text := e.attrs["clipend"]; text != "" {
		to = min(to, t.read(clipTime, text))
	}
	return min(to, t.read(clipTime, cmp.Or(e.attrs["clipbegin"], "0"))), to
}

// implicit returns how long an element lasts if it does not say.
func (t *timing) implicit(e *element) (length float64, endless bool) {
	if e.isMedia() {
		from, to := t.clip(e)
		return to - from, false
	}
	deciding := e.children
	rule := strings.TrimSuffix(strings.TrimPrefix(e.attrs["endsync"], "id("), ")")
	switch {
	case e.name != "par":
		deciding = deciding[max(0, len(deciding)-1):]
	case t.byID[rule] != nil && t.byID[rule].parent == e:
		deciding = []*element{t.byID[rule]}
	case !slices.Contains([]string{"", "first", "last", "all"}, rule):
		t.fail(fmt.Errorf("endsync names %.40q, which is not within it", rule))
	}
	// Nothing that is endless or takes no time decides, while something else can. By the
	// letter, a picture would end endsync="first" at once, which nobody means.
	var ends, others []float64
	for _, c := range deciding {
		if s := t.span(c); s.endless || s.end == s.begin {
			others, endless = append(others, s.end), endless || s.endless
		} else {
			ends = append(ends, s.end)
		}
	}
	end := slices.Max(append(others, t.begin(e)))
	if ends != nil && rule == "first" {
		end = slices.Min(ends)
	} else if ends != nil {
		end = slices.Max(ends)
	}
	return max(0, end-t.begin(e)), endless && ends == nil
}
