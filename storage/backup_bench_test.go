package storage

import (
	"io"
	"testing"
	"time"
)

// BenchmarkBackupOfACatalog saves a catalog of 100,000 links. It also reports how much longer a write
// takes while a backup is paused within the catalog, as a ratio that should be near 1.
func BenchmarkBackupOfACatalog(b *testing.B) {
	for name, kind := range map[string]backEnd{"bbolt": embedded, "postgres": {catalog: "postgres"}} {
		b.Run(name, func(b *testing.B) {
			f := fill(b, kind.options(b), 100_000)
			// The store has no blobs, so each backup ends with faults.
			for b.Loop() {
				if err := f.Backup(io.Discard, true, nil); partialFaults(err) == nil {
					b.Fatal(err)
				}
			}

			alone := f.medianWrite()
			paused := &pausingWriter{pause: func() { b.ReportMetric(f.medianWrite()/alone, "paused/alone") }}
			if err := f.Backup(paused, true, nil); partialFaults(err) == nil {
				b.Fatal(err)
			}
			b.ReportMetric(float64(paused.Len())/1e6, "MB")
		})
	}
}

func (f *filledStore) medianWrite() float64 {
	var seconds []float64
	for range 300 {
		start := time.Now()
		f.check(f.update(f.addExpiredSending))
		seconds = append(seconds, time.Since(start).Seconds())
	}
	return median(seconds)
}
