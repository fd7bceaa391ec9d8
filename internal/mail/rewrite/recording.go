package rewrite

import (
	"bytes"
	"errors"
	"io"
)

// maxInMemory is more bytes than the texts of most mail have.
const maxInMemory = 64 << 10

// A recording keeps a copy of what is written to the skeleton from some point on, because the skeleton cannot be read
// before it is complete. It is in memory up to maxInMemory, and then in a blob. Defer discard.
type recording struct {
	newBlob func() (Blob, error)
	// shift is what to add to an offset in the skeleton to get that in the recording.
	shift  int64
	size   int64
	memory []byte
	blob   Blob
}

// record starts a recording with a prefix, which is not in the skeleton.
func (s *splitter) record(prefix string) *recording {
	size := int64(len(prefix))
	return &recording{newBlob: s.opts.NewBlob, shift: size - s.written, size: size, memory: []byte(prefix)}
}

// add does nothing to a nil recording.
func (r *recording) add(b []byte) error {
	if r == nil {
		return nil
	}
	r.size += int64(len(b))
	if r.blob == nil && r.size <= maxInMemory {
		r.memory = append(r.memory, b...)
		return nil
	}
	if err := r.moveToBlob(); err != nil {
		return err
	}
	_, err := r.blob.Write(b)
	return err
}

func (r *recording) moveToBlob() error {
	if r.blob != nil {
		return nil
	}
	blob, err := r.newBlob()
	if err != nil {
		return err
	}
	r.blob = blob
	_, err = blob.Write(r.memory)
	r.memory = nil
	return err
}

// cut ends the recording, and returns a closed blob with its first prefixSize bytes and then some ranges of the
// skeleton. The caller owns the blob.
func (r *recording) cut(prefixSize int64, ranges spans) (Blob, error) {
	var wanted spans
	wanted.add(span{0, prefixSize})
	for _, each := range ranges {
		wanted.add(span{each.offset() + r.shift, each.length()})
	}
	if r.blob == nil {
		return r.copyOf(wanted.reader(bytes.NewReader(r.memory)))
	}
	if err := r.blob.Close(); err != nil {
		return nil, err
	}

	// Unless something was taken out and put back, the recording is in order and needs no second pass.
	if len(wanted) == 1 && wanted.size() == r.size {
		whole := r.blob
		r.blob = nil
		return whole, nil
	}
	var ordered Blob
	err := r.blob.Inspect(func(content *io.SectionReader) error {
		var err error
		ordered, err = r.copyOf(wanted.reader(content))
		return err
	})
	return ordered, err
}

func (r *recording) copyOf(content io.Reader) (Blob, error) {
	blob, err := r.newBlob()
	if err != nil {
		return nil, err
	}
	_, copyErr := io.Copy(blob, content)
	if err := errors.Join(copyErr, blob.Close()); err != nil {
		blob.Discard()
		return nil, err
	}
	return blob, nil
}

// discard does nothing to a nil recording.
func (r *recording) discard() {
	if r != nil && r.blob != nil {
		r.blob.Discard()
	}
}
