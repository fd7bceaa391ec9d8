package disk

import (
	"errors"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"cmmail/internal/testenv"
)

func TestEachCallerGetsASyncThatBeganAfterItAsked(t *testing.T) {
	var batcher syncBatcher
	var changes, durable, syncs atomic.Int64
	failingSync := func(string) error {
		covered := changes.Load()
		runtime.Gosched()
		durable.Store(covered)
		syncs.Add(1)
		return io.ErrShortWrite
	}

	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			for range 200 {
				change := changes.Add(1)
				err := batcher.do("queue", failingSync)
				if durable.Load() < change {
					t.Errorf("change %d was not synced", change)
				}
				if !errors.Is(err, io.ErrShortWrite) {
					t.Errorf("got %v, want the error of the sync", err)
				}
			}
		})
	}
	callers.Wait()

	if syncs.Load() == changes.Load() {
		t.Errorf("none of %d syncs was shared", syncs.Load())
	}
	if len(batcher.dirs) > 0 {
		t.Errorf("%d folders are still remembered", len(batcher.dirs))
	}
}

func TestFoldersDoNotShareASync(t *testing.T) {
	var batcher syncBatcher
	var synced string
	record := func(dir string) error {
		synced = dir
		return nil
	}
	// This would deadlock if the second folder waited for the first.
	testenv.Check(t, batcher.do("queue", func(string) error {
		return batcher.do("media", record)
	}))
	if synced != "media" {
		t.Errorf("synced %q, want media", synced)
	}
}
