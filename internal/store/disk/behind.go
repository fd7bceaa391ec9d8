package disk

import (
	"io"
	"sync"
)

const (
	behindBufferSize = 256 << 10
	behindBuffers    = 3
	// behindThreshold is how many bytes are written directly. For a shorter stream, a goroutine
	// and its buffers cost more than they save.
	behindThreshold = 1 << 20
)

// behindSlots has an element for each stream that has buffers. More of them would not find a core
// to run on, and a thousand stalled uploads would hold most of a gigabyte.
var behindSlots = make(chan struct{}, 16)

// Behind writes a long stream to its destination from another goroutine, so that the
// destination's work runs on a second core. An error of the destination is returned by a later
// call. The caller must end with [Behind.Wait].
type Behind struct {
	dst         io.Writer
	directBytes int

	buffer  []byte      // Write is filling this one.
	full    chan []byte // It is nil unless the goroutine is running.
	free    chan []byte
	running sync.WaitGroup
	failed  chan struct{}
	err     error // It is set before failed is closed.
}

// WriteBehind returns a writer to dst.
func WriteBehind(dst io.Writer) *Behind {
	return &Behind{dst: dst}
}

// Write implements [io.Writer]. It blocks while all buffers are full.
func (b *Behind) Write(p []byte) (int, error) {
	if b.directBytes < behindThreshold {
		b.directBytes += len(p)
		return b.dst.Write(p)
	}
	if b.full == nil && !b.start() {
		return b.dst.Write(p)
	}

	rest := p
	for len(rest) > 0 {
		n := min(len(rest), behindBufferSize-len(b.buffer))
		b.buffer = append(b.buffer, rest[:n]...)
		rest = rest[n:]
		if len(b.buffer) == behindBufferSize {
			b.full <- b.buffer
			b.buffer = <-b.free
		}
	}

	select {
	case <-b.failed:
		return 0, b.err
	default:
		return len(p), nil
	}
}

// start reports false if too many other streams have buffers.
func (b *Behind) start() bool {
	select {
	case behindSlots <- struct{}{}:
	default:
		return false
	}

	b.full = make(chan []byte, behindBuffers)
	b.free = make(chan []byte, behindBuffers)
	b.failed = make(chan struct{})
	for range behindBuffers {
		b.free <- make([]byte, 0, behindBufferSize)
	}
	b.buffer = <-b.free
	b.running.Go(b.drain)
	return true
}

// drain keeps taking buffers after a failure, so that Write never blocks for good.
func (b *Behind) drain() {
	for buffer := range b.full {
		b.writeOut(buffer)
		b.free <- buffer[:0]
	}
}

func (b *Behind) writeOut(buffer []byte) {
	if b.err != nil {
		return
	}
	if _, err := b.dst.Write(buffer); err != nil {
		b.err = err
		close(b.failed)
	}
}

// Wait returns when everything has reached the destination. It may be called again, but nothing
// may be written after it.
func (b *Behind) Wait() error {
	if b.full == nil {
		return b.err
	}
	b.full <- b.buffer
	close(b.full)
	b.running.Wait()
	<-behindSlots
	b.buffer = nil
	b.full = nil
	b.free = nil
	return b.err
}
