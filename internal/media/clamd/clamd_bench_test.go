package clamd

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"cmmail/internal/testenv"
)

// noise is a file of any size that takes no memory. It differs by its seed, so that clamd's cache does not know it.
type noise struct {
	seed   byte
	source rand.ChaCha8
}

func (n *noise) ReadAt(p []byte, offset int64) (int, error) {
	n.source.Seed([32]byte{n.seed, byte(offset >> 17), byte(offset >> 25)})
	return n.source.Read(p)
}

// BenchmarkScan shows by B/op that memory does not grow with the file.
func BenchmarkScan(b *testing.B) {
	s := New(testenv.StartClamd(b, alerts, "StreamMaxLength 2000M", "MaxFileSize 2000M", "MaxScanSize 1990M").Socket)
	for _, size := range []int64{1 << 20, 64 << 20} {
		b.Run(fmt.Sprintf("%dMiB", size>>20), func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(size)
			var file noise
			for b.Loop() {
				file.seed++
				testenv.Check(b, s.Scan(b.Context(), io.NewSectionReader(&file, 0, size), media))
			}
		})
	}
}
