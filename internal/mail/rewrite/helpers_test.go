package rewrite

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"cmmail/internal/testenv"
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

func (b *memoryBlob) Close() error { return nil }
func (b *memoryBlob) Discard()     { b.discarded = true }
func (b *memoryBlob) Inspect(read func(*io.SectionReader) error) error {
	return read(io.NewSectionReader(bytes.NewReader(b.Bytes()), 0, int64(b.Len())))
}

const minSize = 1000

type result struct {
	media    []*Media
	links    []Link
	layout   *Layout
	skeleton []byte
	base     string
}

func (r result) content(i int) []byte { return r.media[i].Blob.(*memoryBlob).Bytes() }

func split(t failer, raw string, r io.Reader) result {
	t.Helper()
	return splitWith(t, raw, r, Options{MinSize: minSize})
}

// splitWith checks what must hold for any input: bulk is the input, and only the
// blobs of returned media are left.
func splitWith(t failer, raw string, r io.Reader, opts Options) result {
	t.Helper()
	if r == nil {
		r = strings.NewReader(raw)
	}
	m, err := Read(r, 1<<20)
	if err != nil {
		t.Fatalf("Read: %v", err)
	}
	headerSize := len(m.Header.String())
	var blobs []*memoryBlob
	var skeleton, bulk, base bytes.Buffer
	opts.MaxMedia, opts.NewBlob = 100, func() (Blob, error) {
		blobs = append(blobs, &memoryBlob{})
		return blobs[len(blobs)-1], nil
	}
	made, media, err := m.Split(&skeleton, opts)
	if err != nil {
		t.Fatalf("Split: %v", err)
	}
	left := 0
	for _, b := range blobs {
		if !b.discarded {
			left++
		}
	}
	if left != len(media) {
		t.Fatalf("%d blobs are left for %d media", left, len(media))
	}

	var layout Layout
	stored, _ := json.Marshal(made)
	if err := json.Unmarshal(stored, &layout); err != nil {
		t.Fatalf("layout: %v", err)
	}
	res := result{media: media, layout: &layout, skeleton: skeleton.Bytes()}
	err = layout.WriteBulk(&bulk, bytes.NewReader(res.skeleton), func(i int) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(res.content(i))), nil
	})
	if len(media) > 0 {
		m.Header.Remove("Bcc", "Resent-Bcc")
		raw = m.Header.String() + raw[headerSize:]
	}
	if err != nil || bulk.String() != raw || layout.BulkSize() != int64(len(raw)) {
		t.Fatalf("bulk has %d bytes (%d promised) and is not the input of %d: %v", bulk.Len(), layout.BulkSize(), len(raw), err)
	}
	for i, m := range media {
		expires := time.Date(2027, 1, 20, 9, 0, 0, 0, time.UTC)
		res.links = append(res.links, Link{URL: fmt.Sprintf("https://media.test/cm/token%dx", i), Name: m.Name, Type: m.Type, Size: m.Size, Expires: expires})
	}
	if len(media) > 0 {
		if err := layout.WriteBase(&base, bytes.NewReader(res.skeleton), res.links); err != nil {
			t.Fatalf("WriteBase: %v", err)
		}
	}
	res.base = base.String()
	return res
}

func (r result) leaves(t failer) []testenv.Leaf {
	t.Helper()
	leaves, err := testenv.Leaves([]byte(r.base))
	if err != nil {
		t.Fatalf("the base message does not parse: %v\n%.3000s", err, r.base)
	}
	return leaves
}

func text(contentType, body string) string {
	return "Content-Type: " + contentType + "\r\n\r\n" + body
}

func encoded(encoding, body string) string {
	return "Content-Type: audio/wav; name=a.wav\r\nContent-Transfer-Encoding: " + encoding + "\r\n\r\n" + body
}

func uuencode(content []byte) string {
	var b strings.Builder
	b.WriteString("begin 644 a.wav\r\n")
	for ; len(content) > 0; content = content[min(45, len(content)):] {
		line := append(bytes.Clone(content[:min(45, len(content))]), 0, 0)
		b.WriteByte(byte(' ' + len(line) - 2))
		for i := 0; i+2 < len(line); i += 3 {
			bits := int(line[i])<<16 | int(line[i+1])<<8 | int(line[i+2])
			b.Write([]byte{byte(' ' + bits>>18), byte(' ' + bits>>12&63), byte(' ' + bits>>6&63), byte(' ' + bits&63)})
		}
		b.WriteString("\r\n")
	}
	return b.String() + "`\r\nend\r\n"
}

var (
	clip1    = testenv.WAV(5000, 1)
	attached = testenv.Attachment("a.wav", clip1)
	hello    = text("text/plain", "Hello")
)

func mixed(parts ...string) string { return "Subject: s\r\n" + testenv.Multipart("mixed", parts...) }
