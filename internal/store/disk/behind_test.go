package disk

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
)

type cramped struct {
	bytes.Buffer
	room int
}

func (c *cramped) Write(p []byte) (int, error) {
	if c.Len()+len(p) > c.room {
		return 0, io.ErrShortWrite
	}
	return c.Buffer.Write(p)
}

func TestBehindPassesOnEveryByteOrTheError(t *testing.T) {
	content := make([]byte, 3<<20+5)
	rand.NewChaCha8([32]byte{}).Read(content)
	for _, room := range []int{len(content), len(content) - 1, 2 << 20, 10} {
		dst := &cramped{room: room}
		w := WriteBehind(dst)
		_, err := io.CopyBuffer(w, io.LimitReader(bytes.NewReader(content), 1<<30), make([]byte, 100_001))
		if err = errors.Join(err, w.Wait()); (err == nil) != (room == len(content)) || (err == nil && !bytes.Equal(dst.Bytes(), content)) {
			t.Errorf("with room for %d: %d bytes, %v", room, dst.Len(), err)
		}
	}
}
