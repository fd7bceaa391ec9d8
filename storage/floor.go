package storage

import "errors"

// ErrDiskFull means that free disk is under the floor, and too little can be evicted.
var ErrDiskFull = errors.New("the disk is down to its floor of free space, and too little has expired")

var errOnlyTrying = errors.New("rolled back on purpose")

// withDeficit tells use how far free disk is under the floor. Uploads are left out of
// that, because they may yet be refused, and nothing should go for them in vain.
//
// Only one runs at a time, or two would evict for the same deficit.
func (s *Store) withDeficit(use func(deficit int64) error) error {
	s.floor.Lock()
	defer s.floor.Unlock()
	free, err := s.freeDisk()
	if err != nil {
		return err
	}
	return use(s.minFree - free - s.uploading.Load())
}

// clearDisk evicts to free need bytes, or fails the transaction.
func (t *txn) clearDisk(need int64, spare func(Sending) bool) {
	// During a backup nothing leaves the disk, so evicting would free none of it.
	if need > 0 && (t.store.pins.active() || !t.makeRoom(everyone, need, spare)) {
		t.fail(ErrDiskFull)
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
	err := s.withDeficit(func(deficit int64) error {
		if deficit += s.uploading.Load(); deficit <= 0 {
			return nil
		}
		s.flushRecords()
		return s.update(func(t *txn) {
			if t.clearDisk(deficit, spareNone); deficit <= s.minFree/2 {
				t.fail(errOnlyTrying)
			}
		})
	})
	if errors.Is(err, errOnlyTrying) {
		return nil
	}
	return err
}
