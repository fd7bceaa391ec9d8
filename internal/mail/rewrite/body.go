package rewrite

import (
	"errors"
	"io"
	"mime"
	"strings"

	"cmmail/internal/mail/address"
)

// separatorWidth is the number of underscores between the sender's text and the block.
const separatorWidth = 40

// errCannotConvert means that a text would lose a character on its way to UTF-8.
var errCannotConvert = errors.New("the text cannot be converted to UTF-8")

// planBody plans adding the block of links to one of the message's own bodies. It returns nil if the body cannot take
// the block, because its transfer encoding is damaged or its charset does not allow it.
func (r *renderer) planBody(p *part) (*textEdit, error) {
	edit := r.newEdit(p)
	stats, err := measureText(edit.open())
	if errors.Is(err, errDamaged) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	// The sender's bytes stay as they are wherever the block can join them. The HTML block is ASCII, and so is the
	// plain one unless a file name is not.
	_, params := parseParams(edit.header.Get("Content-Type"))
	charset := token(params.get("charset"))
	block := plainBlock(r.links)
	needsUTF8 := redefinesASCII(charset) || (p.Kind == kindPlain && !address.IsASCII(block))
	if needsUTF8 && !isUTF8(charset) {
		converted, err := edit.convertToUTF8(charset, stats)
		if err != nil && !errors.Is(err, errCannotConvert) {
			return nil, err
		}
		switch {
		case !errors.Is(err, errCannotConvert):
			stats = converted
			charset = "utf-8"
			edit.labelAsUTF8(p.Kind, params)
		case wideCharset.MatchString(charset):
			return nil, nil // ASCII cannot follow such a text.
		}
	}
	edit.labelAsQuotedPrintable()

	if p.Kind == kindHTML {
		edit.splices, err = planHTML(edit.open(), stats.size, r.links, r.byID)
		if err != nil {
			return nil, err
		}
	} else {
		edit.splices = []splice{insertion(stats.size, separator(stats)+fitToCharset(block, charset))}
	}
	if err := r.relink(edit); err != nil {
		return nil, err
	}
	return edit, nil
}

// convertToUTF8 makes the edit read its text as UTF-8, and returns the stats of the result. With an error, it changes
// nothing. Any error but errCannotConvert is from reading the text.
func (e *textEdit) convertToUTF8(charset string, stats textStats) (textStats, error) {
	if charset == "" || charset == "us-ascii" {
		// Such a text needs only a new label, if it is valid.
		if !stats.validUTF8 {
			return textStats{}, errCannotConvert
		}
		return stats, nil
	}

	openOriginal := e.open
	original := &watchedReader{r: openOriginal()}
	inUTF8, err := charsetReader(charset, original)
	if err != nil {
		return textStats{}, errCannotConvert
	}
	converted, err := measureText(inUTF8)
	if original.err != nil {
		return textStats{}, original.err
	}
	if err != nil || !converted.validUTF8 {
		return textStats{}, errCannotConvert
	}

	e.open = func() io.Reader {
		r, _ := charsetReader(charset, openOriginal()) // The charset was checked above.
		return r
	}
	return converted, nil
}

// A watchedReader remembers a failure of r, so that it can be told from one of a decoder that reads from it.
type watchedReader struct {
	r   io.Reader
	err error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		w.err = err
	}
	return n, err
}

// labelAsUTF8 replaces the Content-Type of a body. Of the old parameters, it keeps those of RFC 3676.
func (e *textEdit) labelAsUTF8(k kind, old params) {
	kept := map[string]string{"charset": "utf-8"}
	for _, name := range []string{"format", "delsp"} {
		if value := token(old.get(name)); value != "" {
			kept[name] = value
		}
	}
	e.header.set("Content-Type", mime.FormatMediaType("text/"+string(k), kept))
}

// fitToCharset makes a block in UTF-8 valid in the charset of the text that it joins.
func fitToCharset(block, charset string) string {
	if isUTF8(charset) {
		return block
	}
	block = address.ForceASCII(block)
	if charset == "utf-7" {
		return strings.ReplaceAll(block, "+", "+-")
	}
	return block
}

// separator returns what sets the block off from the sender's text: an empty line and a rule. With the usual "-- ",
// clients would take the links for a signature, and hide them.
func separator(text textStats) string {
	if text.blank {
		return ""
	}
	missingLineEnds := max(0, 2-text.finalLineEnds)
	return strings.Repeat("\n", missingLineEnds) + strings.Repeat("_", separatorWidth) + "\n"
}
