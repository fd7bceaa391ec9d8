package rewrite

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"cmmail/internal/testenv"
)

func TestLeftAlone(t *testing.T) {
	large := testenv.Base64(testenv.WAV(400000, 2), 76, "\r\n")
	nested := func(depth int) string {
		entity := attached
		for i := range depth {
			entity = testenv.Multipart(fmt.Sprint("x", i, "x"), entity)
		}
		return entity
	}
	if len(split(t, nested(maxDepth), nil).media) != 1 {
		t.Error("media at the depth limit stayed attached")
	}
	for name, raw := range map[string]string{
		"junk halfway":          mixed(hello, encoded("base64", large[:300000]+"*"+large[300000:])),
		"padding halfway":       mixed(hello, encoded("base64", large[:78*3000]+"QQ==\r\n"+large[78*3000:])),
		"footer after base64":   mixed(hello, encoded("base64", large+"\r\n-- \r\nSent from a list")),
		"characters lost":       mixed(hello, encoded("base64", large[:300000]+large[300002:])),
		"character gained":      mixed(hello, encoded("base64", large[:300000]+"A"+large[300000:])),
		"footer of letters":     mixed(hello, encoded("base64", large[:78*3000]+"Sent from my iPhone")),
		"OpenPGP in later HTML": mixed(hello, attached, text("text/html", "<pre>-----BEGIN PGP MESSAGE-----")),
		"cut within a byte":     mixed(hello, encoded("base64", large[:78*3000+1])),
		"bad escape":            mixed(hello, encoded("quoted-printable", "RIFF=00=00=00=00WAVE"+strings.Repeat("a=\r\n", 2000)+"=ZZ")),
		"uuencode without end":  mixed(hello, encoded("x-uuencode", uuencode(clip1)[:4000])),
		"unknown encoding":      mixed(hello, encoded("x-rot13", string(clip1))),
		"signed":                testenv.Multipart("signed", mixed(hello, attached), text("application/pgp-signature", "x")),
		"signed, then attached": mixed(hello, text("message/rfc822", testenv.Multipart("signed", attached))),
		"encrypted":             testenv.Multipart("encrypted", attached),
		"inline OpenPGP":        mixed(attached, text("text/plain", "-----BEGIN PGP SIGNED MESSAGE-----\r\nHi")),
		"delivery report":       testenv.Multipart("report", hello, text("message/rfc822", mixed(attached))),
		"no boundary":           strings.Replace(mixed(attached), "; boundary=mixed", "", 1),
		"broken header":         "Subject: a\r\nno colon\r\n" + mixed(attached),
		"tag without audio":     mixed(hello, testenv.Attachment("a.mp3", append([]byte("ID3\x03\x00\x00\x00\x00\x00\x01xPK"), clip1...))),
		"too deep":              nested(maxDepth + 1),
		"too many parts":        mixed(append(strings.Split(strings.Repeat("x", maxParts), ""), attached)...),
		"huge part header":      mixed(strings.Repeat("X: y\r\n", 200000) + attached),
	} {
		if res := split(t, raw, nil); len(res.media) > 0 {
			t.Errorf("%s: media was extracted", name)
		}
	}
}

// The block decoder is assembly from a library; a byte that it let through would
// be lost.
func TestNoForeignByteIsSwallowed(t *testing.T) {
	body := testenv.Base64(testenv.WAV(100000, 3), 76, "\r\n")
	for c := range 256 {
		split(t, encoded("base64", body[:78*1000+9]+string([]byte{byte(c)})+body[78*1000+10:]), nil)
	}
}

func TestSkeletonOmitsOrdinaryMedia(t *testing.T) {
	if res := split(t, mixed(hello, testenv.Attachment("a.wav", testenv.WAV(1<<20, 1))), nil); len(res.skeleton) > 500 {
		t.Errorf("the skeleton has %d bytes", len(res.skeleton))
	}
}

func TestPartsPastTheLimitArePassedOn(t *testing.T) {
	res := split(t, mixed(append([]string{hello, attached}, strings.Split(strings.Repeat("\r\nx,", maxParts+5)+"\r\nlast", ",")...)...), nil)
	if !strings.HasSuffix(res.base, "last\r\n--mixed--\r\n") || strings.Count(res.base, "\r\nx") != maxParts+5 {
		t.Errorf("the base message ends %q", res.base[len(res.base)-40:])
	}
}

func TestHeaderLimit(t *testing.T) {
	for _, raw := range []string{strings.Repeat("X: y\r\n", 200) + "\r\nbody", "X: " + strings.Repeat("y", 1<<20)} {
		if _, err := Read(strings.NewReader(raw), 1000); !errors.Is(err, ErrHeaderTooLarge) {
			t.Errorf("got %v", err)
		}
	}
}

func TestFailedReadLeavesNoBlob(t *testing.T) {
	raw := mixed(attached, testenv.Attachment("b.wav", testenv.WAV(1<<20, 2)))
	m, err := Read(io.MultiReader(strings.NewReader(raw[:500000]), iotest.ErrReader(io.ErrUnexpectedEOF)), 1000)
	if err != nil {
		t.Fatal(err)
	}
	blobs := []*memoryBlob{{}, {}}
	made := 0
	_, _, err = m.Split(io.Discard, Options{MaxMedia: 9, NewBlob: func() (Blob, error) { made++; return blobs[made-1], nil }})
	if !errors.Is(err, io.ErrUnexpectedEOF) || !blobs[0].discarded || !blobs[1].discarded {
		t.Errorf("got %v; discarded: %v, %v", err, blobs[0].discarded, blobs[1].discarded)
	}
}

func TestFileNames(t *testing.T) {
	for params, want := range map[string]string{
		`filename=my clip.mov; size=3`:                      "my clip.mov",
		`filename="a \"b\"; c.mov"`:                         `a "b"; c.mov`,
		`filename="C:\Users\me\clip.mov"`:                   "clip.mov",
		`filename="../../etc/clip.mov"`:                     "clip.mov",
		`filename="my "best" clip.m4a"; size=3`:             `my "best" clip.m4a`,
		`filename="a.mov" size="3"`:                         "a.mov",
		`filename="AC/DC.mp3"`:                              "AC/DC.mp3",
		`filename="x.mov"; filename*=UTF-8''d%C3%ADa.mov`:   "día.mov",
		`filename*1*=%ADa; filename*0*=utf-8'es'd%C3`:       "día",
		`filename*=koi8-r''%D0%D2%C9.mp3`:                   "при.mp3",
		`filename="=?utf-8?B?ZMM?= =?UTF-8?Q?=ADa_1.mov?="`: "día 1.mov",
		`filename="=?gb2312?B?ytPGtQ==?=.mp4"`:              "视频.mp4",
		"filename=\"r\xe9union.mp4\"":                       "réunion.mp4",
		`filename*=utf-8''a%0D%0ABcc:%20x%1B%E2%80%AE.mov`:  "a  Bcc: x .mov",
		`filename="` + strings.Repeat("é", 200) + `.mov"`:   strings.Repeat("é", 125) + ".mov",
		`filename=".."`:                                     "",
	} {
		if got := fileName(parseHeader("Content-Disposition: attachment; " + params + "\r\n")); got != want {
			t.Errorf("%s: got %q, want %q", params, got, want)
		}
	}
}
