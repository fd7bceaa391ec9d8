// Package smil compiles a SMIL document into a flat [Timeline], and writes a timeline as SMIL again.
//
// Call [Parse], find out what each of [Document.Sources] is, and pass that to [Document.Compile].
//
// The package reads the scheduled part of SMIL, in the spellings of version 1.0 and of later versions. Timing that
// depends on events cannot be planned ahead, and is an error.
//
// A document is untrusted input. Nothing that it names is opened here, and all work is bounded.
package smil

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// MaxSize is the most bytes that a document may have.
const MaxSize = 1 << 20

const maxSources = 200

// A Document is a parsed SMIL document.
type Document struct {
	head *element
	// body has no parent, and holds only seq, par and media elements.
	body    *element
	sources []string
}

// Parse reads a document.
func Parse(data []byte) (*Document, error) {
	if len(data) > MaxSize {
		return nil, errors.New("the document is larger than 1 MiB")
	}
	root, err := parseTree(data)
	if err != nil {
		return nil, err
	}

	body := root.child("body")
	body.parent = nil
	body.children, err = timedElements(body, body.children)
	if err != nil {
		return nil, err
	}

	sources := listSources(body)
	if len(sources) == 0 || len(sources) > maxSources {
		return nil, fmt.Errorf("a presentation needs from 1 to %d files", maxSources)
	}
	return &Document{head: root.child("head"), body: body, sources: sources}, nil
}

// Sources returns the different src attributes of the document, as they are written.
func (d *Document) Sources() []string {
	return d.sources
}

// listSources returns the different src attributes. It stops adding them once there are too many.
func listSources(body *element) []string {
	var sources []string
	body.walk(func(e *element) {
		src := e.attrs["src"]
		if e.isMedia() && len(sources) <= maxSources && !slices.Contains(sources, src) {
			sources = append(sources, src)
		}
	})
	return sources
}

// timedElements reduces some elements to those that take time, and makes parent their parent.
func timedElements(parent *element, elements []*element) ([]*element, error) {
	var timed []*element
	for _, e := range elements {
		reduced, err := reduce(parent, e)
		if err != nil {
			return nil, err
		}
		timed = append(timed, reduced...)
	}
	return timed, nil
}

// reduce returns the timed elements that take the place of e. A link is replaced by its content (Yang §4.4), and a
// switch by one of its choices. Elements such as animations are dropped.
func reduce(parent, e *element) ([]*element, error) {
	switch {
	case e.name == "a":
		return timedElements(parent, e.children)
	case e.name == "switch":
		return timedElements(parent, defaultChoice(e.children))
	case e.name == "excl":
		return nil, errors.New("excl depends on events")
	case e.name == "seq" || e.name == "par":
		children, err := timedElements(e, e.children)
		if err != nil {
			return nil, err
		}
		e.parent = parent
		e.children = children
		return []*element{e}, nil
	case e.isMedia():
		e.parent = parent
		e.children = nil
		return []*element{e}, nil
	}
	return nil, nil
}

// defaultChoice returns the first child of a switch that has no condition, or else its first child. One timeline
// serves all viewers, so there is no viewer to test a condition against.
func defaultChoice(choices []*element) []*element {
	for _, e := range choices {
		if !hasCondition(e) {
			return []*element{e}
		}
	}
	return choices[:min(1, len(choices))]
}

// hasCondition reports whether an element has a test attribute, such as systemLanguage.
func hasCondition(e *element) bool {
	for name := range e.attrs {
		if strings.HasPrefix(name, "system") {
			return true
		}
	}
	return false
}
