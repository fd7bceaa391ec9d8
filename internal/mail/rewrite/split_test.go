package rewrite

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"cmmail/internal/testenv"
)

// base64Line is the size of a line that inBase64 writes.
const base64Line = 78

// nested returns media inside that many multiparts.
func nested(depth int) string {
	raw := audioPart
	for i := range depth {
		raw = testenv.Multipart(fmt.Sprint("x", i, "x"), raw)
	}
	return raw
}

func TestMediaAtTheDepthLimitIsExtracted(t *testing.T) {
	if len(split(t, nested(maxDepth)).media) != 1 {
		t.Error("the media stayed attached")
	}
}

func TestDamagedMediaIsLeftAlone(t *testing.T) {
	large := inBase64(testenv.WAV(400000, 2))
	const midLine = 300000
	const lineStart = base64Line * 3000
	badEscape := "RIFF=00=00=00=00WAVE" + strings.Repeat("a=\r\n", 2000) + "=ZZ"

	parts := map[string]string{
		"junk halfway":         encodedAudio("base64", large[:midLine]+"*"+large[midLine:]),
		"padding halfway":      encodedAudio("base64", large[:lineStart]+"QQ==\r\n"+large[lineStart:]),
		"footer after base64":  encodedAudio("base64", large+"\r\n-- \r\nSent from a list"),
		"characters lost":      encodedAudio("base64", large[:midLine]+large[midLine+2:]),
		"character gained":     encodedAudio("base64", large[:midLine]+"A"+large[midLine:]),
		"footer of letters":    encodedAudio("base64", large[:lineStart]+"Sent from my iPhone"),
		"cut within a byte":    encodedAudio("base64", large[:lineStart+1]),
		"bad escape":           encodedAudio("quoted-printable", badEscape),
		"uuencode without end": encodedAudio("x-uuencode", uuencode(audio)[:4000]),
		"unknown encoding":     encodedAudio("x-rot13", string(audio)),
	}
	for name, part := range parts {
		if res := split(t, mixed(helloPart, part)); len(res.media) > 0 {
			t.Errorf("%s: media was extracted", name)
		}
	}
}

func TestLeftAlone(t *testing.T) {
	signature := entity("application/pgp-signature", "x")
	tagWithoutAudio := append([]byte("ID3\x03\x00\x00\x00\x00\x00\x01xPK"), audio...)

	messages := map[string]string{
		"signed":                testenv.Multipart("signed", mixed(helloPart, audioPart), signature),
		"signed, then attached": mixed(helloPart, entity("message/rfc822", testenv.Multipart("signed", audioPart))),
		"encrypted":             testenv.Multipart("encrypted", audioPart),
		"inline OpenPGP":        mixed(audioPart, entity("text/plain", "-----BEGIN PGP SIGNED MESSAGE-----\r\nHi")),
		"OpenPGP in later HTML": mixed(helloPart, audioPart, entity("text/html", "<pre>-----BEGIN PGP MESSAGE-----")),
		"delivery report":       testenv.Multipart("report", helloPart, entity("message/rfc822", mixed(audioPart))),
		"no boundary":           strings.Replace(mixed(audioPart), "; boundary=mixed", "", 1),
		"broken header":         "Subject: a\r\nno colon\r\n" + mixed(audioPart),
		"tag without audio":     mixed(helloPart, testenv.Attachment("a.mp3", tagWithoutAudio)),
		"too deep":              nested(maxDepth + 1),
		"too many parts":        mixed(append(slices.Repeat([]string{"x"}, maxParts), audioPart)...),
		"huge part header":      mixed(strings.Repeat("X: y\r\n", 200000) + audioPart),
	}
	for name, raw := range messages {
		if res := split(t, raw); len(res.media) > 0 {
			t.Errorf("%s: media was extracted", name)
		}
	}
}

func TestThoroughSplitSaysWhyMediaMayRemain(t *testing.T) {
	tests := []struct{ raw, want string }{
		{mixed(helloPart, audioPart), ""},
		{testenv.Multipart("signed", helloPart), ""},
		{mixed(entity("video/mp2t", "let x = 1;\r\nlet y = 2;")), ""},
		{testenv.Multipart("signed", audioPart), "it is signed, or a report"},
		{mixed(entity("application/ms-tnef", "x")), "it has a part of type application/ms-tnef"},
		{mixed(entity("audio/x-new", "\x00\x01")), "it has audio or video in a form that this server does not know"},
		{mixed(encodedEntity("message/rfc822", "base64", "*")), "an attached message cannot be read"},
	}
	for _, test := range tests {
		if got := splitWith(t, test.raw, Options{Thorough: true}).original.Withheld; got != test.want {
			t.Errorf("got %q, want %q, for:\n%.300s", got, test.want, test.raw)
		}
	}
}

