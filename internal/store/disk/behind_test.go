package disk

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"cmmail/internal/testenv"
)

// A limitedBuffer refuses a write that would take it past its limit.
type limitedBuffer struct {
	bytes.Buffer
	limit int
}

func (b *limitedBuffer) Write(p []byte) (int, error) {
	if b.Len()+len(p) > b.limit {
		return 0, io.ErrShortWrite
	}
	return b.Buffer.Write(p)
}

// longContent is long enough to use the goroutine, and does not end on a buffer's edge.
func longContent() []byte {
	content := make([]byte, 3*behindThreshold+5)
	rand.NewChaCha8([32]byte{}).Read(content)
	return content
}

func writeInChunks(dst io.Writer, content []byte) error {
	w := WriteBehind(dst)
	for chunk := range slices.Chunk(content, 100_001) {
		if _, err := w.Write(chunk); err != nil {
			return errors.Join(err, w.Wait())
		}
	}
	return w.Wait()
}

func TestBehindPassesOnEveryByte(t *testing.T) {
	content := longContent()
	for _, length := range []int{0, 10, behindThreshold, len(content)} {
		var dst bytes.Buffer
		testenv.Check(t, writeInChunks(&dst, content[:length]))
		if !bytes.Equal(dst.Bytes(), content[:length]) {
			t.Errorf("%d bytes became %d, or changed", length, dst.Len())
		}
	}
}

func TestBehindReportsAFailureAtAnyPoint(t *testing.T) {
	content := longContent()
	for _, limit := range []int{10, 2 * behindThreshold, len(content) - 1} {
		dst := &limitedBuffer{limit: limit}
		if err := writeInChunks(dst, content); !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("with a limit of %d: got %v", limit, err)
		}
		if !bytes.HasPrefix(content, dst.Bytes()) {
			t.Errorf("with a limit of %d: writing went on after the failure", limit)
		}
	}
}

func TestOnlySoManyStreamsHaveBuffers(t *testing.T) {
	content := longContent()
	buffered := 0
	var streams []*Behind
	for range 2 * cap(behindSlots) {
		w := WriteBehind(io.Discard)
		streams = append(streams, w)
		w.Write(content)
		w.Write(content[:1])
		if w.buffer != nil {
			buffered++
		}
	}
	var dst bytes.Buffer
	testenv.Check(t, writeInChunks(&dst, content))
	for _, w := range streams {
		testenv.Check(t, w.Wait())
	}
	if buffered != cap(behindSlots) || len(behindSlots) != 0 || !bytes.Equal(dst.Bytes(), content) {
		t.Errorf("%d streams had buffers, %d still do, and %d bytes came", buffered, len(behindSlots), dst.Len())
	}
}
