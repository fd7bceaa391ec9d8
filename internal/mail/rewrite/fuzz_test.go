package rewrite

import (
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// These are the options that the fuzzer switches.
const (
	flagThorough = 1 << iota
	flagPassages
	flagTexts
	flagOtherFiles
)

// fuzzSeeds are short, so that mutations hit the structure and not the samples.
func fuzzSeeds() []string {
	voice := testenv.WAV(60, 1)
	file := testenv.Attachment("a.wav", voice)
	document := testenv.Attachment("a.zip", zipFile(80))
	player := entity("text/html; charset=latin1", "<body><video src=cid:a></video></body><!--")
	passage := "Content-Transfer-Encoding: quoted-printable\r\n\r\nSee=20" + oldURL + "#t=3D1,2"
	smil := entity("application/smil", `<smil><audio src="a.wav"/></smil>`)
	caption := "Content-Location: t\r\n" + entity("text/html; name*=utf-8''%41", "<b>x")
	return []string{
		mixed(helloPart, file),
		"Bcc: x@y\r\n" + file,
		mixed(testenv.Multipart("alternative", helloPart, player), "Content-ID: <a>\r\n"+file),
		mixed(entity("message/rfc822", encodedAudio("x-uuencode", uuencode(voice)))),
		mixed(helloPart, encodedEntity("message/rfc822", "base64", inBase64([]byte(file)))),
		mixed(testenv.Multipart("signed", file, helloPart), encodedAudio("binary", string(voice))),
		mixed(passage, entity("text/html", `<a href="`+oldURL+`">`), file),
		mixed(helloPart, entity("text/plain", "-----BEGIN PGP MESSAGE-----"), file),
		testenv.Multipart("related", smil, caption, file),
		mixed(entity("text/html", "<img src=cid:p>"), "Content-ID: <p>\r\n"+document, document),
		"Bcc: x@y\r\n" + testenv.Multipart("signed", document, helloPart),
		mixed(entity("message/rfc822", testenv.Multipart("digest", "\r\n"+helloPart, document))),
	}
}

// Bulk is the input, whatever that is. If another parser can read the input, it can read the base message too, and
// finds every link there.
func FuzzSplit(f *testing.F) {
	for _, raw := range fuzzSeeds() {
		f.Add(raw, uint8(0))
		f.Add(raw, uint8(flagThorough|flagPassages|flagTexts))
		f.Add(raw, uint8(flagOtherFiles))
		f.Add(raw, uint8(flagOtherFiles|flagThorough|flagPassages|flagTexts))
	}
	f.Fuzz(func(t *testing.T, raw string, flags uint8) {
		opts := Options{
			MinSize:  50,
			Thorough: flags&flagThorough != 0,
			Passages: flags&flagPassages != 0,
			Texts:    flags&flagTexts != 0,
			OnToken:  func(string) {},
		}
		if flags&flagOtherFiles != 0 {
			opts.OtherFiles = 70
		}
		res := splitWith(t, raw, opts)
		checkPieces(t, res)
		if opts.Texts {
			checkRelinking(t, res)
		}
		if len(res.media) == 0 || !parsersAgree(raw, res) {
			return
		}
		leaves := leavesOf(t, res.base)
		for _, link := range res.links {
			if !anyContains(leaves, link.URL) {
				t.Fatalf("%s is not in:\n%s", link.URL, res.base)
			}
		}
	})
}

// parsersAgree reports whether another parser finds the same media. If not, there is no one right base message.
func parsersAgree(raw string, res result) bool {
	// Parsers differ on what a line end other than CRLF means.
	if strings.ContainsAny(strings.ReplaceAll(raw, "\r\n", ""), "\r\n") {
		return false
	}
	leaves, err := testenv.Leaves([]byte(raw))
	if err != nil {
		return false
	}
	for i := range res.media {
		content := string(res.content(i))
		if !slices.ContainsFunc(leaves, func(leaf testenv.Leaf) bool { return leaf.Content == content }) {
			return false
		}
	}
	return true
}

func checkPieces(t *testing.T, res result) {
	for _, piece := range res.layout.Pieces {
		label, err := piece.Label(res.skeleton)
		if err != nil {
			t.Fatalf("piece %+v: %v", piece, err)
		}
		if piece.Media != nil && *piece.Media >= len(res.media) {
			t.Fatalf("a piece is media %d of %d", *piece.Media, len(res.media))
		}
		hasPlainID := label.id != "" && !strings.ContainsAny(label.id, "%<> \t")
		if hasPlainID && Find([]Label{label}, "cid:"+label.id) != 0 {
			t.Fatalf("%+v is not found by its id", label)
		}
		const limit = 20
		if text, _ := label.Text(piece.Open(res.skeleton), limit); len(text) > limit {
			t.Fatalf("got a text of %d bytes", len(text))
		}
	}
}

// checkRelinking checks that both forms can be written when a copy replaces each link in the text.
func checkRelinking(t *testing.T, res result) {
	matches, err := res.layout.LinkMatches(res.skeleton)
	if err != nil {
		t.Fatalf("LinkMatches: %v", err)
	}
	if len(matches) == 0 {
		return
	}
	copied := Link{URL: copyURL, Name: "copy.wav", Type: "audio/wav"}
	for _, match := range matches {
		copied.Replaces = append(copied.Replaces, match.URL)
	}
	links := append(slices.Clone(res.links), copied)
	res.writeBase(t, links)
	res.writeBulkWith(t, links)
}
