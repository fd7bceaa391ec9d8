package rewrite

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"mime/quotedprintable"
	"net/url"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

const (
	secretToken = "lkohnoy3weowqdl7adsdvsnimg"
	secretLink  = "https://media.test/cm/" + secretToken
)

func inQuotedPrintable(text string) string {
	var encoded strings.Builder
	w := quotedprintable.NewWriter(&encoded)
	io.WriteString(w, text)
	w.Close()
	return encoded.String()
}

func inLinesOf(width int, text string) string {
	return string(bytes.Join(slices.Collect(slices.Chunk([]byte(text), width)), []byte("\r\n")))
}

func base64Entity(contentType, content string) string {
	return encodedEntity(contentType, "base64", inBase64([]byte(content)))
}

// hidingPlaces returns messages that have text where a parser might not look.
func hidingPlaces(text string) map[string]string {
	part := base64Entity("text/plain", text)
	unwrapped := base64.StdEncoding.EncodeToString([]byte(text))
	inText := func(body string) string { return encodedEntity("text/plain", "base64", body) }
	asUTF16 := strings.Join(strings.Split(text, ""), "\x00")
	afterFourLines := inBase64([]byte(strings.Repeat("x", 4*57) + text))

	deep := part
	for level := range maxDepth + 5 {
		deep = testenv.Multipart(fmt.Sprintf("level%dx", level), deep)
	}
	encodedOften := part
	for range maxEncodedDepth + 2 {
		encodedOften = base64Entity("message/rfc822", encodedOften)
	}
	return map[string]string{
		"base64":             part,
		"quoted-printable":   encodedEntity("text/html", "quoted-printable", inQuotedPrintable(text)),
		"uuencode":           encodedEntity("text/plain", "x-uuencode", uuencode([]byte(text))),
		"unknown encoding":   encodedEntity("text/plain", "x-base64", inBase64([]byte(text))),
		"one line":           inText(unwrapped),
		"odd lines":          inText(inLinesOf(73, unwrapped)),
		"stray characters":   inText(unwrapped[:9] + "*!" + unwrapped[9:]),
		"a lost character":   inText(afterFourLines[:200] + afterFourLines[201:]),
		"after padding":      inText("eA==\r\n" + unwrapped),
		"no empty line":      mixed("Content-Transfer-Encoding: base64\r\n" + unwrapped),
		"UTF-16":             base64Entity("text/plain; charset=utf-16", asUTF16),
		"unknown charset":    base64Entity("text/plain; charset=x-none", text),
		"attachment":         mixed(helloPart, testenv.Attachment("notes.bin", []byte(text))),
		"starts like media":  mixed(testenv.Attachment("a.wav", append(testenv.WAV(minSize/2, 1), text...))),
		"after media":        mixed(testenv.Attachment("a.wav", testenv.WAV(9000, 1)), part),
		"signed":             testenv.Multipart("signed", part, helloPart),
		"epilogue":           mixed(helloPart) + text,
		"no boundary":        entity("multipart/mixed", "--x\r\n"+part),
		"broken header":      "not a field\r\n" + part,
		"nested deeply":      deep,
		"encoded often":      encodedOften,
		"in an encoded mail": encodedEntity("message/rfc822", "quoted-printable", inQuotedPrintable(part)),
		"B words":            entity("message/rfc822", "Subject: "+mime.BEncoding.Encode("utf-8", "é"+text)+"\r\n\r\n"),
		"Q words":            "Subject: " + mime.QEncoding.Encode("utf-8", "é"+text) + "\r\n\r\n",
	}
}

func tokensOf(t *testing.T, raw string) []string {
	t.Helper()
	message, err := Read(strings.NewReader(raw), 1<<20)
	testenv.Check(t, err)
	var tokens []string
	_, _, err = message.Split(io.Discard, Options{
		MinSize:  5000,
		MaxMedia: 10,
		Passages: true,
		NewBlob:  new(blobStore).newBlob,
		OnToken:  func(token string) { tokens = append(tokens, token) },
	})
	testenv.Check(t, err)
	return slices.Compact(tokens)
}

func TestTokensAreFoundInAnyPartAndEncoding(t *testing.T) {
	// The offsets move the link across the ends of lines, and across the cut in a long line.
	for _, offset := range []int{0, 1, 2, 20, 30, 40, 50, 60, 2500, maxSearchLine*3/4 - 30} {
		for name, raw := range hidingPlaces(strings.Repeat("x", offset) + " " + secretLink + " ") {
			if got := tokensOf(t, raw); !slices.Equal(got, []string{secretToken}) {
				t.Errorf("%s, at %d: got %q", name, offset, got)
			}
		}
	}
}

func TestTokensAreFoundPastEveryLimit(t *testing.T) {
	part := base64Entity("text/plain", secretLink)
	for name, raw := range map[string]string{
		"size":   base64Entity("text/plain", strings.Repeat("Some words. ", maxSearched/10)+secretLink),
		"parts":  mixed(append(slices.Repeat([]string{"x"}, maxParts), part)...),
		"header": mixed("X: " + strings.Repeat("y", maxPartHeader) + "\r\n" + part),
		"work":   entity("text/plain", strings.Repeat("http://", 10_000)+" "+secretLink),
	} {
		if got := tokensOf(t, raw); !slices.Equal(got, []string{secretToken}) {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestNothingBeforeALinkHidesIt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := strings.Split("=,%,&,#,-,*,/,_,<,>,cm,2F,25,3D,amp,;,4,a,\r\n, ,\x00,begin ,M,=?,?=,\\,\"", ",")
	for range 2000 {
		var junk strings.Builder
		for range random.IntN(40) {
			junk.WriteString(pieces[random.IntN(len(pieces))])
		}
		text := junk.String() + url.QueryEscape(secretLink) + junk.String()
		for _, raw := range []string{text, junk.String() + "\r\n" + base64Entity("text/plain", text)} {
			found := false
			err := FindTokens(strings.NewReader(raw), func(token string) { found = found || token == secretToken })
			if err != nil || !found {
				t.Fatalf("%q: got %v, and no token", raw, err)
			}
		}
	}
}

func TestOnlyFieldsThatStayOutsideAreExposed(t *testing.T) {
	for field, want := range map[string]bool{
		"Subject: " + secretLink:                     true,
		"X-Any: see\r\n " + secretLink:               true,
		"not a field, " + secretToken:                false,
		"not a field, /cm/" + secretToken:            true,
		"Link-Expiration: <" + secretLink + "> soon": false,
		"Content-Description: " + secretLink:         false,
	} {
		h := parseHeader(field + "\r\n\r\n")
		exposed := false
		h.FindExposedTokens(func(string) { exposed = true })
		if exposed != want || h.String() != field+"\r\n\r\n" {
			t.Errorf("%q: exposed is %t, and the header is %q", field, exposed, h)
		}
	}
}

// BenchmarkSearch shows how fast mail without media is searched for tokens.
func BenchmarkSearch(b *testing.B) {
	document := make([]byte, 4<<20)
	rand.NewChaCha8([32]byte{}).Read(document)
	item := `<p><a href="https://shop.test/item?id=12&amp;from=news">An offer - see it today</a></p>` + "\r\n"
	for name, raw := range map[string]string{
		"attachment": base64Entity("application/pdf", "%PDF"+string(document)),
		"HTML":       encodedEntity("text/html", "quoted-printable", inQuotedPrintable(strings.Repeat(item, 50_000))),
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(raw)))
			for b.Loop() {
				testenv.Check(b, FindTokens(strings.NewReader(raw), func(string) { b.Error("a token was found") }))
			}
		})
	}
}
