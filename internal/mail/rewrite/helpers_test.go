package rewrite

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"cmmail/internal/testenv"
)

const (
	minSize = 1000
	// firstURL is the link that split gives to the first media.
	firstURL = "https://media.test/cm/token0x"
	// oldURL is a link that a message holds before it is split.
	oldURL = "https://old.test/cm/lkohnoy3weowqdl7adsdvsnimg"
)

var (
	audio     = testenv.WAV(5000, 1)
	audioPart = testenv.Attachment("a.wav", audio)
	helloPart = entity("text/plain", "Hello")
)

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(string, ...any)
}

type memoryBlob struct {
	bytes.Buffer
	discarded bool
}

func (b *memoryBlob) Close() error {
	return nil
}

func (b *memoryBlob) Discard() {
	b.discarded = true
}

func (b *memoryBlob) Inspect(read func(*io.SectionReader) error) error {
	return read(io.NewSectionReader(bytes.NewReader(b.Bytes()), 0, int64(b.Len())))
}

// A blobStore remembers the blobs that it has made.
type blobStore struct {
	blobs []*memoryBlob
}

func (s *blobStore) newBlob() (Blob, error) {
	blob := &memoryBlob{}
	s.blobs = append(s.blobs, blob)
	return blob, nil
}

func (s *blobStore) undiscarded() int {
	count := 0
	for _, blob := range s.blobs {
		if !blob.discarded {
			count++
		}
	}
	return count
}

// A result is a message that has been split.
type result struct {
	original *Layout // as Split returned it
	layout   *Layout // as a queue entry stores it
	skeleton *bytes.Reader
	media    []*Media
	links    []Link // one for each media
	base     string // empty if there is no media
	blobs    int    // how many were made
}

func split(t failer, raw string) result {
	t.Helper()
	return splitWith(t, raw, Options{MinSize: minSize})
}

func splitWith(t failer, raw string, opts Options) result {
	t.Helper()
	return splitFrom(t, raw, strings.NewReader(raw), opts)
}

// splitFrom splits raw, as r yields it. It checks what must hold for any input: bulk is the input, and only the blobs
// of the returned media are left.
func splitFrom(t failer, raw string, r io.Reader, opts Options) result {
	t.Helper()
	message, err := Read(r, 1<<20)
	if err != nil {
		t.Fatalf("Read: %v", err)
	}
	body := raw[len(message.Header.String()):]

	var store blobStore
	var skeleton bytes.Buffer
	opts.MaxMedia = 100
	opts.NewBlob = store.newBlob
	layout, media, err := message.Split(&skeleton, opts)
	if err != nil {
		t.Fatalf("Split: %v", err)
	}
	if left := store.undiscarded(); left != len(media) {
		t.Fatalf("%d blobs are left for %d media", left, len(media))
	}

	res := result{
		original: layout,
		layout:   throughJSON(t, layout),
		skeleton: bytes.NewReader(skeleton.Bytes()),
		media:    media,
		links:    linksFor(media),
		blobs:    len(store.blobs),
	}
	if len(media) == 0 {
		res.checkBulk(t, raw)
		return res
	}
	message.Header.Remove("Bcc", "Resent-Bcc")
	res.checkBulk(t, message.Header.String()+body)
	if layout.IsCover() && string(res.content(0)) != message.Header.String()+body {
		t.Fatalf("the file of a cover is not the message")
	}
	for i, m := range media {
		if size := int64(len(res.content(i))); m.Size != size {
			t.Fatalf("file %d has %d bytes, and is said to have %d", i, size, m.Size)
		}
	}
	res.base = res.writeBase(t, res.links)
	return res
}

func throughJSON(t failer, layout *Layout) *Layout {
	t.Helper()
	stored, err := json.Marshal(layout)
	if err != nil {
		t.Fatalf("storing the layout: %v", err)
	}
	var loaded Layout
	if err := json.Unmarshal(stored, &loaded); err != nil {
		t.Fatalf("loading the layout: %v", err)
	}
	return &loaded
}

