package testenv

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"regexp"
	"strings"

	"github.com/emersion/go-message"
	_ "github.com/emersion/go-message/charset" // lets message.Read decode every charset
)

// WAVHeader returns the header of a WAV file of the given total size, with 16-bit mono samples at 8 kHz.
func WAVHeader(size int) []byte {
	const headerSize = 44
	const format = "fmt \x10\x00\x00\x00" + // a chunk of 16 bytes
		"\x01\x00\x01\x00" + // PCM, one channel
		"\x40\x1f\x00\x00\x80\x3e\x00\x00" + // 8,000 samples and 16,000 bytes a second
		"\x02\x00\x10\x00" // 2 bytes and 16 bits a sample
	b := binary.LittleEndian.AppendUint32([]byte("RIFF"), uint32(size-8))
	b = append(b, "WAVE"+format+"data"...)
	return binary.LittleEndian.AppendUint32(b, uint32(size-headerSize))
}

// WAV returns a playable file of noise, the same for the same seed.
func WAV(size int, seed byte) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	copy(b, WAVHeader(size))
	return b
}

// Base64 encodes content in lines of the given width, with no final line end.
func Base64(content []byte, width int, end string) string {
	text := base64.StdEncoding.EncodeToString(content)
	var b strings.Builder
	b.Grow(len(text) + len(text)/width*len(end))
	for len(text) > width {
		b.WriteString(text[:width])
		b.WriteString(end)
		text = text[width:]
	}
	b.WriteString(text)
	return b.String()
}

// Attachment returns a part as mail clients write it.
func Attachment(name string, content []byte) string {
	return "Content-Type: application/octet-stream\r\n" +
		"Content-Disposition: attachment; filename=\"" + name + "\"\r\n" +
		"Content-Transfer-Encoding: base64\r\n" +
		"\r\n" + Base64(content, 76, "\r\n")
}

// Multipart returns a multipart entity. Its subtype is also its boundary.
func Multipart(subtype string, parts ...string) string {
	delimiter := "\r\n--" + subtype
	return "Content-Type: multipart/" + subtype + "; boundary=" + subtype + "\r\n" +
		delimiter + "\r\n" + strings.Join(parts, delimiter+"\r\n") + delimiter + "--\r\n"
}

// A Leaf is a part that has no parts of its own. go-message decodes it, so that tests do not rely on our parser.
type Leaf struct {
	Type    string
	Content string
}

// Leaves returns the parts of a message, those of attached messages included.
func Leaves(raw []byte) ([]Leaf, error) {
	entity, err := message.Read(bytes.NewReader(raw))
	if entity == nil { // An unknown charset or encoding gives an error, and an entity all the same.
		return nil, err
	}
	var leaves []Leaf
	err = entity.Walk(func(_ []int, e *message.Entity, _ error) error {
		mediaType, _, _ := e.Header.ContentType()
		if strings.HasPrefix(mediaType, "multipart/") {
			return nil
		}
		content, err := io.ReadAll(e.Body)
		if mediaType != "message/rfc822" {
			leaves = append(leaves, Leaf{Type: mediaType, Content: string(content)})
			return err
		}
		inner, innerErr := Leaves(content)
		leaves = append(leaves, inner...)
		return errors.Join(err, innerErr)
	})
	return leaves, err
}

// LinkPattern matches a link to stored media.
var LinkPattern = regexp.MustCompile(`https?://[^\s"<>]+/cm/[a-zA-Z0-9]+`)
