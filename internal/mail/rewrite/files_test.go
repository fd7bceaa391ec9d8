package rewrite

import (
	"bytes"
	"mime/quotedprintable"
	"path"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
)

const otherFiles = 20_000

var (
	withFiles = Options{MinSize: minSize, OtherFiles: otherFiles}
	large     = zipFile(otherFiles)
	largePart = testenv.Attachment("a.zip", large)
	table     = strings.Repeat("1;2;3;4;5;6;7;8;9\r\n", 2000)
	picture   = encodedEntity("image/png", "base64", inBase64(large))
)

func zipFile(size int) []byte {
	content := testenv.WAV(size, 9)
	copy(content, "PK\x03\x04 is no sound")
	return content
}

func binaryQuoted(content []byte) string {
	var b strings.Builder
	w := quotedprintable.NewWriter(&b)
	w.Binary = true
	w.Write(content)
	w.Close()
	return b.String()
}

func (r result) names() string {
	var names []string
	for _, media := range r.media {
		names = append(names, media.Name)
	}
	return strings.Join(names, " ")
}

func TestWhichFilesAreTakenOut(t *testing.T) {
	const attachment = "Content-Disposition: attachment\r\n"
	photo := append([]byte("\x00\x00\x00\x18ftypheic\x00\x00\x00\x00mif1heic"), large...)
	fork := encodedEntity("application/applefile", "base64", inBase64(large))
	for name, c := range map[string]struct{ raw, want string }{
		"at the threshold": {raw: mixed(helloPart, largePart), want: "a.zip"},
		"a byte below":     {raw: mixed(helloPart, testenv.Attachment("a.zip", large[1:]))},
		"the only part":    {raw: "Subject: s\r\n" + largePart, want: "a.zip"},
		"nameless":         {raw: mixed(picture, entity("a/b", table)), want: "attachment.png attachment.bin"},
		"HEIC":             {raw: mixed(testenv.Attachment("a.heic", photo)), want: "a.heic"},
		"labelled as video": {
			raw: mixed(encodedEntity("video/mp4; name=a.mp4", "base64", inBase64(large))), want: "a.mp4",
		},
		"damaged":   {raw: mixed(largePart + "*!")},
		"CSV":       {raw: mixed(helloPart, entity("text/csv", table)), want: "attachment.csv"},
		"text":      {raw: mixed(helloPart, entity("text/plain; name=a.txt", table)), want: "a.txt"},
		"HTML":      {raw: mixed(helloPart, attachment+entity("text/html", table)), want: "attachment.html"},
		"TNEF":      {raw: mixed(helloPart, entity("application/ms-tnef; name=winmail.dat", table)), want: "winmail.dat"},
		"a .p7m":    {raw: mixed(helloPart, entity("application/pkcs7-mime; name=a.pdf.p7m", table)), want: "a.pdf.p7m"},
		"a .gpg":    {raw: mixed(helloPart, entity("application/pgp-encrypted; name=a.gpg", table)), want: "a.gpg"},
		"bodies":    {raw: mixed(entity("text/plain", table), entity("text/html", table), "\r\n"+table)},
		"rich text": {raw: testenv.Multipart("alternative", helloPart, entity("text/enriched", table))},
		"calendar":  {raw: mixed(helloPart, attachment+entity("text/calendar; method=REQUEST; name=a.ics", table))},
		"report":    {raw: testenv.Multipart("report", helloPart, largePart)},
		"a fork":    {raw: mixed(testenv.Multipart("appledouble", fork, testenv.Attachment("a", []byte("data"))))},
		"beside a small signed part": {
			raw: mixed(testenv.Multipart("signed", helloPart, helloPart), largePart), want: "a.zip",
		},
	} {
		t.Run(name, func(t *testing.T) {
			res := splitWith(t, c.raw, withFiles)
			if res.names() != c.want || res.layout.IsCover() {
				t.Fatalf("took %q, want %q", res.names(), c.want)
			}
			for _, media := range res.media {
				if media.Type != sniff.OtherType {
					t.Errorf("%s has the type %s", media.Name, media.Type)
				}
			}
			if len(res.base) > 3000 {
				t.Errorf("the base message has %d bytes", len(res.base))
			}
			if names := split(t, c.raw).names(); names != "" {
				t.Errorf("took %q without the option", names)
			}
		})
	}
}

