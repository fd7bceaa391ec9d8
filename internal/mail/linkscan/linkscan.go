// Package linkscan finds links in the text of mail, as clients and gateways leave them:
// broken over lines, quoted, and wrapped by Safe Links, Proofpoint and their like.
package linkscan

import (
	"bytes"
	"encoding/base64"
	"html"
	"math"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync"
)

// A Match is one place where a link stands.
type Match struct {
	From, To int    // in the text, with its wrapper and its fragment
	URL      string // of the link's page
	// Begin and End are the passage that a fragment such as #t=25,42 marks, in seconds.
	// End is 0 if there is none.
	Begin, End float64
	Quoted     bool // it is in an earlier message that this one quotes
}

const (
	// Tokens have at least 128 bits. Ours have 26 characters.
	minToken, ownToken = 22, 26
	maxLines           = 24
	maxURL             = 4096
	maxMentions        = 2000
	maxWrappers        = 4
	// maxPasses bounds how often a text is read over, which URLs within URLs would make
	// thousands of times. One URL on maxLines lines takes half that many.
	maxPasses = 16
)

var (
	scheme   = regexp.MustCompile(`(?i)https?://`)
	urlPiece = regexp.MustCompile(`^[^\x00-\x20"'<>\x7f-\x{10ffff}]*`)
	// lineBreak takes in the quote marks of the next line, and the breaks that webmail adds.
	lineBreak  = regexp.MustCompile(`^( ?\r?\n[> ]*|<wbr ?/?>)`)
	blockquote = regexp.MustCompile(`(?i)</?blockquote`)
	// Outlook marks nothing but where the earlier message starts: a rule, or its header in any language.
	historyStart = regexp.MustCompile(`(?m)^-{3,} ?\p{L}[\p{L} ]+ ?-{3,}\r?$|^\p{L}{2,10} ?: .+\r?\n(\p{L}[\p{L} ]{1,14}: .+\r?\n){2}|id="?(x_)?divRplyFwdMsg|border-top:solid #[EB]`)
	link         = regexp.MustCompile(`^((?i:https?)://[A-Za-z0-9.:\[\]-]+(?:/[\w.~%-]+)*?/cm/([A-Za-z0-9]{` + strconv.Itoa(minToken) + `,128}))` +
		`(?:#t=(?:npt:)?([\d:.]*),([\d:]*\d(?:\.\d+)?))?`)
)

// Find returns the mentions in a plain or an HTML text, in order.
func Find(text []byte) (found []Match) {
	history := sync.OnceValue(func() int {
		if start := historyStart.FindIndex(text); start != nil {
			return start[0]
		}
		return len(text)
	})
	var counted, depth int
	for at, budget := 0, maxPasses*len(text); len(found) < maxMentions && budget > 0; {
		// Every mail is searched, and this is many times quicker than the expression.
		colon := bytes.Index(text[at:], []byte("://"))
		if colon < 0 {
			break
		}
		at += max(0, colon-len("https"))
		start := scheme.FindIndex(text[at:])
		if start == nil {
			break
		}
		m, ok := read(text, at+start[0], &budget)
		if at += start[1]; ok {
			before := text[max(0, m.From-1000):m.From]
			for _, tag := range blockquote.FindAll(text[counted:m.From], -1) {
				depth += 1 - 2*bytes.Count(tag, []byte("/"))
			}
			counted = m.From
			m.Quoted = bytes.HasPrefix(before[bytes.LastIndexByte(before, '\n')+1:], []byte(">")) || depth > 0 || m.From > history()
			found, at = append(found, m), m.To
		}
	}
	return found
}

// read joins line after line until a link is surely whole. Failing that, it takes the
// fewest lines that give one at all. It takes what it parses from budget.
func read(text []byte, from int, budget *int) (best Match, found bool) {
	var joined string
	at := from
	for range maxLines {
		piece := urlPiece.Find(text[at:min(len(text), at+maxURL-len(joined))])
		if joined != "" && scheme.Match(piece[:min(len(piece), 8)]) {
			break
		}
		earlier := len(joined)
		joined += string(piece)
		*budget -= len(joined)
		if m, length, whole := parse(joined, maxWrappers); length > earlier && (whole || !found) {
			m.From, m.To = from, at+length-earlier
			if best, found = m, true; whole {
				break
			}
		}
		gap := lineBreak.Find(text[at+len(piece):])
		if at += len(piece) + len(gap); gap == nil || len(piece) == 0 {
			break
		}
	}
	return best, found
}

