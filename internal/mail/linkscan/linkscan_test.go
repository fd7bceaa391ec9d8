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
)

// In each text, «» stand around the mention.
var texts = map[string]string{
	"«" + plain + "».":                                                        plain,
	"(«" + plain + "»)\r\nNext":                                               plain,
	`<a href="«` + plain + `»">x</a>`:                                         plain,
	"«" + plain + "»/original":                                                plain,
	"«HTTPS://media.example.org/cm/" + token + "»":                            plain,
	"«http://[::1]:8080/a/b/cm/" + token + "»":                                "http://[::1]:8080/a/b/cm/" + token,
	"> «" + plain[:40] + "\r\n> " + plain[40:] + "»\n":                        plain + " quoted",
	"«" + plain[:20] + " \n" + plain[20:52] + "\n" + plain[52:] + "»\nThanks": plain,
	"«" + plain[:35] + "<wbr>" + plain[35:] + "»</a>":                         plain,
	"«" + plain[:51] + "»\r\nRegards":                                         plain[:51], // another system's shorter token
	"https://example.org/\n«" + plain + "»":                                   plain,
	"«" + plain + "#t=25,42».":                                                plain + " 25-42",
	"«" + plain + "#t=npt:1:05,1:10.5»":                                       plain + " 65-70.5",
	"«" + plain + "#t=2\n5,42»":                                               plain + " 25-42",
	"«" + plain + "#t=42,25»":                                                 plain,
	"«https://nam12.safelinks.protection.outlook.com/?url=" + url.QueryEscape(plain+"#t=1,2") + "&amp;da\r\nta=05%7C&amp;reserved=0»\r\nBob": plain + " 1-2",
	"«https://urldefense.proofpoint.com/v2/url?u=https-3A__media.example.org_cm_" + token + "&d=DwMF&c=x-y&e=»":                              plain,
	"<«https://urldefense.com/v3/__https:/media.example.org/cm/" + token + "*t=25,42__;Iw!!Ab-c!d_e$»>":                                      plain + " 25-42",
	"«https://www.google.com/url?q=" + url.QueryEscape("https://eu.safelinks.protection.outlook.com/?url="+url.QueryEscape(plain)) + "»":     plain,
	"https://media.example.org/cm/short and https://media.example.org/cm/board/" + token:                                                     "",
	"https://desk.test/ticket?id=7&ref=«" + plain + "»&note=x":                                                                               plain,
	"<blockquote>a</blockquote>«" + plain + "»":                                                                                              plain,
	"<blockquote type=cite>«" + plain + "»":                                                                                                  plain + " quoted",
	"Yes\r\n\r\nVon: Carol\r\nGesendet: Montag\r\nAn: Bob\r\n\r\n«" + plain + "»":                                                            plain + " quoted",
	"https://user@media.example.org/cm/" + token:                                                                                             "",
}

func unmarked(text string) string { return strings.NewReplacer("«", "", "»", "").Replace(text) }

func TestFind(t *testing.T) {
	for marked, want := range texts {
		text, got := unmarked(marked), ""
		shown := text
		for _, m := range Find([]byte(text)) {
			got, shown = got+m.URL, text[:m.From]+"«"+text[m.From:m.To]+"»"+text[m.To:]
			if m.End > 0 {
				got += fmt.Sprintf(" %v-%v", m.Begin, m.End)
			}
			if m.Quoted {
				got += " quoted"
			}
		}
		if got != want || shown != marked {
			t.Errorf("got %q in %q\nwant %q in %q", got, shown, want, marked)
		}
	}
}

func TestOnlyDecoysExhaustTheSearch(t *testing.T) {
	long := "https://shop.test/?a=" + strings.Repeat(strings.Repeat("x", 70)+"\r\n", 20) + "\r\n"
	for unit, want := range map[string]int{long: 1, "<http://a.test>": 1, "http://": 0, "https://www.google.com/url?q=": 0} {
		if got := Find([]byte(strings.Repeat(unit, 10_000/len(unit)) + " " + plain)); len(got) != want {
			t.Errorf("after %.30q: %v", unit, got)
		}
	}
}

func FuzzFind(f *testing.F) {
	for marked := range texts {
		f.Add([]byte(unmarked(marked)))
	}
	f.Add([]byte(plain + "#t=1," + strings.Repeat("9", 400)))
	f.Fuzz(func(t *testing.T, text []byte) {
		end := 0
		for _, m := range Find(text) {
			if m.From < end || m.To <= m.From || m.To > len(text) || m.Begin < 0 || math.IsInf(m.End, 0) || strings.ContainsAny(m.URL, " \r\n\"<>?#@") {
				t.Errorf("%+v", m)
			}
			end = m.To
		}
	})
}

func BenchmarkFindAmongDecoys(b *testing.B) {
	for name, unit := range map[string]string{
		"schemes":  "http://",
		"lines":    "http://a/http://a/http://a/http://a/http://a/\nx",
		"wrappers": "https://www.google.com/url?q=",
		"ordinary": "<a href=\"https://example.org/news?id=1234567890\">Some words about it</a>\n",
	} {
		text := []byte(strings.Repeat(unit, 64<<10/len(unit)))
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				Find(text)
			}
		})
	}
}
