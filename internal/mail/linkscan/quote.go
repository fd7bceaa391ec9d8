package linkscan

import (
	"bytes"
	"regexp"
)

// maxLineStart is how many bytes before a link are searched for the start of its line.
const maxLineStart = 1000

var blockquoteTag = regexp.MustCompile(`(?i)</?blockquote`)

// historyStart matches the start of an earlier message, which is all that Outlook marks.
var historyStart = regexp.MustCompile(`(?m)` +
	// A rule, such as "-----Original Message-----".
	`^-{3,} ?\p{L}[\p{L} ]+ ?-{3,}\r?$` +
	// Three lines of a header, in any language.
	`|^\p{L}{2,10} ?: .+\r?\n(\p{L}[\p{L} ]{1,14}: .+\r?\n){2}` +
	// The markup around such a header in HTML.
	`|id="?(x_)?divRplyFwdMsg|border-top:solid #[EB]`)

// A quoteTracker tells which places of a text are quoted from an earlier message.
type quoteTracker struct {
	text []byte

	counted int // the offset up to which blockquote tags have been counted
	depth   int // how many blockquotes are open there

	// The search for the history is slow, so it is done only once, and only if it is needed.
	historyKnown bool
	history      int
}

// isQuoted reports whether the text at offset is quoted. Offsets must not decrease from one call to the next.
func (q *quoteTracker) isQuoted(offset int) bool {
	q.countBlockquotes(offset)
	return q.depth > 0 || q.lineHasQuoteMark(offset) || offset > q.historyOffset()
}

func (q *quoteTracker) countBlockquotes(upTo int) {
	for _, tag := range blockquoteTag.FindAll(q.text[q.counted:upTo], -1) {
		if bytes.HasPrefix(tag, []byte("</")) {
			q.depth--
		} else {
			q.depth++
		}
	}
	q.counted = upTo
}

func (q *quoteTracker) lineHasQuoteMark(offset int) bool {
	before := q.text[max(0, offset-maxLineStart):offset]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return bytes.HasPrefix(line, []byte(">"))
}

// historyOffset returns where the earlier messages start, or the size of the text if there are none.
func (q *quoteTracker) historyOffset() int {
	if q.historyKnown {
		return q.history
	}
	q.historyKnown = true
	q.history = len(q.text)
	if found := historyStart.FindIndex(q.text); found != nil {
		q.history = found[0]
	}
	return q.history
}
