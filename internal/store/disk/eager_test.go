package disk

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"cmmail/internal/testenv"
)

// The null device takes any write and refuses a sync, so Close shows whether one was tried.
func TestEagerReportsAFailedBackgroundSyncOnClose(t *testing.T) {
	for size, want := range map[int]error{eagerSyncBytes - 1: nil, eagerSyncBytes: syscall.EINVAL} {
		null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
		testenv.Check(t, err)
		file := &Eager{File: null}
		_, err = file.Write(make([]byte, size))
		testenv.Check(t, err)
		if err := file.Close(); !errors.Is(err, want) {
			t.Errorf("after %d bytes: got %v, want %v", size, err, want)
		}
	}
}
