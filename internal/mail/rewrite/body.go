package rewrite

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"mime"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"cmmail/internal/mail/address"
)

// A bodyEdit is the plan for adding the links to one body. Planning reads the body
// once and writing reads it again, so its size does not matter.
type bodyEdit struct {
	header  *Header
	open    func() io.Reader // the decoded text
	splices []splice
}

// A splice replaces a range of the decoded text.
type splice struct {
	from, to int64
	text     string
}

// planBody returns nil for a body whose transfer encoding is damaged.
func (b *base) planBody(p *part) (*bodyEdit, error) {
	edit := &bodyEdit{header: b.header(p)}
	_, params := parseParams(edit.header.Get("Content-Type"))
	label := token(params.get("charset"))
	edit.open = func() io.Reader { return p.Encoding.decode(p.Body.reader(b.skeleton), lenient) }
	text, err := survey(edit.open())
	if errors.Is(err, errDamaged) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}

	// The sender's bytes stay as they are wherever the block can join them. The
	// HTML block is ASCII, and so is the plain one unless a file name is not.
	block := plainBlock(b.links)
	needsUTF8 := shiftsState(label) || (p.Kind == kindPlain && !address.IsASCII(block))
	switch {
	case label == "utf-8" || label == "utf8" || !needsUTF8:
	case label == "" || label == "us-ascii":
		if text.valid {
			label = "utf-8"
		}
	default:
		if converted, ok := edit.convert(label); ok {
			text, label = converted, "utf-8"
		} else if isWide(label) {
			return nil, nil // ASCII cannot follow it
		}
	}

	if p.Kind == kindHTML {
		edit.splices, err = planHTML(edit.open(), text.size, b.links, b.byID)
	} else {
		if label != "utf-8" && label != "utf8" {
			block = address.ForceASCII(block)
		}
		if label == "utf-7" {
			block = strings.ReplaceAll(block, "+", "+-")
		}
		edit.splices = []splice{{text.size, text.size, text.separator() + block}}
	}
	edit.relabel(p.Kind, label, params)
	return edit, cmp.Or(err, b.relink(edit))
}

// shiftsState reports whether ASCII bytes can mean something else in a charset.
func shiftsState(label string) bool {
	return isWide(label) || strings.Contains(label, "iso-2022") || strings.HasPrefix(label, "csiso2022") || strings.HasPrefix(label, "hz-")
}

// isWide reports whether a charset has no characters of one byte. Phones have many names for those.
var isWide = regexp.MustCompile(`utf-?(16|32)|ucs-?[24]|^(cs)?unicode(fffe|feff)?$|^iso-10646`).MatchString

// convert makes the edit read UTF-8, unless that would lose a character.
func (e *bodyEdit) convert(label string) (facts, bool) {
	raw := e.open
	if _, err := charsetReader(label, strings.NewReader("")); err != nil {
		return facts{}, false
	}
	converted := func() io.Reader {
		r, _ := charsetReader(label, raw()) // the label is known
		return r
	}
	text, err := survey(converted())
	if err != nil || !text.valid {
		return facts{}, false
	}
	e.open = converted
	return text, true
}

func (e *bodyEdit) relabel(k kind, label string, old params) {
	if label != token(old.get("charset")) {
		kept := map[string]string{"charset": label}
		for _, name := range []string{"format", "delsp"} {
			if value := token(old.get(name)); value != "" {
				kept[name] = value
			}
		}
		e.header.Remove("Content-Type")
		e.header.Add("Content-Type", mime.FormatMediaType("text/"+string(k), kept))
	}
	e.encodeAsQuoted()
}

func (e *bodyEdit) encodeAsQuoted() {
	e.header.Remove("Content-Transfer-Encoding")
	e.header.Add("Content-Transfer-Encoding", string(inQuoted))
}

func (e *bodyEdit) write(w io.Writer) error {
	slices.SortStableFunc(e.splices, func(a, b splice) int { return cmp.Compare(a.from, b.from) })
	text, pos := e.open(), int64(0)
	for _, s := range e.splices {
		if _, err := io.CopyN(w, text, s.from-pos); err != nil {
			return noEOF(err)
		}
		if _, err := io.CopyN(io.Discard, text, s.to-max(pos, s.from)); err != nil {
			return noEOF(err)
		}
		if _, err := io.WriteString(w, s.text); err != nil {
			return err
		}
		pos = max(pos, s.to)
	}
	_, err := io.Copy(w, text)
	return err
}

// facts are what one reading of a text tells.
type facts struct {
	size     int64
	valid    bool // UTF-8, with no replacement character
	blank    bool
	lineEnds int // after the last other character
}

func survey(r io.Reader) (facts, error) {
	f := facts{valid: true, blank: true}
	for in := bufio.NewReader(r); ; {
		c, size, err := in.ReadRune()
		if errors.Is(err, io.EOF) {
			return f, nil
		} else if err != nil {
			return f, err
		}
		f.size += int64(size)
		f.valid = f.valid && c != utf8.RuneError
		if c == '\n' {
			f.lineEnds++
		} else if c != '\r' {
			f.blank, f.lineEnds = false, 0
		}
	}
}

// separator returns what sets the block off from the sender's text.
func (f facts) separator() string {
	if f.blank {
		return ""
	}
	// Not "-- ": clients would take the links for a signature, and hide them.
	return strings.Repeat("\n", max(0, 2-f.lineEnds)) + strings.Repeat("_", 40) + "\n"
}
