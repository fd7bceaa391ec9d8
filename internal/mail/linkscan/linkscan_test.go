package linkscan

import (
	"fmt"
	"math"
	"net/url"
	"strings"
	"testing"
)

const (
	token = "lkohnoy3weowqdl7adsdvsnimg"
	plain = "https://media.example.org/cm/" + token

	safeLinks = "https://nam12.safelinks.protection.outlook.com/?url="
	google    = "https://www.google.com/url?q="
)

// In each text, « and » stand around the link match. want is that match as describe writes it.
var findTests = []struct{ text, want string }{
	// What stands around a link is not part of it.
	{"«" + plain + "».", plain},
	{"(«" + plain + "»)\r\nNext", plain},
	{`<a href="«` + plain + `»">x</a>`, plain},
	{"«" + plain + "»/original", plain},
	{"https://example.org/\n«" + plain + "»", plain},
	{"https://desk.test/ticket?id=7&ref=«" + plain + "»&note=x", plain},

	// Other spellings, and URLs that are not links.
	{"«HTTPS://media.example.org/cm/" + token + "»", plain},
	{"«http://[::1]:8080/a/b/cm/" + token + "»", "http://[::1]:8080/a/b/cm/" + token},
	{"https://media.example.org/cm/short and https://media.example.org/cm/board/" + token, ""},
	{"https://user@media.example.org/cm/" + token, ""},

	// Line breaks.
	{"> «" + plain[:40] + "\r\n> " + plain[40:] + "»\n", plain + " quoted"},
	{"«" + plain[:20] + " \n" + plain[20:52] + "\n" + plain[52:] + "»\nThanks", plain},
	{"«" + plain[:35] + "<wbr>" + plain[35:] + "»</a>", plain},
	{"«" + plain[:51] + "»\r\nRegards", plain[:51]}, // another system's shorter token

	// Passages.
	{"«" + plain + "#t=25,42».", plain + " 25-42"},
	{"«" + plain + "#t=npt:1:05,1:10.5»", plain + " 65-70.5"},
	{"«" + plain + "#t=2\n5,42»", plain + " 25-42"},
	{"«" + plain + "#t=42,25»", plain},

	// Wrappers.
	{
		"«" + safeLinks + url.QueryEscape(plain+"#t=1,2") + "&amp;da\r\nta=05%7C&amp;reserved=0»\r\nBob",
		plain + " 1-2",
	},
	{"«https://urldefense.proofpoint.com/v2/url?u=https-3A__media.example.org_cm_" + token + "&d=DwMF&c=x-y&e=»", plain},
	{
		"<«https://urldefense.com/v3/__https:/media.example.org/cm/" + token + "*t=25,42__;Iw!!Ab-c!d_e$»>",
		plain + " 25-42",
	},
	{"«" + google + url.QueryEscape(safeLinks+url.QueryEscape(plain)) + "»", plain},

	// Quotes.
	{"<blockquote>a</blockquote>«" + plain + "»", plain},
	{"<blockquote type=cite>«" + plain + "»", plain + " quoted"},
	{"Yes\r\n\r\nVon: Carol\r\nGesendet: Montag\r\nAn: Bob\r\n\r\n«" + plain + "»", plain + " quoted"},
}

var markRemover = strings.NewReplacer("«", "", "»", "")

func describe(m Match) string {
	description := m.URL
	if m.End > 0 {
		description += fmt.Sprintf(" %v-%v", m.Begin, m.End)
	}
	if m.Quoted {
		description += " quoted"
	}
	return description
}

func TestFind(t *testing.T) {
	for _, test := range findTests {
		text := markRemover.Replace(test.text)
		got := ""
		marked := text
		for _, m := range Find([]byte(text)) {
			got += describe(m)
			marked = text[:m.From] + "«" + text[m.From:m.To] + "»" + text[m.To:]
		}
		if got != test.want || marked != test.text {
			t.Errorf("got %q in %q\nwant %q in %q", got, marked, test.want, test.text)
		}
	}
}

func TestOnlyDecoysExhaustTheSearch(t *testing.T) {
	longURL := "https://shop.test/?a=" + strings.Repeat(strings.Repeat("x", 70)+"\r\n", 20) + "\r\n"
	// Each filler is repeated before one link. The number is how many links are then found.
	tests := map[string]int{
		longURL:           1,
		"<http://a.test>": 1,
		"http://":         0,
		google:            0,
	}
	for filler, want := range tests {
		text := strings.Repeat(filler, 10_000/len(filler)) + " " + plain
		if got := Find([]byte(text)); len(got) != want {
			t.Errorf("after %.30q: got %v, want %d matches", filler, got, want)
		}
	}
}

func FuzzFind(f *testing.F) {
	for _, test := range findTests {
		f.Add([]byte(markRemover.Replace(test.text)))
	}
	f.Add([]byte(plain + "#t=1," + strings.Repeat("9", 400)))
	f.Fuzz(func(t *testing.T, text []byte) {
		previousEnd := 0
		for _, m := range Find(text) {
			if m.From < previousEnd || m.To <= m.From || m.To > len(text) {
				t.Errorf("wrong offsets: %+v", m)
			}
			if m.Begin < 0 || math.IsInf(m.End, 0) {
				t.Errorf("wrong passage: %+v", m)
			}
			if strings.ContainsAny(m.URL, " \r\n\"<>?#@") {
				t.Errorf("wrong URL: %+v", m)
			}
			previousEnd = m.To
		}
	})
}

func BenchmarkFindAmongDecoys(b *testing.B) {
	fillers := map[string]string{
		"schemes":  "http://",
		"lines":    "http://a/http://a/http://a/http://a/http://a/\nx",
		"wrappers": google,
		"ordinary": "<a href=\"https://example.org/news?id=1234567890\">Some words about it</a>\n",
	}
	for name, filler := range fillers {
		text := []byte(strings.Repeat(filler, 64<<10/len(filler)))
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				Find(text)
			}
		})
	}
}