func linksFor(media []*Media) []Link {
	var links []Link
	for i, m := range media {
		links = append(links, Link{
			URL:     fmt.Sprintf("https://media.test/cm/token%dx", i),
			Name:    m.Name,
			Type:    m.Type,
			Size:    m.Size,
			Expires: time.Date(2027, 1, 20, 9, 0, 0, 0, time.UTC),
		})
	}
	return links
}

func (r result) content(index int) []byte {
	return r.media[index].Blob.(*memoryBlob).Bytes()
}

// open returns the content of extracted media. Every added file holds the word "copy".
func (r result) open(index int) (io.ReadCloser, error) {
	if index >= len(r.media) {
		return io.NopCloser(strings.NewReader("copy")), nil
	}
	return io.NopCloser(bytes.NewReader(r.content(index))), nil
}

func (r result) checkBulk(t failer, want string) {
	t.Helper()
	var bulk strings.Builder
	if err := r.layout.WriteBulk(&bulk, r.skeleton, r.open); err != nil {
		t.Fatalf("WriteBulk: %v", err)
	}
	if bulk.String() != want {
		t.Fatalf("bulk has %d bytes, and is not the input of %d", bulk.Len(), len(want))
	}
	if size := r.layout.BulkSize(); size != int64(len(want)) {
		t.Fatalf("BulkSize() = %d, want %d", size, len(want))
	}
}

func (r result) writeBase(t failer, links []Link) string {
	t.Helper()
	var base strings.Builder
	if err := r.layout.WriteBase(&base, r.skeleton, links); err != nil {
		t.Fatalf("WriteBase: %v", err)
	}
	return base.String()
}

func (r result) writeBulkWith(t failer, links []Link) string {
	t.Helper()
	var bulk strings.Builder
	if err := r.layout.WriteBulkWith(&bulk, r.skeleton, links, r.open); err != nil {
		t.Fatalf("WriteBulkWith: %v", err)
	}
	return bulk.String()
}

// leavesOf returns the parts of a message, as another parser reads them.
func leavesOf(t failer, message string) []testenv.Leaf {
	t.Helper()
	leaves, err := testenv.Leaves([]byte(message))
	if err != nil {
		t.Fatalf("the message does not parse: %v\n%.3000s", err, message)
	}
	return leaves
}

func anyContains(leaves []testenv.Leaf, text string) bool {
	return slices.ContainsFunc(leaves, func(leaf testenv.Leaf) bool { return strings.Contains(leaf.Content, text) })
}

func entity(contentType, body string) string {
	return "Content-Type: " + contentType + "\r\n\r\n" + body
}

// encodedEntity labels a body that is already in that transfer encoding.
func encodedEntity(contentType, encoding, body string) string {
	return "Content-Type: " + contentType + "\r\nContent-Transfer-Encoding: " + encoding + "\r\n\r\n" + body
}

func encodedAudio(encoding, body string) string {
	return encodedEntity("audio/wav; name=a.wav", encoding, body)
}

// mixed returns a whole message with these parts.
func mixed(parts ...string) string {
	return "Subject: s\r\n" + testenv.Multipart("mixed", parts...)
}

func inBase64(content []byte) string {
	return testenv.Base64(content, 76, "\r\n")
}

func uuencode(content []byte) string {
	var b strings.Builder
	b.WriteString("begin 644 a.wav\r\n")
	for line := range slices.Chunk(content, 45) {
		b.WriteByte(byte(' ' + len(line)))
		for group := range slices.Chunk(line, 3) {
			var padded [3]byte
			copy(padded[:], group)
			bits := int(padded[0])<<16 | int(padded[1])<<8 | int(padded[2])
			for shift := 18; shift >= 0; shift -= 6 {
				b.WriteByte(byte(' ' + bits>>shift&63))
			}
		}
		b.WriteString("\r\n")
	}
	return b.String() + "`\r\nend\r\n"
}
