package quickstart

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"cmmail/internal/app/config"
)

// A document is the text of a configuration that loads. It can only gain text, so no comment or setting is lost.
type document struct {
	text       []byte
	newline    string
	settings   []setting
	insertions []insertion
}

// A setting is one "key = value". Its positions are offsets in the text.
type setting struct {
	path       []string // the whole key, with that of its table
	isInline   bool     // whether it is inside braces
	start, end int
	lastName   int // where the last part of its key starts
	keyEnd     int
	lastString int // where the last string of its list ends
}

type insertion struct {
	offset int
	text   string
}

func parseDocument(text []byte) (*document, error) {
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("quickstart cannot edit UTF-16: save the file as UTF-8")
	}
	doc := &document{text: text, newline: "\n"}
	if bytes.Contains(text, []byte("\r\n")) {
		doc.newline = "\r\n"
	}

	var parser unstable.Parser
	parser.Reset(parseable(text))
	var table []string
	for parser.NextExpression() {
		expr := parser.Expression()
		switch expr.Kind {
		case unstable.KeyValue:
			doc.record(table, expr, false)
		case unstable.Table, unstable.ArrayTable:
			table = nil
			for names := expr.Key(); names.Next(); {
				table = append(table, string(names.Node().Data))
			}
		}
	}
	return doc, parser.Error()
}

// parseable returns text with the same offsets, but without what config.Load forgives and the parser does not:
// a byte order mark, and comments in a legacy code page.
func parseable(text []byte) []byte {
	const byteOrderMark = "\uFEFF"
	clean := bytes.Clone(text)
	for i, r := range string(text) {
		if r == '\uFFFD' && !bytes.HasPrefix(text[i:], []byte("\uFFFD")) {
			clean[i] = '?'
		}
	}
	if bytes.HasPrefix(text, []byte(byteOrderMark)) {
		copy(clean, strings.Repeat(" ", len(byteOrderMark)))
	}
	return clean
}

// record notes a setting, and those in its inline table.
func (d *document) record(table []string, expr *unstable.Node, isInline bool) {
	s := setting{path: slices.Clone(table), isInline: isInline, start: int(expr.Raw.Offset), end: endOf(expr)}
	for names := expr.Key(); names.Next(); {
		name := names.Node()
		s.path = append(s.path, string(name.Data))
		s.lastName = int(name.Raw.Offset)
		s.keyEnd = endOf(name)
	}
	for children := expr.Value().Children(); children.Next(); {
		switch child := children.Node(); child.Kind {
		case unstable.String:
			s.lastString = endOf(child)
		case unstable.KeyValue:
			d.record(s.path, child, true)
		}
	}
	d.settings = append(d.settings, s)
}

func endOf(node *unstable.Node) int {
	return int(node.Raw.Offset + node.Raw.Length)
}

func (d *document) insert(offset int, format string, args ...any) {
	text := strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", d.newline)
	d.insertions = append(d.insertions, insertion{offset: offset, text: text})
}

func (d *document) addLocalDomain(domain config.Domain) {
	for _, s := range d.settings {
		if slices.Equal(s.path, []string{"local_domains"}) {
			d.insert(s.lastString, ", %q", domain)
		}
	}
}

// copyRoute gives a domain the route of another, written in the same way.
func (d *document) copyRoute(from, to config.Domain) {
	for _, s := range d.settings {
		if len(s.path) != 3 || s.path[0] != "delivery" || s.path[1] != "routes" {
			continue
		}
		var domain config.Domain
		if domain.UnmarshalText([]byte(s.path[2])) != nil || domain != from {
			continue
		}
		route := fmt.Sprintf("%s%q%s", d.text[s.start:s.lastName], to, d.text[s.keyEnd:s.end])
		if s.isInline {
			d.insert(s.end, ", %s", route)
			continue
		}
		comment, _, _ := bytes.Cut(d.text[s.end:], []byte("\n"))
		d.insert(s.end+len(bytes.TrimSuffix(comment, []byte("\r"))), "\n%s", route)
	}
}

// addKey adds a [[dkim]] table. TOML forbids that if the keys are written as a list, so such a list gains an entry.
func (d *document) addKey(key keyFile) {
	selector := "cm-" + key.Algorithm
	for _, s := range d.settings {
		if slices.Equal(s.path, []string{"dkim"}) {
			opening := s.keyEnd + bytes.IndexByte(d.text[s.keyEnd:], '[')
			d.insert(opening+1, "\n  {domain = %q, selector = %q, key_file = %q},", key.Domain, selector, key.Name)
			return
		}
	}
	d.insert(len(d.text), "\n[[dkim]]\ndomain   = %q\nselector = %q\nkey_file = %q\n", key.Domain, selector, key.Name)
}

// bytes returns the text with its insertions.
func (d *document) bytes() []byte {
	slices.SortStableFunc(d.insertions, func(a, b insertion) int { return cmp.Compare(a.offset, b.offset) })
	var text []byte
	copied := 0
	for _, in := range d.insertions {
		text = append(text, d.text[copied:in.offset]...)
		text = append(text, in.text...)
		copied = in.offset
	}
	return append(text, d.text[copied:]...)
}
