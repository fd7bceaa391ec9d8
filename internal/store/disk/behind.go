package disk

import (
	"cmp"
	"errors"
	"io"
	"os"
	"sync"
)

// An Eager file is synced in the background while it grows, which leaves little for the
// last sync to wait for. Only that one promises anything.
type Eager struct {
	*os.File
	unsynced int
	syncing  sync.Mutex
	err      error // a later sync would not report it again
}

func (e *Eager) Write(p []byte) (int, error) {
	const step = 16 << 20
	n, err := e.File.Write(p)
	if e.unsynced += n; e.unsynced >= step && e.syncing.TryLock() {
		e.unsynced = 0
		go func() {
			defer e.syncing.Unlock()
			e.err = cmp.Or(e.err, e.Sync())
		}()
	}
	return n, err
}

// Close waits for the sync that is running.
func (e *Eager) Close() error {
	e.syncing.Lock()
	defer e.syncing.Unlock()
	return errors.Join(e.err, e.File.Close())
}

const (
	behindSize, behindBuffers = 256 << 10, 3
	// Below this, a goroutine and its buffers cost more than they save.
	behindFrom = 1 << 20
)

// Behind passes a long stream on from another goroutine, so that the work of dst takes a second
// core. An error of dst comes from a later call. Wait must be called in the end.
type Behind struct {
	dst    io.Writer
	direct int

	buffer     []byte
	full, free chan []byte
	running    sync.WaitGroup
	failed     chan struct{}
	err        error // set before failed is closed
}

// WriteBehind returns a writer to dst.
func WriteBehind(dst io.Writer) *Behind { return &Behind{dst: dst} }

func (b *Behind) Write(p []byte) (int, error) {
	if b.direct < behindFrom {
		b.direct += len(p)
		return b.dst.Write(p)
	} else if b.full == nil {
		b.start()
	}
	for rest := p; len(rest) > 0; {
		n := min(len(rest), behindSize-len(b.buffer))
		if b.buffer, rest = append(b.buffer, rest[:n]...), rest[n:]; len(b.buffer) == behindSize {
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

func (b *Behind) start() {
	b.full, b.free, b.failed = make(chan []byte, behindBuffers), make(chan []byte, behindBuffers), make(chan struct{})
	for range behindBuffers {
		b.free <- make([]byte, 0, behindSize)
	}
	b.buffer = <-b.free
	b.running.Go(func() {
		for buffer := range b.full {
			if b.err == nil {
				if _, b.err = b.dst.Write(buffer); b.err != nil {
					close(b.failed)
				}
			}
			b.free <- buffer[:0]
		}
	})
}

// Wait returns when dst has had everything. Nothing may be written afterwards.
func (b *Behind) Wait() error {
	if b.full != nil {
		b.full <- b.buffer
		close(b.full)
		b.running.Wait()
		b.buffer, b.full, b.free = nil, nil, nil
	}
	return b.err
}
