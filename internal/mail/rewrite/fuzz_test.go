package rewrite

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// The options that the fuzzer switches.
const (
	thorough = 1 << iota
	passages
	texts
)

const oldLink = "https://old.test/cm/lkohnoy3weowqdl7adsdvsnimg"

// Bulk is the input, whatever that is. If another parser can read the input, it can read the
// base message, and finds every link there.
func FuzzSplit(f *testing.F) {
	// Short seeds, so that mutations hit the structure and not the samples.
	voice := testenv.WAV(60, 1)
	file := testenv.Attachment("a.wav", voice)
	for _, raw := range []string{
		mixed(hello, file),
		"Bcc: x@y\r\n" + file,
		mixed(testenv.Multipart("alternative", hello, text("text/html; charset=latin1", "<body><video src=cid:a></video></body><!--")), "Content-ID: <a>\r\n"+file),
		mixed(text("message/rfc822", encoded("x-uuencode", uuencode(voice)))),
		mixed(hello, "Content-Type: message/rfc822\r\nContent-Transfer-Encoding: base64\r\n\r\n"+testenv.Base64([]byte(file), 76, "\r\n")),
		mixed(testenv.Multipart("signed", file, hello), encoded("binary", string(voice))),
		mixed("Content-Transfer-Encoding: quoted-printable\r\n\r\nSee=20"+oldLink+"#t=3D1,2", text("text/html", `<a href="`+oldLink+`">`), file),
		mixed(hello, text("text/plain", "-----BEGIN PGP MESSAGE-----"), file),
		testenv.Multipart("related", text("application/smil", `<smil><audio src="a.wav"/></smil>`), "Content-Location: t\r\n"+text("text/html; name*=utf-8''%41", "<b>x"), file),
	} {
		f.Add(raw, uint8(0))
		f.Add(raw, uint8(thorough|passages|texts))
	}
	f.Fuzz(func(t *testing.T, raw string, flags uint8) {
		res := splitWith(t, raw, nil, Options{MinSize: 50, Thorough: flags&thorough != 0, Passages: flags&passages != 0, Texts: flags&texts != 0})
		checkPieces(t, res)
		if flags&texts != 0 {
			checkRelinking(t, res)
		}
		before, err := testenv.Leaves([]byte(raw))
		if err != nil || len(res.media) == 0 || !isTidy(raw) {
			return
		}
		// A message that the two parsers cut differently has no one right answer.
		for i := range res.media {
			if !slices.ContainsFunc(before, func(l testenv.Leaf) bool { return l.Content == string(res.content(i)) }) {
				return
			}
		}
		after := res.leaves(t)
		for _, link := range res.links {
			if !slices.ContainsFunc(after, func(l testenv.Leaf) bool { return strings.Contains(l.Content, link.URL) }) {
				t.Fatalf("%s is not in:\n%s", link.URL, res.base)
			}
		}
	})
}

// isTidy reports whether every line ends in CRLF. Parsers differ on what the others mean.
func isTidy(raw string) bool {
	return !strings.ContainsAny(strings.ReplaceAll(raw, "\r\n", ""), "\r\n")
}

func checkPieces(t *testing.T, res result) {
	skeleton := bytes.NewReader(res.skeleton)
	for _, piece := range res.layout.Pieces {
		label, err := piece.Label(skeleton)
		if err != nil || (piece.Media != nil && *piece.Media >= len(res.media)) {
			t.Fatalf("piece %+v: %v", piece, err)
		}
		if label.id != "" && !strings.ContainsAny(label.id, "%<> \t") && Find([]Label{label}, "cid:"+label.id) != 0 {
			t.Fatalf("%+v is not found by its id", label)
		}
		if text, _ := label.Text(piece.Open(skeleton), 20); len(text) > 20 {
			t.Fatalf("a text of %d bytes", len(text))
		}
	}
}

// checkRelinking has a copy take the place of each link in the text.
func checkRelinking(t *testing.T, res result) {
	skeleton := bytes.NewReader(res.skeleton)
	mentions, err := res.layout.LinkMatches(skeleton)
	if err != nil {
		t.Fatalf("LinkMatches: %v", err)
	} else if len(mentions) == 0 {
		return
	}
	copied := Link{URL: "https://media.test/cm/copy", Name: "copy.wav", Type: "audio/wav"}
	for _, m := range mentions {
		copied.Replaces = append(copied.Replaces, m.URL)
	}
	links := append(slices.Clone(res.links), copied)
	if err := res.layout.WriteBase(io.Discard, skeleton, links); err != nil {
		t.Fatalf("WriteBase: %v", err)
	}
	err = res.layout.WriteBulkWith(io.Discard, skeleton, links, func(i int) (io.ReadCloser, error) {
		if i == len(res.media) {
			return io.NopCloser(strings.NewReader("copy")), nil
		}
		return io.NopCloser(bytes.NewReader(res.content(i))), nil
	})
	if err != nil {
		t.Fatalf("WriteBulkWith: %v", err)
	}
}
