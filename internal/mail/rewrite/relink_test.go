package rewrite

import (
	"errors"
	"io"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

const copyURL = "https://media.test/cm/copy"

// copyLink is an added file that takes the place of oldURL.
var copyLink = Link{URL: copyURL, Name: "cöpy.wav", Type: "audio/wav", Replaces: []string{oldURL}}

func TestLinkMatches(t *testing.T) {
	raw := mixed(
		entity("text/plain", "See "+oldURL),
		entity("message/rfc822", entity("text/plain", oldURL+"#t=1,2")),
		encodedEntity("text/html", "base64", inBase64([]byte(oldURL))+"*damaged"),
		testenv.Multipart("signed", entity("text/plain", oldURL)),
	)
	res := splitWith(t, raw, Options{Texts: true})
	matches, err := res.layout.LinkMatches(res.skeleton)
	testenv.Check(t, err)

	if len(matches) != 2 {
		t.Fatalf("got %+v, want the links of the body and of the attached message", matches)
	}
	if !matches[0].Own || matches[0].URL != oldURL {
		t.Errorf("in the body: got %+v", matches[0])
	}
	if matches[1].Own || matches[1].End != 2 {
		t.Errorf("in the attached message: got %+v", matches[1])
	}
}

func TestCopyReplacesTheOldLink(t *testing.T) {
	const oldExpiry = "Available until 1 May 2020, 10:00 UTC"
	tests := []struct{ contentType, body, wantBase, wantBulk string }{
		{
			contentType: "text/plain",
			body:        "See " + oldURL + "/original.",
			wantBase:    "See " + copyURL + "/original.",
			wantBulk:    "See [attached: c?py.wav].",
		},
		{
			contentType: "text/plain",
			body:        oldExpiry + ": " + oldURL + "#t=1,2.5",
			wantBase:    "Does not expire: " + copyURL + "#t=1,2.5",
			wantBulk:    "Attached to this mail: [attached: c?py.wav]",
		},
		{
			contentType: "text/html",
			body:        `<a href="` + oldURL + `">` + oldURL + "</a>",
			wantBase:    `<a href="` + copyURL + `">` + copyURL + "</a>",
			wantBulk:    `<a href="cid:` + copyLink.attachmentID() + `">[attached: c&#246;py.wav]</a>`,
		},
	}
	for _, test := range tests {
		res := splitWith(t, mixed(entity(test.contentType, test.body)), Options{Texts: true})

		base := leavesOf(t, res.writeBase(t, []Link{copyLink}))
		if !strings.HasPrefix(base[0].Content, test.wantBase) {
			t.Errorf("base message: got %q, want it to start with %q", base[0].Content, test.wantBase)
		}
		bulk := leavesOf(t, res.writeBulkWith(t, []Link{copyLink}))
		if len(bulk) != 2 || bulk[0].Content != test.wantBulk || bulk[1].Content != "copy" {
			t.Errorf("bulk: got %q, want %q and the copy", bulk, test.wantBulk)
		}
	}
}

func TestReplyKeepsOnlyTheLinksThatMarkAPassage(t *testing.T) {
	body := oldURL + "#t=1,2 and " + oldURL + "\r\n> " + oldURL + "#t=3,4"
	res := splitWith(t, mixed(entity("text/plain", body), audioPart), Options{Texts: true})
	res.links[0].Replaces = []string{oldURL}

	got := leavesOf(t, res.writeBase(t, res.links))[0].Content
	if want := firstURL + " and [link removed]\r\n> [link removed]"; !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want it to start with %q", got, want)
	}
}

var errFlaky = errors.New("the read failed")

// A flakyReader fails one of its reads, counted from 1.
type flakyReader struct {
	io.ReaderAt
	failAt int
	reads  int
}

func (f *flakyReader) ReadAt(p []byte, offset int64) (int, error) {
	f.reads++
	if f.reads == f.failAt {
		return 0, errFlaky
	}
	return f.ReaderAt.ReadAt(p, offset)
}

// If the error were dropped, mail would leave without a part's header, or with a link that was to be replaced.
func TestOneFailedReadOfTheSkeletonFailsTheMessage(t *testing.T) {
	text := entity("text/plain; charset=utf-8", oldURL)
	res := splitWith(t, mixed(text, entity("message/rfc822", text), audioPart), Options{Texts: true})
	links := []Link{res.links[0], copyLink}

	for failAt := 1; ; failAt++ {
		skeleton := &flakyReader{ReaderAt: res.skeleton, failAt: failAt}
		err := res.layout.WriteBase(io.Discard, skeleton, links)
		if skeleton.reads < failAt {
			return
		}
		if !errors.Is(err, errFlaky) {
			t.Errorf("read %d failed, and WriteBase returned %v", failAt, err)
		}
	}
}

// If the error were taken for a text that cannot be converted, the file's name would be spoilt.
func TestAFailedReadIsNoFailedConversion(t *testing.T) {
	file := testenv.Attachment("día.wav", testenv.WAV(2*minSize, 1))
	res := split(t, mixed(entity("text/plain; charset=iso-8859-1", "caf\xe9"), file))
	for failAt := 1; ; failAt++ {
		skeleton := &flakyReader{ReaderAt: res.skeleton, failAt: failAt}
		err := res.layout.WriteBase(io.Discard, skeleton, res.links)
		if skeleton.reads < failAt {
			return
		}
		if !errors.Is(err, errFlaky) {
			t.Errorf("read %d failed, and WriteBase returned %v", failAt, err)
		}
	}
}
