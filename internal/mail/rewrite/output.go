package rewrite

import (
	"bufio"
	"io"
)

const outputBufferSize = 32 << 10

// An output is a buffered writer that keeps its first error, whether of writing or of reading what it copies. After
// an error it writes nothing more, so callers need to check only the result of flush.
type output struct {
	w        *bufio.Writer
	skeleton io.ReaderAt
	err      error
}

func newOutput(w io.Writer, skeleton io.ReaderAt) *output {
	// The struct hides any ReadFrom method of w, through which bufio would bypass its buffer.
	buffered := bufio.NewWriterSize(struct{ io.Writer }{w}, outputBufferSize)
	return &output{w: buffered, skeleton: skeleton}
}

// keepError records err, unless there was an earlier error.
func (o *output) keepError(err error) {
	if o.err != nil {
		return
	}
	o.err = err
}

// do runs write, unless there was an error.
func (o *output) do(write func(io.Writer) error) {
	if o.err != nil {
		return
	}
	o.keepError(write(o.w))
}

func (o *output) text(s string) {
	if o.err != nil {
		return
	}
	_, o.err = o.w.WriteString(s)
}

// copy writes ranges of the skeleton.
func (o *output) copy(s spans) {
	if o.err != nil {
		return
	}
	_, o.err = o.w.ReadFrom(s.reader(o.skeleton))
}

// delimiter starts a part of a multipart. The line end before the dashes belongs to the delimiter.
func (o *output) delimiter(boundary string) {
	o.text("\r\n--" + boundary + "\r\n")
}

// closeDelimiter ends a multipart.
func (o *output) closeDelimiter(boundary string) {
	o.text("\r\n--" + boundary + "--\r\n")
}

// quotedPrintable encodes what write produces.
func (o *output) quotedPrintable(write func(io.Writer) error) {
	o.do(func(w io.Writer) error {
		encoder := &quotedWriter{w: w}
		if err := write(encoder); err != nil {
			return err
		}
		return encoder.Close()
	})
}

func (o *output) flush() error {
	if o.err != nil {
		return o.err
	}
	return o.w.Flush()
}
