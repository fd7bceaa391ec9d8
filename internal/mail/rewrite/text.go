package rewrite

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/emersion/go-message/charset"
	"golang.org/x/text/encoding/htmlindex"
	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var codePages = map[string]string{"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5"}

// charsetReader converts to UTF-8. It reads labels as mail clients and browsers
// do, so that "iso-8859-1" includes the quotes and the euro sign of Windows.
func charsetReader(label string, r io.Reader) (io.Reader, error) {
	if enc, err := htmlindex.Get(cmp.Or(codePages[strings.ToLower(label)], label)); err == nil {
		return transform.NewReader(r, xunicode.BOMOverride(enc.NewDecoder())), nil
	}
	return charset.Reader(label, r)
}

// toUTF8 converts header text. With no usable label it takes the likeliest one.
func toUTF8(label string, b []byte) string {
	guess := "windows-1252"
	switch {
	case bytes.Contains(b, []byte("\x1b$")):
		guess = "iso-2022-jp"
	case utf8.Valid(b):
		guess = "utf-8"
	}
	for _, label := range []string{label, guess} {
		if label == "" {
			continue
		}
		if r, err := charsetReader(label, bytes.NewReader(b)); err == nil {
			if text, err := io.ReadAll(r); err == nil {
				return string(text)
			}
		}
	}
	return strings.ToValidUTF8(string(b), "\uFFFD")
}

var encodedWord = regexp.MustCompile(`=\?([^?*\s]+)[^?\s]*\?([bBqQ])\?([^?]*)\?=`)

// decodeWords decodes RFC 2047. Unlike mime.WordDecoder it takes missing padding,
// and a character that is split over two words.
func decodeWords(s string) string {
	var out strings.Builder
	var label string
	var pending []byte
	flush := func() {
		out.WriteString(toUTF8(label, pending))
		label, pending = "", nil
	}
	for {
		m := encodedWord.FindStringSubmatchIndex(s)
		if m == nil {
			flush()
			return out.String() + toUTF8("", []byte(s))
		}
		before, wordLabel, text := s[:m[0]], s[m[2]:m[3]], s[m[6]:m[7]]
		if label == "" || strings.TrimSpace(before) != "" {
			flush()
			out.WriteString(toUTF8("", []byte(before)))
		} else if !strings.EqualFold(label, wordLabel) {
			flush()
		}
		label = wordLabel
		if strings.EqualFold(s[m[4]:m[5]], "q") {
			pending = append(pending, unescape(strings.ReplaceAll(text, "_", " "), '=')...)
		} else {
			// What decodes before any damage is better than nothing.
			pending, _ = base64.RawStdEncoding.AppendDecode(pending, []byte(strings.Trim(text, "= ")))
		}
		s = s[m[1]:]
	}
}

// unescape decodes pairs of hex digits after mark, and keeps any other mark.
func unescape(s string, mark byte) []byte {
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] == mark && i+2 < len(s) {
			if b, err := hex.DecodeString(s[i+1 : i+3]); err == nil {
				out, i = append(out, b...), i+2
				continue
			}
		}
		out = append(out, s[i])
	}
	return out
}

// printable removes what could break a line, drive a terminal, or make "evil.exe"
// read as "exe.live".
func printable(s string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		switch {
		case unicode.IsControl(r) || r == '\u2028' || r == '\u2029':
			return ' '
		case unicode.Is(unicode.Bidi_Control, r):
			return -1
		}
		return r
	}, s))
}

// clip copies at most n bytes of s, ending between characters.
func clip(s string, n int) string {
	if len(s) > n {
		s = strings.ToValidUTF8(s[:n], "")
	}
	return strings.Clone(s)
}