// cutFragment is what is left where a line ends inside a fragment.
var cutFragment = regexp.MustCompile(`^#(t(=[\d:.]*,?)?)?$`)

// parse reads a link at the start of s, and returns how long it is there.
func parse(s string, wrappers int) (m Match, length int, whole bool) {
	if inner, length, whole := unwrap(s); inner != "" && wrappers > 0 {
		if m, n, _ := parse(inner, wrappers-1); n > 0 {
			return m, length, whole
		}
	}
	match := link.FindStringSubmatch(s)
	if match == nil {
		return m, 0, false
	}
	m.URL = strings.ToLower(match[1][:5]) + match[1][5:]
	if m.Begin, m.End = seconds(match[3]), seconds(match[4]); m.End <= m.Begin || math.IsInf(m.End, 0) {
		m.Begin, m.End = 0, 0
	}
	token := len(match[2])
	// A longer token on a later line is more likely a short one and the next word.
	return m, len(match[0]), token == ownToken && !cutFragment.MatchString(s[len(match[0]):])
}

func seconds(clock string) (total float64) {
	for part := range strings.SplitSeq(clock, ":") {
		n, _ := strconv.ParseFloat(part, 64)
		total = 60*total + n
	}
	return total
}

var (
	proofpoint3 = regexp.MustCompile(`^https://urldefense\.[a-z.]+/v3/__(.+?)__;([\w-]*)!?(\S*?\$|\S*)`)
	// Any other URL with a link in its query is the user's own, and stays.
	gateway    = regexp.MustCompile(`(?i)^https?://([a-z0-9-]+\.)*(safelinks\.protection\.[a-z0-9.]+|urldefense\.proofpoint\.com|linkprotect\.cudasvc\.com|trendmicro\.com)(:443)?/|^https://www\.google\.com/url\?`)
	escaped    = regexp.MustCompile(`\*(\*.)?`)
	wrapperEnd = regexp.MustCompile(`[&;](reserved=0|e=|usg=[\w-]{20,})$`)
)

// unwrap returns what a gateway's URL at the start of s leads to, if it is one.
func unwrap(s string) (inner string, length int, whole bool) {
	if m := proofpoint3.FindStringSubmatch(s); m != nil {
		return restore(m[1], m[2]), len(m[0]), strings.HasSuffix(m[0], "$")
	}
	if !gateway.MatchString(s) {
		return "", 0, false
	}
	s = strings.TrimRight(s, ".,)]")
	_, query, _ := strings.Cut(html.UnescapeString(s), "?")
	for pair := range strings.SplitSeq(query, "&") {
		key, value, _ := strings.Cut(pair, "=")
		if key == "u" && strings.Contains(s, "proofpoint.com/v2/") {
			value = strings.NewReplacer("-", "%", "_", "/").Replace(value)
		}
		if value, err := url.PathUnescape(value); err == nil && scheme.MatchString(value[:min(len(value), 8)]) {
			return value, len(s), wrapperEnd.MatchString(s)
		}
	}
	return "", 0, false
}

// restore puts back the characters that Proofpoint's third format moves behind the URL.
// A star stands for one, and two stars and a letter for a run.
func restore(wrapped, moved string) string {
	const runs = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	characters, _ := base64.RawURLEncoding.DecodeString(moved)
	inner := escaped.ReplaceAllStringFunc(wrapped, func(stars string) string {
		n := 1
		if len(stars) > 1 {
			n = 2 + max(0, strings.IndexByte(runs, stars[2]))
		}
		taken := characters[:min(n, len(characters))]
		characters = characters[len(taken):]
		return string(taken)
	})
	if scheme, rest, _ := strings.Cut(inner, ":/"); !strings.HasPrefix(rest, "/") {
		return scheme + "://" + rest // it drops one of the slashes
	}
	return inner
}
