package integration

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// clip is the recording that tests send when any will do.
var clip = testenv.WAV(200_000, 1)

// plainMail has no media.
const plainMail = "From: a@sender.test\r\nSubject: Hello\r\n\r\nJust text.\r\n"

// mailWith returns a message with a plain and an HTML body, and content attached as clip.wav.
// header holds further header lines.
func mailWith(content []byte, header ...string) string {
	return mailWithFile("clip.wav", content, header...)
}

// mailWithFile is mailWith for an attachment of another name.
func mailWithFile(name string, content []byte, header ...string) string {
	header = append(header, "From: Alice <a@sender.test>", "Subject: Our trip", "")
	bodies := testenv.Multipart("alternative",
		textPart("See the clip"),
		"Content-Type: text/html\r\n\r\n<p>See the clip</p>",
	)
	return strings.Join(header, "\r\n") + testenv.Multipart("mixed", bodies, testenv.Attachment(name, content))
}

func textPart(text string) string {
	return "Content-Type: text/plain\r\n\r\n" + text
}

// mmsPart returns a part that SMIL can refer to by name, in the form that phones use for MMS.
func mmsPart(mediaType, name string, content []byte) string {
	return "Content-Type: " + mediaType + "\r\nContent-ID: <" + name + ">\r\nContent-Location: " + name +
		"\r\nContent-Transfer-Encoding: base64\r\n\r\n" + testenv.Base64(content, 76, "\r\n")
}

// mailWithSMIL returns a message with a SMIL document and the parts that it refers to.
func mailWithSMIL(document string, pieces ...string) string {
	parts := append([]string{mmsPart("application/smil", "show.smil", []byte(document))}, pieces...)
	return "From: Alice <a@sender.test>\r\nSubject: Our trip\r\nMIME-Version: 1.0\r\n" +
		testenv.Multipart("related", parts...)
}

// freeBox opens an MP4 box that reaches to the end of the file, and that players skip.
const freeBox = "\x00\x00\x00\x00free"

// writeVideoMail writes a mail whose video is the sample, padded with a box of noise
// to at least size bytes. It returns the video's hash.
func writeVideoMail(t testing.TB, w io.Writer, size int) string {
	placeholder := []byte("here")
	before, after, _ := strings.Cut(mailWithFile("large.mp4", placeholder), testenv.Base64(placeholder, 76, ""))
	io.WriteString(w, before)

	sum := sha256.New()
	noise := rand.NewChaCha8([32]byte{})
	block := make([]byte, 57<<12) // 57 bytes fill one line of base64.
	for sent := 0; sent < size; sent += len(block) {
		noise.Read(block)
		if sent == 0 {
			copy(block, append(testenv.Read(t, sampleVideo()), freeBox...))
		}
		sum.Write(block)
		io.WriteString(w, testenv.Base64(block, 76, "\r\n")+"\r\n")
	}
	io.WriteString(w, after)
	return fmt.Sprintf("%x", sum.Sum(nil))
}

// A message is what a sink received in one transaction.
type message struct {
	from     string
	to       []string
	commands string // MAIL and RCPT, as sent
	data     string
	wire     string // data as it was sent, with dot-stuffing
}

var receivedField = regexp.MustCompile(`^Received: .*\r\n(\t.*\r\n)*`)

// withoutReceived returns the message without the Received field at its top.
func (msg message) withoutReceived() string {
	return receivedField.ReplaceAllString(msg.data, "")
}

// leaves returns the decoded parts.
func (msg message) leaves(t testing.TB) []testenv.Leaf {
	t.Helper()
	leaves, err := testenv.Leaves([]byte(msg.data))
	check(t, err)
	return leaves
}

// text returns the content of the first part.
func (msg message) text(t testing.TB) string {
	t.Helper()
	return msg.leaves(t)[0].Content
}

// links returns the distinct links in all parts, in order.
func (msg message) links(t testing.TB) (links []string) {
	t.Helper()
	for _, leaf := range msg.leaves(t) {
		for _, link := range testenv.LinkPattern.FindAllString(leaf.Content, -1) {
			if !slices.Contains(links, link) {
				links = append(links, link)
			}
		}
	}
	return links
}

// link returns the message's link. There must be exactly one.
func (msg message) link(t testing.TB) string {
	t.Helper()
	links := msg.links(t)
	if len(links) != 1 {
		t.Fatalf("want one link, got %v in:\n%.2000s", links, msg.data)
	}
	return links[0]
}

// holds reports whether a part has exactly this content.
func (msg message) holds(t testing.TB, content []byte) bool {
	t.Helper()
	return slices.ContainsFunc(msg.leaves(t), func(leaf testenv.Leaf) bool { return leaf.Content == string(content) })
}
