package preview

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"cmmail/internal/testenv"
)

func TestAMailIsTheSameHoweverItWasSaved(t *testing.T) {
	sent := "From : a@x\r\nSubject: Hi\r\n\r\n" + strings.Repeat("From here on.\r\n", 1000)
	unix := strings.ReplaceAll(sent, "\r", "")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sent)
	for name, saved := range map[string]string{
		"CRLF":        sent,
		"LF":          unix,
		"mixed":       strings.Replace(sent, "\r", "", 2),
		"mbox":        "From a@x Mon Jan  7 10:00:00 2030\n" + unix,
		"Thunderbird": "\ufeff\r\nFrom - Mon Jan  7 10:00:00 2030\r\n" + sent,
		"UTF-16":      utf16,
	} {
		r, err := AsSent(iotest.HalfReader(strings.NewReader(saved)))
		testenv.Check(t, err)
		if got, err := io.ReadAll(r); err != nil || string(got) != sent {
			t.Errorf("%s: got %.60q, %v", name, got, err)
		}
	}
	for _, other := range []string{"", "\xd0\xcf\x11\xe0", "Dear Bob: hello"} {
		if _, err := AsSent(strings.NewReader(other)); err == nil {
			t.Errorf("%q passes for a mail", other)
		}
	}
}

func TestBufferReadsBackAcrossItsChunks(t *testing.T) {
	content := bytes.Repeat([]byte("0123456"), chunkSize/3)
	var buffer Buffer
	for _, piece := range [][]byte{content[:5], nil, content[5:chunkSize], content[chunkSize:]} {
		buffer.Write(piece)
	}
	testenv.Check(t, buffer.Inspect(func(r *io.SectionReader) error {
		got, err := io.ReadAll(r)
		if !bytes.Equal(got, content) {
			t.Errorf("got %d bytes of %d", len(got), len(content))
		}
		return err
	}))
}
