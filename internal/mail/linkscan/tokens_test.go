package linkscan

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
)

const (
	secretToken = "lkohnoy3weowqdl7adsdvsnimg"
	secretLink  = "https://media.test/cm/" + secretToken
)

// tokensIn feeds the finder in pieces of one size, and returns what it found, without repeats.
func tokensIn(text string, pieceSize int) []string {
	var tokens []string
	finder := TokenFinder{Found: func(token string) { tokens = append(tokens, token) }}
	for piece := range slices.Chunk([]byte(text), pieceSize) {
		finder.Add(piece)
	}
	finder.Finish()
	return slices.Compact(tokens)
}

func escapeEachByte(format, text string) string {
	var escaped strings.Builder
	for _, c := range []byte(text) {
		fmt.Fprintf(&escaped, format, c)
	}
	return escaped.String()
}

func TestATokenIsFoundHoweverItsLinkIsEscaped(t *testing.T) {
	wrapped := secretLink
	for range 10 {
		wrapped = "https://any.test/?a=1&url=" + url.QueryEscape(wrapped) + "&b=2"
	}
	for name, text := range map[string]string{
		"bare":                  secretLink,
		"without a scheme":      "media.test/cm/" + secretToken + "/original",
		"in upper case":         strings.ToUpper(secretLink),
		"after another folder":  "https://media.test/cm/cm/" + secretToken,
		"before a word":         secretLink + "and",
		"after a rule":          strings.Repeat("=", 1000) + url.QueryEscape(secretLink),
		"in ten wrappers":       wrapped,
		"Proofpoint 2":          "https://urldefense.proofpoint.com/v2/url?u=https-3A__media.test_cm_" + secretToken,
		"Proofpoint 2, outside": strings.ReplaceAll(url.QueryEscape(url.QueryEscape(secretLink)), "%", "-"),
		"Proofpoint 3, outside": strings.ReplaceAll(url.QueryEscape(secretLink), "%", "*"),
		"decimal entities":      escapeEachByte("&#%d;", secretLink),
		"without semicolons":    escapeEachByte("&#%d", secretLink),
		"hex entities":          escapeEachByte("&amp;#x%x;", secretLink),
		"named entities":        strings.ReplaceAll(secretLink, "/", "&sol;"),
		"quoted-printable":      escapeEachByte("=%02X", escapeEachByte("=%02X", secretLink)),
		"JSON":                  strings.ReplaceAll(secretLink, "/", `\/`),
		"UTF-16":                escapeEachByte("%c\x00", url.QueryEscape(secretLink)),
		"cut after a fraction":  "> in 1/2 <https://media.test/cm\r\n> /" + secretToken + ">",
		"cut after a slash":     "> https://a.test/ <https://media.test/c\r\n> m/" + secretToken + ">",
		"in narrow lines":       escapeEachByte("%c \r\n> ", secretLink),
		"in narrow HTML lines":  escapeEachByte("%c<br>&gt; ", secretLink),
		"in an attribute":       `see/<a href="` + secretLink + `">this</a>`,
	} {
		for _, pieceSize := range []int{1, 1 << 20} {
			if got := tokensIn(text, pieceSize); !slices.Equal(got, []string{secretToken}) {
				t.Errorf("%s: got %q", name, got)
			}
		}
	}
}

func TestATokenIsFoundWhereverItsLinkIsCut(t *testing.T) {
	lineBreaks := []string{"\r\n", " \r\n> > ", "=\r\n", "= \n", "\r\n\t"}
	markup := []string{
		"<wbr>", "<br />&gt; ", `</span><span class="a">`, "<!-- -->", "&shy;", " ", "\u200b", "!\r\n ",
	}
	for link, cuts := range map[string][]string{
		secretLink:                  slices.Concat(lineBreaks, markup),
		url.QueryEscape(secretLink): lineBreaks,
	} {
		for _, cut := range cuts {
			for i := range link {
				text := "<" + link[:i] + cut + link[i:] + ">"
				if got := tokensIn(text, 7); !slices.Equal(got, []string{secretToken}) {
					t.Errorf("%q: got %q", text, got)
				}
			}
		}
	}
}

// Each finding costs a look-up, and delays the mail while the store is down.
func TestOrdinaryTextHasNoTokens(t *testing.T) {
	for _, text := range []string{
		"https://shop.test/cm/a-long-article-about-nothing-in-particular",
		"https://shop.test/acm/" + secretToken,
		"https://shop.test/cm/board/" + secretToken,
		"use height_cm_max when the other value is missing or zero",
		"https://shop.test/cm/offer\r\n\r\nthanks and see you all on the next day",
		"QUJD/cm/aGVsbGgVwbyBkZXIgVmVsdCBoaWVy",
		secretLink[:len(secretLink)-1] + ".",
	} {
		if got := tokensIn(text, 5); got != nil {
			t.Errorf("%q: got %q", text, got)
		}
	}
}
