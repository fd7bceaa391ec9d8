package rewrite

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	// maxBoundary is generous: RFC 2046 §5.1.1 allows 70 characters.
	maxBoundary = 500
	// These bound the bytes that are kept of a token and of a Content-ID.
	maxTokenSize     = 100
	maxContentIDSize = 255
	// quoteLookAhead is how far from a quote afterValue is matched.
	quoteLookAhead = 80
)

var (
	headerComment = regexp.MustCompile(`\([^()]*\)`)
	// afterValue matches what may follow a closing quote. That tells it from a quote inside a file name, which some
	// clients do not escape.
	afterValue = regexp.MustCompile(`^\s*($|[;(,]|[\w*-]+=)`)
)

// params are the parameters of a Content-Type or Content-Disposition, by their lower-case names. mime.ParseMediaType
// rejects too much of what clients send: unquoted spaces and slashes, repeats, and any charset but UTF-8.
type params map[string]string

// token returns what stands before a field's first semicolon, in lower case and without comments or quotes.
func token(s string) string {
	s, _, _ = strings.Cut(headerComment.ReplaceAllString(s, ""), ";")
	return strings.ToLower(truncate(strings.Trim(s, " \t\""), maxTokenSize))
}

// contentID returns a Content-ID without its angle brackets.
func contentID(value string) string {
	return truncate(strings.Trim(value, "<> \t"), maxContentIDSize)
}

// parseParams splits a field into its token and its parameters. Of a repeated parameter, the first value counts.
func parseParams(s string) (string, params) {
	p := params{}
	_, rest, _ := strings.Cut(s, ";")
	for {
		before, after, found := strings.Cut(rest, "=")
		if !found {
			return token(s), p
		}
		name := token(before[strings.LastIndexByte(before, ';')+1:])
		var value string
		value, rest = cutValue(strings.TrimLeft(after, " \t"))
		if _, repeated := p[name]; !repeated {
			p[name] = value
		}
	}
}

// cutValue splits s after the parameter value at its start, which may be quoted.
func cutValue(s string) (value, rest string) {
	if !strings.HasPrefix(s, `"`) {
		value, rest, _ = strings.Cut(s, ";")
		return strings.TrimSpace(value), rest
	}
	var unquoted strings.Builder
	for i := 1; i < len(s); i++ {
		if s[i] == '"' && afterValue.MatchString(s[i+1:min(len(s), i+quoteLookAhead)]) {
			return unquoted.String(), s[i+1:]
		}
		// Other backslashes stay, because Windows clients send whole paths unescaped.
		if strings.HasPrefix(s[i:], `\"`) || strings.HasPrefix(s[i:], `\\`) {
			i++
		}
		unquoted.WriteByte(s[i])
	}
	return unquoted.String(), ""
}

// get returns a parameter as UTF-8, joined and decoded as RFC 2231 says.
func (p params) get(name string) string {
	if value, ok := p[name+"*"]; ok {
		charset, escaped, _ := cutCharset(value)
		return toUTF8(charset, unescape(escaped, '%'))
	}
	charset, joined := p.joinSections(name)
	if len(joined) == 0 {
		return p[name]
	}
	return toUTF8(charset, joined)
}

// joinSections joins the numbered sections of a parameter (RFC 2231 §3, §4.1).
func (p params) joinSections(name string) (charset string, joined []byte) {
	for i := 0; ; i++ {
		section := name + "*" + strconv.Itoa(i)
		escaped, isEscaped := p[section+"*"]
		literal, isLiteral := p[section]
		switch {
		case isEscaped:
			// Only the start of the value names a charset.
			if label, rest, found := cutCharset(escaped); found && len(joined) == 0 {
				charset = label
				escaped = rest
			}
			joined = append(joined, unescape(escaped, '%')...)
		case isLiteral:
			joined = append(joined, literal...)
		case i > 0: // Section 0 may be missing, because some clients count from 1.
			return charset, joined
		}
	}
}

// cutCharset splits a value of the form charset'language'text. Any other value is all text.
func cutCharset(value string) (charset, text string, found bool) {
	parts := strings.SplitN(value, "'", 3)
	if len(parts) < 3 {
		return "", value, false
	}
	return parts[0], parts[2], true
}

// boundary returns a multipart's boundary, or "" if it has no usable one.
func (p params) boundary() string {
	boundary := p.get("boundary")

	// An unquoted value may be followed by a comment.
	word, _, found := strings.Cut(boundary, " (")
	if found && !strings.Contains(word, " ") && strings.HasSuffix(boundary, ")") {
		boundary = word
	}

	boundary = strings.TrimRight(boundary, " \t")
	if len(boundary) > maxBoundary || !utf8.ValidString(boundary) {
		return ""
	}
	return strings.Clone(boundary)
}
