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

const (
	maxDepth    = 32
	maxElements = 5000
)

// An element is a node of a document. Its name and the names of its attributes have been normalized.
type element struct {
	name     string
	attrs    map[string]string
	parent   *element
	children []*element
}

// normalizeName gives one name to the spellings of SMIL 1.0 and of later versions: "clip-begin" and "clipBegin" both
// become "clipbegin".
func normalizeName(name string) string {
	return strings.ToLower(strings.ReplaceAll(name, "-", ""))
}

func newElement(tag xml.StartElement, parent *element) *element {
	e := &element{name: normalizeName(tag.Name.Local), attrs: map[string]string{}, parent: parent}
	for _, attr := range tag.Attr {
		e.attrs[normalizeName(attr.Name.Local)] = strings.TrimSpace(attr.Value)
	}
	return e
}

// child returns the first child of the given name, or an empty element if there is none.
func (e *element) child(name string) *element {
	for _, c := range e.children {
		if c.name == name {
			return c
		}
	}
	return &element{}
}

// exists is false for the empty element that child returns.
func (e *element) exists() bool {
	return e.name != ""
}

// walk visits e and its descendants in the order of the document.
func (e *element) walk(visit func(*element)) {
	visit(e)
	for _, c := range e.children {
		c.walk(visit)
	}
}

var mediaElements = []string{"ref", "img", "audio", "video", "text", "textstream", "animation"}

func (e *element) isMedia() bool {
	return slices.Contains(mediaElements, e.name)
}

// isSequence reports whether the children of a container play one after another. Those of the body do.
func (e *element) isSequence() bool {
	return e.name != "par"
}

// parseTree returns the root element of a document. It ignores whatever follows that, since phones add a NUL there.
func parseTree(data []byte) (*element, error) {
	decoder := newDecoder(data)
	var current *element
	var depth, count int
	for {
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
			depth++
			count++
			if depth > maxDepth || count > maxElements {
				return nil, fmt.Errorf("the document has more than %d levels or %d elements", maxDepth, maxElements)
			}
			e := newElement(token, current)
			if current != nil {
				current.children = append(current.children, e)
			} else if e.name != "smil" {
				return nil, errors.New("the document is not SMIL")
			}
			current = e
		case xml.EndElement:
			depth--
			if depth == 0 {
				return current, nil
			}
			current = current.parent
		}
	}
}

// newDecoder returns a decoder for a document in any character set. A byte order mark overrules the encoding that the
// XML declaration names, because the declaration cannot even be read without obeying the mark.
func newDecoder(data []byte) *xml.Decoder {
	decoder := xml.NewDecoder(transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(transform.Nop)))
	decoder.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if hasByteOrderMark(data) {
			return r, nil
		}
		return charset.Reader(label, r)
	}
	return decoder
}

func hasByteOrderMark(data []byte) bool {
	for _, mark := range []string{"\xff\xfe", "\xfe\xff", "\xef\xbb\xbf"} {
		if bytes.HasPrefix(data, []byte(mark)) {
			return true
		}
	}
	return false
}
