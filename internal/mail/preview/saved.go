package preview

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var (
	// beforeHeader matches empty lines, and the line that starts a message in an mbox file.
	beforeHeader = regexp.MustCompile(`\A\s*(?:>?From [^:\s].*\n)?`)
	fieldStart   = regexp.MustCompile(`\A[!-9;-~]+[ \t]*:`)
)

// AsSent turns a mail as it was saved into what SMTP would carry. It drops a byte order mark and an mbox's "From "
// line, and ends lines with CRLF.
func AsSent(saved io.Reader) (io.Reader, error) {
	const headSize = 4096
	r := bufio.NewReaderSize(transform.NewReader(saved, unicode.BOMOverride(encoding.Nop.NewDecoder())), headSize)
	head, err := r.Peek(headSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	skipped := len(beforeHeader.Find(head))
	head = head[skipped:]
	if !fieldStart.Match(head) {
		return nil, errors.New("it is not a mail, because it starts with no header field: save the mail as .eml")
	}

	// A mail with CRLF may have a binary part, whose line feeds must stay as they are.
	firstLine, _, _ := bytes.Cut(head, []byte("\n"))
	hasCRLF := bytes.HasSuffix(firstLine, []byte("\r"))
	if _, err := r.Discard(skipped); err != nil {
		return nil, err
	}
	if hasCRLF {
		return r, nil
	}
	return transform.NewReader(r, &toCRLF{}), nil
}

// toCRLF puts a carriage return before each line feed that has none.
type toCRLF struct {
	afterCR bool
}

func (t *toCRLF) Reset() {
	t.afterCR = false
}

func (t *toCRLF) Transform(dst, src []byte, _ bool) (written, read int, err error) {
	for i, c := range src {
		if len(dst)-written < len("\r\n") {
			return written, i, transform.ErrShortDst
		}
		if c == '\n' && !t.afterCR {
			dst[written] = '\r'
			written++
		}
		dst[written] = c
		written++
		t.afterCR = c == '\r'
	}
	return written, len(src), nil
}
