// Package smil compiles a SMIL document into a flat [Timeline], and writes one out again.
//
// It reads the scheduled part of SMIL, in the spellings of 1.0 and of 2.0 and later. What
// depends on events cannot be planned ahead, and is an error. [Parse] the document, find its
// [Document.Sources], and [Document.Compile] it with what they turned out to be.
//
// A document is a stranger's input. Nothing that it names is opened here, and all work is bounded.
package smil

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/emersion/go-message/charset"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxSize is the most bytes that a document may have.
const MaxSize = 1 << 20

const (
	maxDepth    = 32
	maxElements = 5000
	maxSources  = 200
)

// A Document is SMIL that has been parsed.
type Document struct {
	head, body *element
	sources    []string
}

type element struct {
	name     string
	attrs    map[string]string // by their [plain] names
	parent   *element
	children []*element
}

// plain makes one name of "clip-begin" and "clipBegin".
func plain(name string) string { return strings.ToLower(strings.ReplaceAll(name, "-", "")) }

func (e *element) child(name string) *element {
	if i := slices.IndexFunc(e.children, func(c *element) bool { return c.name == name }); i >= 0 {
		return e.children[i]
	}
	return &element{}
}

func (e *element) walk(visit func(*element)) {
	visit(e)
	for _, c := range e.children {
		c.walk(visit)
	}
}

func (e *element) isMedia() bool {
	return slices.Contains([]string{"ref", "img", "audio", "video", "text", "textstream", "animation"}, e.name)
}

// Parse reads a document.
func Parse(data []byte) (*Document, error) {
	if len(data) > MaxSize {
		return nil, errors.New("the document is larger than 1 MiB")
	}
	root, err := readTree(data)
	if err != nil {
		return nil, err
	}
	d := &Document{head: root.child("head"), body: root.child("body")}
	d.body.parent = nil
	if d.body.children, err = timed(d.body, d.body.children); err != nil {
		return nil, err
	}
	d.body.walk(func(e *element) {
		if e.isMedia() && !slices.Contains(d.sources, e.attrs["src"]) && len(d.sources) <= maxSources {
			d.sources = append(d.sources, e.attrs["src"])
		}
	})
	if len(d.sources) == 0 || len(d.sources) > maxSources {
		return nil, fmt.Errorf("a presentation needs from 1 to %d files", maxSources)
	}
	return d, nil
}

// Sources returns each different src, as it is written.
func (d *Document) Sources() []string { return d.sources }

func readTree(data []byte) (*element, error) {
	// A byte order mark overrules the declaration, which could not be read before it anyway.
	marked := bytes.HasPrefix(data, []byte("\xff\xfe")) || bytes.HasPrefix(data, []byte("\xfe\xff")) || bytes.HasPrefix(data, []byte("\xef\xbb\xbf"))
	decoder := xml.NewDecoder(transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(transform.Nop)))
	decoder.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if marked {
			return r, nil
		}
		return charset.Reader(label, r)
	}
	var open *element
	for depth, count := 0, 0; ; {
		token, err := decoder.Token()
		if err != nil {
			return nil, fmt.Errorf("the document is not XML: %w", err)
		}
		switch token := token.(type) {
		case xml.Directive:
			if bytes.Contains(token, []byte("ENTITY")) {
				return nil, errors.New("the document declares entities")
			}
		case xml.StartElement:
			e := &element{name: plain(token.Name.Local), attrs: map[string]string{}, parent: open}
			for _, attr := range token.Attr {
				e.attrs[plain(attr.Name.Local)] = strings.TrimSpace(attr.Value)
			}
			if depth, count = depth+1, count+1; depth > maxDepth || count > maxElements {
				return nil, fmt.Errorf("the document has more than %d levels or %d elements", maxDepth, maxElements)
			} else if open != nil {
				open.children = append(open.children, e)
			} else if e.name != "smil" {
				return nil, errors.New("the document is not SMIL")
			}
			open = e
		case xml.EndElement:
			if depth--; depth == 0 {
				return open, nil // phones put a NUL after it
			}
			open = open.parent
		}
	}
}

// timed returns the elements that take time, as children of parent. Links are transparent
// (Yang §4.4), a switch is decided, and animations and the like are left out.
func timed(parent *element, children []*element) (kept []*element, err error) {
	for _, e := range children {
		inner := []*element{e}
		switch {
		case e.name == "a":
			inner, err = timed(parent, e.children)
		case e.name == "switch":
			inner, err = timed(parent, choose(e.children))
		case e.name == "excl":
			err = errors.New("excl depends on events")
		case e.name == "seq" || e.name == "par":
			e.parent = parent
			e.children, err = timed(e, e.children)
		case e.isMedia():
			e.parent, e.children = parent, nil
		default:
			inner = nil
		}
		if err != nil {
			return nil, err
		}
		kept = append(kept, inner...)
	}
	return kept, nil
}

// choose takes the default of a switch, or else its first choice: one timeline serves all
// viewers, so there is nobody to test.
func choose(choices []*element) []*element {
	first := max(0, slices.IndexFunc(choices, func(e *element) bool {
		for name := range e.attrs {
			if strings.HasPrefix(name, "system") {
				return false
			}
		}
		return true
	}))
	return choices[first:min(first+1, len(choices))]
}
