package rewrite

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/emersion/go-message/charset"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// codePages gives the standard labels of some Windows code pages.
var codePages = map[string]string{"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5"}

// wideCharset matches the labels of charsets without characters of one byte. Phones have many names for those.
var wideCharset = regexp.MustCompile(`utf-?(16|32)|ucs-?[24]|^(cs)?unicode(fffe|feff)?$|^iso-10646`)

// encodedWord matches a word of RFC 2047. Its groups are the charset, the encoding and the text.
var encodedWord = regexp.MustCompile(`=\?([^?*\s]+)[^?\s]*\?([bBqQ])\?([^?]*)\?=`)

func isUTF8(label string) bool {
	return label == "utf-8" || label == "utf8"
}

// redefinesASCII reports whether ASCII bytes can mean something else in a charset.
func redefinesASCII(label string) bool {
	return wideCharset.MatchString(label) ||
		strings.Contains(label, "iso-2022") ||
		strings.HasPrefix(label, "csiso2022") ||
		strings.HasPrefix(label, "hz-")
}

// charsetReader converts r to UTF-8. It reads labels as mail clients and browsers do, so that "iso-8859-1" includes
// the quotes and the euro sign of Windows.
func charsetReader(label string, r io.Reader) (io.Reader, error) {
	enc, err := htmlindex.Get(cmp.Or(codePages[strings.ToLower(label)], label))
	if err != nil {
		return charset.Reader(label, r)
	}
	return transform.NewReader(r, unicode.BOMOverride(enc.NewDecoder())), nil
}

// toUTF8 converts a short text. If the label is empty or unusable, it guesses the charset.
func toUTF8(label string, b []byte) string {
	if text, ok := tryCharset(label, b); ok {
		return text
	}
	if text, ok := tryCharset(guessCharset(b), b); ok {
		return text
	}
	return strings.ToValidUTF8(string(b), "\uFFFD")
}

func tryCharset(label string, b []byte) (string, bool) {
	if label == "" {
		return "", false
	}
	r, err := charsetReader(label, bytes.NewReader(b))
	if err != nil {
		return "", false
	}
	text, err := io.ReadAll(r)
	if err != nil {
		return "", false
	}
	return string(text), true
}

func guessCharset(b []byte) string {
	switch {
	case bytes.Contains(b, []byte("\x1b$")):
		return "iso-2022-jp"
	case utf8.Valid(b):
		return "utf-8"
	default:
		return "windows-1252"
	}
}

// decodeWords decodes the encoded words of RFC 2047. Unlike mime.WordDecoder, it accepts missing padding, and a
// character that is split over two words.
func decodeWords(s string) string {
	var out strings.Builder

	// Adjacent words in one charset are collected, and converted together.
	var label string
	var pending []byte
	flush := func() {
		out.WriteString(toUTF8(label, pending))
		pending = nil
	}

	for {
		match := encodedWord.FindStringSubmatchIndex(s)
		if match == nil {
			flush()
			return out.String() + toUTF8("", []byte(s))
		}
		before := s[:match[0]]
		wordLabel := s[match[2]:match[3]]
		wordEncoding := s[match[4]:match[5]]
		wordText := s[match[6]:match[7]]
		s = s[match[1]:]

		// White space between two words is dropped.
		followsWord := label != "" && strings.TrimSpace(before) == ""
		if !followsWord {
			flush()
			out.WriteString(toUTF8("", []byte(before)))
		} else if !strings.EqualFold(label, wordLabel) {
			flush()
		}
		label = wordLabel
		pending = appendWord(pending, wordEncoding, wordText)
	}
}

// appendWord appends the bytes of an encoded word, whose encoding is "Q" or "B".
func appendWord(dst []byte, wordEncoding, text string) []byte {
	if strings.EqualFold(wordEncoding, "q") {
		return append(dst, unescape(strings.ReplaceAll(text, "_", " "), '=')...)
	}
	// What decodes before any damage is better than nothing.
	dst, _ = base64.RawStdEncoding.AppendDecode(dst, []byte(strings.Trim(text, "= ")))
	return dst
}

// unescape decodes each mark that is followed by two hex digits, and keeps any other mark.
func unescape(s string, mark byte) []byte {
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] != mark || i+2 >= len(s) {
			out = append(out, s[i])
			continue
		}
		decoded, err := hex.DecodeString(s[i+1 : i+3])
		if err != nil {
			out = append(out, mark)
			continue
		}
		out = append(out, decoded...)
		i += 2
	}
	return out
}