func TestFileInAnyEncodingIsADownload(t *testing.T) {
	page := testenv.Multipart("alternative", helloPart, entity("text/html", "<p>Hello"))
	for encoding, body := range map[string]string{
		"base64":           testenv.Base64(large, 75, "\r\n"),
		"binary":           string(large),
		"quoted-printable": binaryQuoted(large),
		"x-uuencode":       uuencode(large),
	} {
		res := splitWith(t, mixed(page, encodedEntity("application/zip; name=a.zip", encoding, body)), withFiles)
		if len(res.media) != 1 || !bytes.Equal(res.content(0), large) {
			t.Fatalf("%s: the file was not taken out as it is", encoding)
		}
		leaves := leavesOf(t, res.base)
		const want = "File: a.zip (20 KB)\r\nAvailable until 20 January 2027, 09:00 UTC. Download:\r\n" + firstURL
		if !strings.Contains(leaves[0].Content, want) || !strings.Contains(leaves[1].Content, "\nDownload</a>") {
			t.Errorf("%s: got %q", encoding, leaves)
		}
	}
}

func TestMediaCountsAsAFileAndGetsAFittingName(t *testing.T) {
	raw := mixed(testenv.Attachment("Rechnung.hta", testenv.WAV(otherFiles, 1)), audioPart)
	res := splitWith(t, raw, Options{MinSize: 1 << 20, OtherFiles: otherFiles})
	if res.names() != "Rechnung.hta.wav" || res.media[0].Type != "audio/wav" {
		t.Errorf("took %q", res.names())
	}
}

func TestWhatTheHTMLShowsStays(t *testing.T) {
	const (
		byID       = "Content-ID: <Pic@x>\r\nContent-Disposition: inline; filename=p.png\r\n"
		byLocation = "Content-Location: http://x.test/a/my%20pic.png\r\n"
	)
	for _, c := range []struct {
		label, page string
		stays       bool
	}{
		{label: byID, page: `<img src="cid:Pic@x">`, stays: true},
		{label: byID, page: `<IMG SRC=CID:pic%40x>`, stays: true},
		{label: byID, page: `<td background="cid:Pic@x">`, stays: true},
		{label: byID, page: `<p style="background:url(&quot;cid:Pic@x&quot;)">`, stays: true},
		{label: byID, page: `<style>p{background:url(cid:Pic@x)}</style>`, stays: true},
		{label: byID, page: `<img srcset="a.png 1x,cid:Pic@x 2x">`, stays: true},
		{label: byID, page: `<!--[if mso]><v:fill src="cid:Pic@x"/><![endif]-->`, stays: true},
		{label: byID, page: `<object data="cid:Pic@x"></object>`, stays: true},
		{label: byID, page: strings.Repeat("<p>Text", 20_000) + `<img src="cid:Pic@x">`, stays: true},
		{label: byLocation, page: `<img src="http://x.test/a/my%20pic.png">`, stays: true},
		{label: byLocation, page: `<base href="http://x.test/a/"><img src="my pic.png">`, stays: true},
		{label: byID, page: `<img src="cid:other@x"> [cid:Pic@x]`},
		{label: byID, page: `<video poster="cid:Pic@x"></video>`, stays: true},
		{label: byID, page: `<video><source src="cid:Pic@x"></video>`},
		{label: byID, page: `<a href="cid:Pic@x">It</a>`},
		{label: byID, page: `<object type="application/x-apple-msg-attachment" data="cid:Pic@x"></object>`},
		{label: byLocation, page: `<img src="http://x.test/a/logo.png">`},
	} {
		page := encodedEntity("text/html", "quoted-printable", binaryQuoted([]byte(c.page)))
		for _, parts := range [][]string{{page, c.label + picture}, {c.label + picture, page}} {
			related := testenv.Multipart("related", parts...)
			res := splitWith(t, mixed(related, largePart), withFiles)
			if stays := len(res.media) == 1; stays != c.stays {
				t.Errorf("%.80s: took %q", c.page, res.names())
			}
		}
	}
}

func TestSmallFilesMakeNoBlob(t *testing.T) {
	document := testenv.Attachment("a.pdf", zipFile(10_000))
	opts := Options{MinSize: minSize, OtherFiles: 7_000_000}
	for _, raw := range []string{
		mixed(helloPart, document, document, document),
		mixed(helloPart, entity("message/rfc822", document)),
		testenv.Multipart("signed", document, helloPart),
	} {
		if res := splitWith(t, raw, opts); res.blobs != 0 {
			t.Errorf("%.70q made %d blobs", raw, res.blobs)
		}
	}
}

