package disk

import (
	"errors"
	"os"
	"sync"
)

// eagerSyncBytes is how much an [Eager] file takes between two background syncs.
const eagerSyncBytes = 16 << 20

// An Eager file is synced in the background while it grows, so that the final sync has little
// left to wait for. Only that final sync, which is up to the caller, makes the file durable.
type Eager struct {
	*os.File
	unsynced int
	syncing  sync.Mutex // It is held during a background sync, and guards syncErr.
	syncErr  error      // The kernel reports a failure to only one sync, so the first is kept.
}

// Write writes p, and starts a background sync if one is due and none is running.
func (e *Eager) Write(p []byte) (int, error) {
	n, err := e.File.Write(p)
	e.unsynced += n
	if e.unsynced >= eagerSyncBytes && e.syncing.TryLock() {
		e.unsynced = 0
		go e.syncAndUnlock()
	}
	return n, err
}

func (e *Eager) syncAndUnlock() {
	defer e.syncing.Unlock()
	err := e.Sync()
	if e.syncErr == nil {
		e.syncErr = err
	}
}

// Close waits for a running background sync, and closes the file. It fails if any of them failed.
func (e *Eager) Close() error {
	e.syncing.Lock()
	defer e.syncing.Unlock()
	return errors.Join(e.syncErr, e.File.Close())
}
