package blob

import (
	"errors"
	"io"
	"sync"
)

const (
	// longRead is more than a segment. Whoever reads further in one run is downloading the blob,
	// and would push the segments that are being played out of the cache.
	longRead = 2 << 20
	// readAheadFactor bounds a streaming request by what the run has read so far, so that a seek
	// wastes little.
	readAheadFactor = 4
)

// An object is an open blob in a bucket. A run of consecutive reads goes through the cache, by
// blocks, until it reaches longRead. From there on it streams, and bypasses the cache.
type object struct {
	bucket *Bucket
	name   string
	size   int64

	mu       sync.Mutex
	runStart int64     // This is the offset at which the current run began.
	offset   int64     // This is the offset that the run has reached.
	stream   *download // If it is not nil, it continues at offset.
}

func (o *object) Size() int64 {
	return o.size
}

func (o *object) ReadAt(p []byte, offset int64) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if offset != o.offset {
		o.closeStream()
		o.runStart = offset
		o.offset = offset
	}

	total := 0
	for total < len(p) {
		n, err := o.readSome(p[total:])
		total += n
		o.offset += int64(n)
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

func (o *object) readSome(p []byte) (int, error) {
	if o.offset >= o.size {
		return 0, io.EOF
	}
	if o.offset-o.runStart < longRead {
		return o.readBlock(p)
	}
	return o.readStream(p)
}

func (o *object) readBlock(p []byte) (int, error) {
	within := o.offset % blockSize
	b, err := o.bucket.block(o.name, o.offset-within)
	if err != nil {
		return 0, err
	}
	if within >= int64(len(b.data)) {
		return 0, io.ErrUnexpectedEOF
	}
	return copy(p, b.data[within:]), nil
}

// readStream may return no bytes and no error. The next call then makes a new request.
func (o *object) readStream(p []byte) (int, error) {
	isNewRequest := o.stream == nil
	if isNewRequest {
		stream, err := o.bucket.getRange(o.name, o.offset, readAheadFactor*(o.offset-o.runStart))
		if err != nil {
			return 0, err
		}
		o.stream = stream
	}

	n, err := o.stream.Read(p)
	if err != nil {
		o.closeStream()
		// An older request may have reached the end of its range, or the server may have dropped
		// it while the reader paused. Only a new one that yields nothing is a failure.
		if isNewRequest && n == 0 {
			return 0, unexpectedEOF(err)
		}
	}
	return n, nil
}

func unexpectedEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (o *object) closeStream() {
	if o.stream != nil {
		_ = o.stream.Close() // Nothing was written.
		o.stream = nil
	}
}

func (o *object) Close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closeStream()
	return nil
}
