package rewrite

import (
	"path"
	"regexp"
	"strings"
	"unicode"
)

// These sizes are in bytes.
const (
	maxCleanText = 500
	// maxName is the longest file name that common file systems take.
	maxName = 255
	// maxExtension is how much of its extension a shortened name keeps.
	maxExtension = 16
)

// startsWithFolders matches a name that is a path. A slash elsewhere is text, as in "AC/DC live.mp3".
var startsWithFolders = regexp.MustCompile(`^([A-Za-z]:|\.{0,2})[/\\]|[/\\]\.\.[/\\]`)

// CleanText makes untrusted text fit to show: UTF-8, on one line, and short.
func CleanText(text string) string {
	return truncate(printable(strings.ToValidUTF8(text, "?")), maxCleanText)
}

// CleanName makes an untrusted file name safe to show and to save under. The result may be empty.
func CleanName(name string) string {
	name = printable(strings.ToValidUTF8(name, "?"))
	if startsWithFolders.MatchString(name) {
		name = name[strings.LastIndexAny(name, `/\`)+1:]
	}
	if len(name) > maxName {
		extension := truncate(path.Ext(name), maxExtension)
		name = truncate(name, maxName-len(extension)) + extension
	}
	if strings.Trim(name, ". ") == "" {
		return ""
	}
	return name
}

// fileName returns the name that a part's header gives it, as [CleanName] leaves it.
func fileName(h *Header) string {
	_, disposition := parseParams(h.Get("Content-Disposition"))
	name := disposition.get("filename")
	if name == "" {
		_, contentType := parseParams(h.Get("Content-Type"))
		name = contentType.get("name")
	}
	// Encoded words are illegal in parameters, but most clients use them there.
	return CleanName(decodeWords(name))
}

// printable removes the characters that could break a line, control a terminal, or reverse the direction of text so
// that "evil.exe" reads as "exe.live".
func printable(s string) string {
	const (
		lineSeparator      = '\u2028'
		paragraphSeparator = '\u2029'
	)
	mapped := strings.Map(func(r rune) rune {
		switch {
		case unicode.IsControl(r) || r == lineSeparator || r == paragraphSeparator:
			return ' '
		case unicode.Is(unicode.Bidi_Control, r):
			return -1
		default:
			return r
		}
	}, s)
	return strings.TrimSpace(mapped)
}

// truncate returns at most n bytes of s, ending between characters. The result is a copy, so that it does not hold a
// large s in memory.
func truncate(s string, n int) string {
	if len(s) > n {
		s = strings.ToValidUTF8(s[:n], "")
	}
	return strings.Clone(s)
}
