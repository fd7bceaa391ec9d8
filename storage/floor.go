package storage

import (
	"cmp"
	"errors"

	"cmmail/internal/store/disk"
)

// ErrDiskFull means that free disk is under the floor, and too little can be evicted.
var ErrDiskFull = errors.New("the disk is down to its floor of free space, and too little has expired")

var errOnlyTrying = errors.New("rolled back on purpose")

// underFloor tells use how far free disk is under the floor. Only one runs at a time, or two
// would evict for the same shortfall.
func (s *Store) underFloor(use func(shortfall int64) error) error {
	s.floor.Lock()
	defer s.floor.Unlock()
	free, err := s.freeDisk()
	if err != nil {
		return err
	}
	return use(s.minFree - free)
}

// withDeficit leaves uploads out of the shortfall, because they may yet be refused, and nothing
// should go for them in vain.
func (s *Store) withDeficit(use func(deficit int64) error) error {
	return s.underFloor(func(deficit int64) error {
		if deficit > 0 {
			if err := s.view(func(t *txn) { deficit -= t.transferred("") }); err != nil {
				return err
			}
		}
		return use(deficit - s.uploading.Load())
	})
}

// clearDisk evicts to free need bytes, or fails the transaction.
func (t *txn) clearDisk(need int64, spare func(Sending) bool) {
	// During a backup nothing leaves the disk, so evicting would free none of it.
	if need > 0 && (t.pinned() || !t.makeRoom(everyone, need, spare)) {
		t.Fail(ErrDiskFull)
	}
}

func spareNone(Sending) bool { return false }

// KeepDiskFloor evicts, if free disk is under the floor and that brings it back.
func (s *Store) KeepDiskFloor() error {
	return s.withDeficit(func(deficit int64) error {
		if deficit <= 0 {
			return nil
		}
		s.flushRecords()
		return s.update(func(t *txn) { t.clearDisk(deficit, spareNone) })
	})
}

// admitUploads stops uploads that could never be kept. They may borrow half of the
// floor; only beyond that is anything evicted for them before their commit.
func (s *Store) admitUploads() error {
	// Where the blobs are elsewhere, evicting makes no room for the spool.
	if s.opts.Blobs != "" {
		if free, err := disk.Free(s.spool()); err != nil || free < s.minFree/2 {
			return cmp.Or(err, ErrDiskFull)
		}
	}
	err := s.underFloor(func(deficit int64) error {
		if deficit <= 0 {
			return nil
		}
		s.flushRecords()
		return s.update(func(t *txn) {
			if t.clearDisk(deficit, spareNone); deficit <= s.minFree/2 {
				t.Fail(errOnlyTrying)
			}
		})
	})
	if errors.Is(err, errOnlyTrying) {
		return nil
	}
	return err
}
