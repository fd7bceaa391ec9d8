package rewrite

import (
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"cmmail/internal/media/sniff"
)

// params are the parameters of a Content-Type or Content-Disposition, by their
// lower-case names. mime.ParseMediaType rejects too much of what clients send:
// unquoted spaces and slashes, repeats, and any charset but UTF-8.
type params map[string]string

var comment = regexp.MustCompile(`\([^()]*\)`)

// token returns a field's first word in lower case, without comments or quotes.
func token(s string) string {
	s, _, _ = strings.Cut(comment.ReplaceAllString(s, ""), ";")
	return strings.ToLower(clip(strings.Trim(s, " \t\""), 100))
}

// parseParams splits a field into its lower-case value and its parameters.
func parseParams(s string) (string, params) {
	p := params{}
	_, rest, _ := strings.Cut(s, ";")
	for {
		name, after, found := strings.Cut(rest, "=")
		if !found {
			return token(s), p
		}
		name = token(name[strings.LastIndexByte(name, ';')+1:])
		var value string
		value, rest = cutValue(strings.TrimLeft(after, " \t"))
		if _, repeated := p[name]; !repeated {
			p[name] = value
		}
	}
}

// afterValue tells a closing quote from one in a name that the client did not escape.
var afterValue = regexp.MustCompile(`^\s*($|[;(,]|[\w*-]+=)`)

func cutValue(s string) (value, rest string) {
	if !strings.HasPrefix(s, `"`) {
		value, rest, _ = strings.Cut(s, ";")
		return strings.TrimSpace(value), rest
	}
	var b strings.Builder
	for i := 1; i < len(s); i++ {
		switch {
		case s[i] == '"' && afterValue.MatchString(s[i+1:min(len(s), i+80)]):
			return b.String(), s[i+1:]
		// Other backslashes stay: Windows clients send whole paths unescaped.
		case s[i] == '\\' && i+1 < len(s) && (s[i+1] == '"' || s[i+1] == '\\'):
			i++
		}
		b.WriteByte(s[i])
	}
	return b.String(), ""
}

// get returns a parameter as UTF-8, joined and decoded as RFC 2231 says.
func (p params) get(name string) string {
	var joined []byte
	var charset string
	extended := func(value string, first bool) {
		if parts := strings.SplitN(value, "'", 3); first && len(parts) == 3 {
			charset, value = parts[0], parts[2]
		}
		joined = append(joined, unescape(value, '%')...)
	}
	if value, ok := p[name+"*"]; ok {
		extended(value, true)
		return toUTF8(charset, joined)
	}
	for i := 0; ; i++ {
		section := name + "*" + strconv.Itoa(i)
		if value, ok := p[section+"*"]; ok {
			extended(value, len(joined) == 0)
		} else if value, ok := p[section]; ok {
			joined = append(joined, value...)
		} else if i > 0 { // some clients count from 1
			break
		}
	}
	if len(joined) == 0 {
		return p[name]
	}
	return toUTF8(charset, joined)
}

// boundary returns a multipart's boundary, or "" if it has no usable one.
func (p params) boundary() string {
	b := p.get("boundary")
	if before, _, found := strings.Cut(b, " ("); found && !strings.Contains(before, " ") && strings.HasSuffix(b, ")") {
		b = before // a comment after an unquoted value
	}
	if b = strings.TrimRight(b, " \t"); len(b) > maxBoundary || !utf8.ValidString(b) {
		return ""
	}
	return strings.Clone(b)
}

// maxName is the longest file name, in bytes, that common file systems take.
const maxName = 255

// fileName returns the name that a part's header gives it, safe to show and to
// save under, or "".
func fileName(h *Header) string {
	_, disposition := parseParams(h.Get("Content-Disposition"))
	_, contentType := parseParams(h.Get("Content-Type"))
	name := disposition.get("filename")
	if name == "" {
		name = contentType.get("name")
	}
	// Encoded words are illegal in parameters, and most clients use them there.
	return CleanName(decodeWords(name))
}

// CleanName makes a stranger's file name safe to show and to save under. It may come back empty.
func CleanName(name string) string {
	name = printable(strings.ToValidUTF8(name, "?"))
	if isPath.MatchString(name) {
		name = name[strings.LastIndexAny(name, `/\`)+1:]
	}
	if len(name) > maxName {
		ext := clip(path.Ext(name), 16)
		name = clip(name, maxName-len(ext)) + ext
	}
	if strings.Trim(name, ". ") == "" {
		return ""
	}
	return name
}

// isPath matches a name that opens with folders. A slash elsewhere is text, as
// in "AC/DC live.mp3".
var isPath = regexp.MustCompile(`^([A-Za-z]:|\.{0,2})[/\\]|[/\\]\.\.[/\\]`)

// nameOr gives media that came without a name one that programs will open.
func nameOr(name string, format sniff.Format) string {
	if name != "" {
		return name
	}
	return path.Dir(format.Type) + format.Ext
}

func contentID(value string) string {
	return clip(strings.Trim(value, "<> \t"), maxName)
}
