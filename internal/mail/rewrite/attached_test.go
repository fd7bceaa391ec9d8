package rewrite

import (
	"io"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// keeping returns links in which the files at some indexes stay attached.
func (r result) keeping(links []Link, indexes ...int) []Link {
	links = slices.Clone(links)
	for _, i := range indexes {
		links[i].URL = ""
		links[i].Open = func() (io.ReadCloser, error) { return r.open(i) }
	}
	return links
}

func TestSomeFilesStayAttached(t *testing.T) {
	voice := testenv.WAV(3000, 2)
	kept := "Content-ID: <kept>\r\n" + encodedAudio("base64", testenv.Base64(voice, 64, " \r\n"))
	linked := "Content-ID: <linked>\r\n" + audioPart
	page := entity("text/html", `<audio src="cid:kept"></audio><audio src="cid:linked"></audio>`)
	inner := "Subject: inner\r\n" + testenv.Multipart("related", kept, linked)
	for name, raw := range map[string]string{
		"beside a text":     mixed(helloPart, kept, linked),
		"without a text":    mixed(kept, linked),
		"shown by the HTML": mixed(page, kept, linked),
		"in a message":      mixed(helloPart, entity("message/rfc822", inner)),
		"as a message":      mixed(entity("message/rfc822", kept), entity("message/rfc822", linked)),
		"in an encoded one": mixed(helloPart, encodedEntity("message/rfc822", "base64", inBase64([]byte(inner)))),
	} {
		t.Run(name, func(t *testing.T) {
			res := split(t, raw)
			base := res.writeBase(t, res.keeping(res.links, 0))
			leaves := leavesOf(t, base)
			if !anyContains(leaves, string(voice)) || anyContains(leaves, string(audio)) {
				t.Errorf("want only the first file attached:\n%.2000s", base)
			}
			if !anyContains(leaves, res.links[1].URL) || strings.Count(base, expirationField) != 1 {
				t.Errorf("want a link to the second file alone:\n%.2000s", base)
			}
			if strings.Contains(raw, kept) && !strings.Contains(base, kept) {
				t.Error("the attached file is not as it came")
			}
			if strings.Contains(raw, page) && (!anyContains(leaves, "cid:kept") || anyContains(leaves, "cid:linked")) {
				t.Errorf("want only the second player replaced:\n%.2000s", base)
			}
			if res.writeBase(t, res.keeping(res.links, 0, 1)) != raw {
				t.Error("with every file attached, the message is not as it came")
			}
		})
	}
}

func TestAddedFileStaysAttached(t *testing.T) {
	raw := mixed(entity("text/plain", "See "+oldURL), audioPart)
	res := splitWith(t, raw, Options{MinSize: minSize, Texts: true})
	copied := Link{URL: copyURL, Name: "copy.wav", Type: "audio/wav", Replaces: []string{oldURL}}
	links := append(slices.Clone(res.links), copied)

	leaves := leavesOf(t, res.writeBase(t, res.keeping(links, 1)))
	if len(leaves) != 2 || leaves[1].Content != "copy" {
		t.Fatalf("want the text and the copy, got %d parts", len(leaves))
	}
	text := leaves[0].Content
	if !strings.Contains(text, "See [attached: copy.wav]") || !strings.Contains(text, firstURL) {
		t.Errorf("got %q", text)
	}

	leaves = leavesOf(t, res.writeBase(t, res.keeping(links, 0)))
	if len(leaves) != 2 || leaves[1].Content != string(audio) || !strings.Contains(leaves[0].Content, "See "+copyURL) {
		t.Errorf("want a link to the copy, and the recording attached; got %q", leaves[0].Content)
	}
	if res.writeBase(t, res.keeping(links, 0, 1)) != res.writeBulkWith(t, links) {
		t.Error("with every file attached, the message is not bulk")
	}
}
