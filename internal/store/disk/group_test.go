package disk

import (
	"errors"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

func TestEachCallerGetsASyncThatBeganAfterItAsked(t *testing.T) {
	var changes, durable, syncs atomic.Int64
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			for range 200 {
				mine := changes.Add(1)
				err := grouped("queue", func(string) error {
					covers := changes.Load()
					runtime.Gosched()
					durable.Store(covers)
					syncs.Add(1)
					return io.ErrShortWrite
				})
				if durable.Load() < mine || !errors.Is(err, io.ErrShortWrite) {
					t.Errorf("change %d is not covered, or the error is lost: %v", mine, err)
				}
			}
		})
	}
	callers.Wait()
	if syncs.Load() == changes.Load() || len(folders.busy) > 0 {
		t.Errorf("%d syncs for %d changes; %d folders are remembered", syncs.Load(), changes.Load(), len(folders.busy))
	}
}
