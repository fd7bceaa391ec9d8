package rewrite

import (
	"errors"
	"io"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestHeaderLimit(t *testing.T) {
	manyFields := strings.Repeat("X: y\r\n", 200) + "\r\nbody"
	longField := "X: " + strings.Repeat("y", 1<<20)
	for _, raw := range []string{manyFields, longField} {
		if _, err := Read(strings.NewReader(raw), 1000); !errors.Is(err, ErrHeaderTooLarge) {
			t.Errorf("%.20q: got %v", raw, err)
		}
	}
}

func TestEditingKeepsTheOtherFieldsAsTheyCame(t *testing.T) {
	h := parseHeader("subject : one\n\ttwo\nBCC: x\n y\nTo: last")
	h.Remove("Bcc")
	h.Prepend("Received", "here")
	h.Add("X", "1")

	want := "Received: here\r\nsubject : one\n\ttwo\nTo: last\r\nX: 1\r\n\r\n"
	if got := h.String(); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got := h.Get("Subject"); got != "one\ttwo" {
		t.Errorf("the subject is %q", got)
	}
}

func TestBlankStrayCRs(t *testing.T) {
	h := parseHeader("Subject: a\rFrom: forged\r\n\r\n")
	h.BlankStrayCRs()
	if got := h.String(); got != "Subject: a From: forged\r\n\r\n" {
		t.Errorf("got %q", got)
	}
}

func TestFileNames(t *testing.T) {
	tests := map[string]string{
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
	}
	for params, want := range tests {
		h := parseHeader("Content-Disposition: attachment; " + params + "\r\n")
		if got := fileName(h); got != want {
			t.Errorf("%s: got %q, want %q", params, got, want)
		}
	}
}

func TestFindPiece(t *testing.T) {
	labels := []Label{
		{Name: "Clip.mp4", id: "video@phone"},
		{Name: "clip.mp4", id: "voice"},
		{location: "https://example.org/a b.png"},
	}
	tests := map[string]int{
		"CID:video%40phone":             0,
		"video@phone":                   0,
		"media/clip.mp4":                1,
		"CLIP.MP4":                      0,
		"voice.amr":                     1,
		"https://example.org/a%20b.png": 2,
		"https://example.org/clip.mp4":  -1,
		"../clip.mp4":                   -1,
		"":                              -1,
	}
	for reference, want := range tests {
		if got := Find(labels, reference); got != want {
			t.Errorf("Find(%q) = %d, want %d", reference, got, want)
		}
	}
}

func TestEncloseMovesContentAndLinksInside(t *testing.T) {
	render := func(w io.Writer) error {
		_, err := io.WriteString(w, "Subject: s\r\nBcc: x\r\nLink-Expiration: <l> d\r\n\r\nHello")
		return err
	}
	wrap := func(w io.Writer, entity io.Reader) error {
		_, err := io.Copy(w, io.MultiReader(strings.NewReader("Content-Type: a/b\r\n\r\n"), entity))
		return err
	}
	var got strings.Builder
	testenv.Check(t, Enclose(&got, render, wrap))

	want := "Subject: s\r\nMIME-Version: 1.0\r\nContent-Type: a/b\r\n\r\n" +
		"Content-Type: text/plain\r\nLink-Expiration: <l> d\r\n\r\nHello"
	if got.String() != want {
		t.Errorf("got %q, want %q", got.String(), want)
	}
}
