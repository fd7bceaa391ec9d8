package smil

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

const (
	maxItems = 2000
	// maxSteps bounds the work on a document whose repeats yield no items.
	maxSteps = 100_000
	// maxAltLength is in characters.
	maxAltLength = 200
	// instant is a time too short to show anything in, in seconds.
	instant = 0.001
)

// A flattener turns the tree of a document into a list of items, by unrolling its repeats and cutting each element
// off where its ancestors end. It records errors in its resolver.
type flattener struct {
	times   *resolver
	sources []string
	regions map[string]*Region

	items []Item
	steps int
}

// A window is the time that an element's ancestors leave it, in one of their iterations.
type window struct {
	// shift is the time from the first iteration, in which intervals are given, to this one.
	shift float64
	// The element may play from start to end.
	start, end float64
	// After it has ended, it stays visible until freezeUntil if it has fill="freeze", which is when the next element
	// of its sequence begins, and until holdUntil if it has fill="hold".
	freezeUntil, holdUntil float64
	// repeats is set if an ancestor plays more than once.
	repeats bool
}

// addElement adds the items of an element and of its descendants.
func (f *flattener) addElement(e *element, w window) {
	active := f.times.interval(e)
	begin := active.begin + w.shift
	if begin > w.end-instant && w.freezeUntil <= w.end {
		return // There is no time left to play it or to show it frozen.
	}
	end := min(active.end+w.shift, w.end)
	if active.endless {
		end = w.end
	}

	visibleUntil := end
	cutShort := active.end+w.shift > w.end
	switch {
	case e.attrs["fill"] == "hold":
		visibleUntil = w.holdUntil
	case cutShort || freezes(e):
		visibleUntil = max(end, w.freezeUntil)
	}

	if e.isMedia() && !f.times.source(e).Kind.IsRecording() {
		// Repeating a picture or a text changes nothing.
		f.addItem(e, Item{Start: max(begin, w.start), End: visibleUntil})
		return
	}

	repeats := w.repeats || begin+active.period < end
	for at := begin; f.times.err == nil; at += active.period {
		f.steps++
		if f.steps > maxSteps {
			f.times.fail(errors.New("it repeats too much"))
			return
		}
		iteration := window{
			shift:   at - active.begin,
			start:   max(at, w.start),
			end:     min(at+active.period, end),
			repeats: repeats,
		}
		iteration.holdUntil = iteration.end
		isLast := at+active.period > end-instant || active.period < instant
		if isLast {
			iteration.holdUntil = visibleUntil
		}

		if e.isMedia() {
			f.addRecording(e, at, iteration)
		} else {
			f.addChildren(e, iteration)
		}
		if isLast {
			return
		}
	}
}

// freezes reports whether an element stays visible after it has ended. One that does not say freezes if it has no
// attribute that sets its duration.
func freezes(e *element) bool {
	switch e.attrs["fill"] {
	case "freeze", "transition":
		return true
	case "remove":
		return false
	}
	return durationAttrsOf(e) == durationAttrs{}
}

// addRecording adds one iteration of an audio or a video, which begins at the given time.
func (f *flattener) addRecording(e *element, begin float64, iteration window) {
	from, to := f.times.clip(e)
	f.addItem(e, Item{
		Start:   iteration.start,
		End:     min(iteration.end, begin+to-from),
		From:    from + iteration.start - begin,
		Frozen:  roundToMillis(iteration.holdUntil),
		repeats: iteration.repeats,
	})
}

// addChildren adds one iteration of a container.
func (f *flattener) addChildren(e *element, iteration window) {
	for i, child := range e.children {
		w := iteration
		w.freezeUntil = w.holdUntil
		if e.isSequence() && i+1 < len(e.children) {
			nextBegin := f.times.begin(e.children[i+1]) + w.shift
			ownEnd := f.times.interval(child).end + w.shift
			w.freezeUntil = min(w.holdUntil, nextBegin)
			w.end = min(w.end, max(w.freezeUntil, ownEnd))
		}

		f.steps++
		if f.times.begin(child)+w.shift < iteration.end+instant {
			f.addElement(child, w)
		}
	}
}

// addItem completes an item that has only its times, and adds it unless it takes no time.
func (f *flattener) addItem(e *element, item Item) {
	item.Start = roundToMillis(item.Start)
	item.End = roundToMillis(item.End)
	item.From = roundToMillis(item.From)
	if item.End <= item.Start {
		return
	}

	item.Source = slices.Index(f.sources, e.attrs["src"])
	item.Alt = fmt.Sprintf("%.*s", maxAltLength, e.attrs["alt"])
	item.Kind = f.times.source(e).Kind
	if item.Kind == Video && e.name == "audio" {
		item.Kind = Audio // The document asks for only the sound of the video.
	}
	if item.Kind != Video || item.Frozen <= item.End {
		item.Frozen = 0
	}
	if shared := f.regions[e.attrs["region"]]; shared != nil && item.Kind != Audio {
		region := *shared
		region.Fit = cmp.Or(fitOf(e), region.Fit)
		item.Region = &region
	}

	f.items = append(f.items, item)
	if len(f.items) > maxItems {
		f.times.fail(fmt.Errorf("it shows more than %d items", maxItems))
	}
}
