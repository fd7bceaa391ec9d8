// Package linkscan finds links to media in the text of mail. Use [Find] on a decoded plain or HTML text. It reads links
// as clients and gateways leave them: broken over lines, quoted, and wrapped by Safe Links, Proofpoint and the like.
package linkscan

import (
	"bytes"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// A Match is one place where a link stands.
type Match struct {
	// From and To are its offsets in the text. They include any wrapper and fragment.
	From, To int
	// URL is that of the link's page.
	URL string
	// Begin and End are the passage that a fragment such as #t=25,42 marks, in seconds. End is 0 if there is none.
	Begin, End float64
	// Quoted says that the link is in an earlier message, which this one quotes.
	Quoted bool
}

const (
	// minToken is the number of characters that hold 128 bits, the least that any system's token has.
	minToken = 22
	// ownToken is the number of characters in the tokens of cmmail.
	ownToken = 26

	maxMatches = 2000 // in one text

	// These bound one link.
	maxLines    = 24
	maxURL      = 4096
	maxWrappers = 4

	// maxPasses bounds how often a text is read over. URLs within URLs would make that thousands of times. One URL
	// on maxLines lines takes about half of maxLines passes.
	maxPasses = 16
)

var (
	scheme = regexp.MustCompile(`(?i)https?://`)
	// urlPiece matches as much of a URL as stands on one line.
	urlPiece = regexp.MustCompile(`^[^\x00-\x20"'<>\x7f-\x{10ffff}]*`)
	// lineBreak matches a line end with the quote marks of the next line, and the breaks that webmail adds.
	lineBreak = regexp.MustCompile(`^( ?\r?\n[> ]*|<wbr ?/?>)`)
	// link has groups for the URL, its token, and the two times of a fragment.
	link = regexp.MustCompile(`^((?i:https?)://[A-Za-z0-9.:\[\]-]+(?:/[\w.~%-]+)*?` +
		`/cm/([A-Za-z0-9]{` + strconv.Itoa(minToken) + `,128}))` +
		`(?:#t=(?:npt:)?([\d:.]*),([\d:]*\d(?:\.\d+)?))?`)
	// cutFragment matches what is left of a fragment if the line ends inside it.
	cutFragment = regexp.MustCompile(`^#(t(=[\d:.]*,?)?)?$`)
)

// Find returns the link matches in a plain or an HTML text, in order.
func Find(text []byte) []Match {
	s := scanner{text: text, budget: maxPasses * len(text)}
	quotes := quoteTracker{text: text}
	var matches []Match
	pos := 0
	for len(matches) < maxMatches && s.budget > 0 {
		start, end, found := s.nextScheme(pos)
		if !found {
			break
		}
		match, isLink := s.readLink(start)
		if !isLink {
			pos = end
			continue
		}
		match.Quoted = quotes.isQuoted(match.From)
		matches = append(matches, match)
		pos = match.To
	}
	return matches
}

// A scanner reads the links of one text.
type scanner struct {
	text   []byte
	budget int // how many more bytes may be parsed
}

// nextScheme returns the offsets of the first "http://" or "https://" from pos on.
func (s *scanner) nextScheme(pos int) (start, end int, found bool) {
	// Every mail is searched, and this is many times quicker than the regular expression.
	colon := bytes.Index(s.text[pos:], []byte("://"))
	if colon < 0 {
		return 0, 0, false
	}
	pos += max(0, colon-len("https"))
	offsets := scheme.FindIndex(s.text[pos:])
	if offsets == nil {
		return 0, 0, false
	}
	return pos + offsets[0], pos + offsets[1], true
}

// readLink reads the link at start. It joins line after line until the link is surely whole. Failing that, it takes
// the fewest lines that give a link at all.
func (s *scanner) readLink(start int) (best Match, found bool) {
	var joined string
	pos := start
	for range maxLines {
		limit := min(len(s.text), pos+maxURL-len(joined))
		piece := urlPiece.Find(s.text[pos:limit])
		if joined != "" && scheme.Match(piece[:min(len(piece), len("https://"))]) {
			break // This line starts another URL.
		}
		earlier := len(joined)
		joined += string(piece)
		s.budget -= len(joined)

		parsed := parse(joined, maxWrappers)
		reachesThisLine := parsed.length > earlier
		if reachesThisLine && (parsed.whole || !found) {
			best = parsed.match
			best.From = start
			best.To = pos + parsed.length - earlier
			found = true
			if parsed.whole {
				break
			}
		}

		pos += len(piece)
		gap := lineBreak.Find(s.text[pos:])
		if gap == nil || len(piece) == 0 {
			break
		}
		pos += len(gap)
	}
	return best, found
}

// A parsedLink is a link at the start of a string.
type parsedLink struct {
	match  Match // without its offsets
	length int   // in the string, or 0 if there is no link
	whole  bool  // the link surely does not go on in the next line
}

// parse reads a link at the start of s, inside at most that many wrappers.
func parse(s string, wrappers int) parsedLink {
	if outer := unwrap(s); outer.target != "" && wrappers > 0 {
		if inner := parse(outer.target, wrappers-1); inner.length > 0 {
			return parsedLink{match: inner.match, length: outer.length, whole: outer.whole}
		}
	}
	return parseBare(s)
}

// parseBare reads a link without a wrapper.
func parseBare(s string) parsedLink {
	groups := link.FindStringSubmatch(s)
	if groups == nil {
		return parsedLink{}
	}
	length := len(groups[0])
	url := groups[1]
	token := groups[2]

	const schemeSize = len("https")
	match := Match{URL: strings.ToLower(url[:schemeSize]) + url[schemeSize:]}
	begin := parseSeconds(groups[3])
	end := parseSeconds(groups[4])
	if end > begin && !math.IsInf(end, 0) {
		match.Begin = begin
		match.End = end
	}

	// Only our own size of token is certain. A longer one that ends on a later line is more likely a short token and
	// the next word.
	whole := len(token) == ownToken && !cutFragment.MatchString(s[length:])
	return parsedLink{match: match, length: length, whole: whole}
}

// parseSeconds reads a time such as "70.5" or "1:10.5". A part that is not a number counts as 0.
func parseSeconds(clock string) float64 {
	var total float64
	for part := range strings.SplitSeq(clock, ":") {
		n, _ := strconv.ParseFloat(part, 64)
		total = 60*total + n
	}
	return total
}