func TestFilesPastTheWindow(t *testing.T) {
	const threshold = fullBufferSize + 1000
	content := zipFile(threshold)
	raw := mixed(testenv.Attachment("small", content[1:]), testenv.Attachment("large", content), audioPart)
	res := splitWith(t, raw, Options{MinSize: minSize, OtherFiles: threshold})
	if res.names() != "large a.wav" || !bytes.Equal(res.content(0), content) {
		t.Errorf("took %q", res.names())
	}
}

func TestTokenInAFileIsFound(t *testing.T) {
	text := table + oldURL + "\r\n" + table
	for name, file := range map[string]string{
		"base64":           testenv.Attachment("a.txt", []byte(text)),
		"unencoded":        entity("text/csv", text),
		"quoted-printable": encodedEntity("a/b", "quoted-printable", binaryQuoted([]byte(text))),
		"uuencode":         encodedEntity("a/b", "x-uuencode", uuencode([]byte(text))),
		"almost media":     testenv.Attachment("a.mp3", []byte("ID3\x03\x00\x00\x00\x00\x00\x10"+text)),
		"message":          entity("message/rfc822", entity("text/plain", text)),
		"signed":           testenv.Multipart("signed", entity("text/plain", text), helloPart),
	} {
		found := false
		opts := withFiles
		opts.OnToken = func(token string) { found = found || token == path.Base(oldURL) }
		if res := splitWith(t, mixed(helloPart, file), opts); len(res.media) != 1 || !found {
			t.Errorf("%s: took %q, found the token: %v", name, res.names(), found)
		}
	}
}

func TestFileThatMayHoldMediaIsNotWithheld(t *testing.T) {
	opts := Options{MinSize: 1, OtherFiles: otherFiles, Thorough: true}
	for _, label := range []string{"video/x-flv", "application/ms-tnef"} {
		res := splitWith(t, mixed(encodedEntity(label, "base64", inBase64(large)), largePart), opts)
		if res.original.Withheld != "" || !res.media[0].MayHoldMedia || res.media[1].MayHoldMedia {
			t.Errorf("%s: withheld %q, files %+v", label, res.original.Withheld, res.media)
		}
		res = splitWith(t, mixed(encodedEntity(label, "base64", inBase64(large[1:]))), opts)
		if res.original.Withheld == "" {
			t.Errorf("%s stays attached, and is not reported", label)
		}
	}
}

func TestOnlyARecordingQuotesAPassage(t *testing.T) {
	opts := withFiles
	opts.Passages = true
	if res := splitWith(t, mixed(entity("text/plain", oldURL+"#t=1,2"), largePart), opts); res.original.Marked != nil {
		t.Errorf("got the passages %q", res.original.Marked)
	}
}

func TestSizesChooseTheFiles(t *testing.T) {
	opts := Options{MinSize: minSize, OtherFiles: minSize, Sizes: []int64{int64(len(audio))}}
	inner := testenv.Multipart("related", largePart, audioPart, testenv.Attachment("b.wav", testenv.WAV(6000, 2)))
	if res := splitWith(t, mixed(largePart, entity("message/rfc822", inner)), opts); res.names() != "a.wav" {
		t.Errorf("took %q", res.names())
	}
}

// The checks of splitWith hold for other people's mail, and no link is lost, however low the threshold is.
func TestCorpusWithOtherFiles(t *testing.T) {
	for _, name := range slices.Concat(testenv.Corpus(t, "*/*.eml"), testenv.Corpus(t, "mail/*/*.eml")) {
		raw := strings.ReplaceAll(string(testenv.Read(t, name)), "\r\n", "\n")
		raw = strings.ReplaceAll(raw, "\n", "\r\n")
		_, unparsable := testenv.Leaves([]byte(raw))
		for _, threshold := range []int64{1, 1000, 20_000} {
			res := splitWith(t, raw, Options{MinSize: minSize, OtherFiles: threshold, Texts: true})
			for _, link := range res.links {
				if unparsable == nil && !anyContains(leavesOf(t, res.base), link.URL) {
					t.Errorf("%s: the link to %s is lost", name, link.Name)
				}
			}
		}
	}
}