func TestMayLink(t *testing.T) {
	bodies := map[string]bool{
		"No link to https://example.org/": false,
		"See " + oldURL:                   true,
		"U\x00T\x00F\x00":                 true,
		strings.Repeat("long ", 40000):    true,
	}
	for body, want := range bodies {
		for _, passages := range []bool{false, true} {
			res := splitWith(t, mixed(entity("text/plain", body), helloPart), Options{Links: true, Passages: passages})
			if res.original.MayLink != want {
				t.Errorf("%.40q, with Passages %v: MayLink is not %v", body, passages, want)
			}
		}
	}
}

func TestSmallMediaIsExtractedOnlyForAMarkedPassage(t *testing.T) {
	small := testenv.Attachment("a.wav", testenv.WAV(minSize/2, 1))
	tests := []struct {
		body                  string
		wantMedia, wantMarked int
	}{
		{body: oldURL + "#t=1,2", wantMedia: 1, wantMarked: 1},
		{body: "> " + oldURL + "#t=1,2"},
		{body: oldURL + " and " + oldURL},
	}
	for _, test := range tests {
		res := splitWith(t, mixed(small, entity("text/plain", test.body)), Options{MinSize: minSize, Passages: true})
		got := []int{len(res.media), len(res.original.Marked)}
		if want := []int{test.wantMedia, test.wantMarked}; !slices.Equal(got, want) {
			t.Errorf("%q: media and marked are %v, want %v", test.body, got, want)
		}
	}
}

// Queue entries that an earlier release wrote hold this form.
func TestStoredLayout(t *testing.T) {
	raw := mixed(helloPart, entity("application/smil", "<smil/>"), "Content-ID: <a>\r\n"+audioPart)
	got, err := json.Marshal(split(t, raw).original)
	testenv.Check(t, err)
	want := `{"root":{"kind":"multipart","header":[[0,61]],"parts":[` +
		`{"kind":"plain","lead":[[61,9]],"header":[[70,28]],"body":[[98,5]]},` +
		`{"lead":[[103,11]],"header":[[114,34]],"body":[[148,7]]},` +
		`{"kind":"media","lead":[[155,11]],"header":[[166,145]],` +
		`"media":{"index":0,"size":4959,"width":76,"end":"\r\n"},` +
		`"body":[[311,56]],"encoding":"base64","id":"a","gone":true}],` +
		`"trail":[[367,13]],"boundary":"mixed"},"pieces":[` +
		`{"header":[[114,34]],"body":[[148,7]]},` +
		`{"header":[[70,28]],"body":[[98,5]]},` +
		`{"header":[[166,145]],"media":0}]}`
	if string(got) != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

// The decoder of regular lines is a library's assembly. A foreign byte that it skipped would be missing from bulk.
func TestNoForeignByteIsSwallowed(t *testing.T) {
	body := []byte(inBase64(testenv.WAV(100000, 3)))
	for c := range 256 {
		body[base64Line*1000+9] = byte(c)
		split(t, encodedAudio("base64", string(body)))
	}
}

func TestSkeletonOmitsOrdinaryMedia(t *testing.T) {
	res := split(t, mixed(helloPart, testenv.Attachment("a.wav", testenv.WAV(1<<20, 1))))
	if size := res.skeleton.Size(); size > 500 {
		t.Errorf("the skeleton has %d bytes", size)
	}
}

func TestPartsPastTheLimitArePassedOn(t *testing.T) {
	const fillers = maxParts + 5
	parts := slices.Concat([]string{helloPart, audioPart}, slices.Repeat([]string{"\r\nx"}, fillers))
	base := split(t, mixed(append(parts, "\r\nlast")...)).base
	if !strings.HasSuffix(base, "last\r\n--mixed--\r\n") {
		t.Errorf("the base message ends %q", base[len(base)-40:])
	}
	if got := strings.Count(base, "\r\nx"); got != fillers {
		t.Errorf("the base message has %d of %d parts", got, fillers)
	}
}

func TestFailedReadLeavesNoBlob(t *testing.T) {
	raw := mixed(audioPart, testenv.Attachment("b.wav", testenv.WAV(1<<20, 2)))
	cutOff := io.MultiReader(strings.NewReader(raw[:500000]), iotest.ErrReader(io.ErrUnexpectedEOF))
	message, err := Read(cutOff, 1000)
	testenv.Check(t, err)

	var store blobStore
	_, _, err = message.Split(io.Discard, Options{MaxMedia: 9, NewBlob: store.newBlob})
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v, want the reader's error", err)
	}
	if len(store.blobs) != 2 || store.undiscarded() > 0 {
		t.Errorf("%d of %d blobs are left", store.undiscarded(), len(store.blobs))
	}
}
