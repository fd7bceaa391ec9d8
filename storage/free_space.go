package storage

import (
	"errors"
	"slices"

	"cmmail/internal/store/disk"
	"cmmail/internal/store/resumable"
)

// ErrDiskFull means that free disk is below [Options.MinFree], and too little can be evicted.
var ErrDiskFull = errors.New("the disk is down to its floor of free space, and too little has expired")

// KeepDiskFloor evicts if free disk is below [Options.MinFree], and if evicting can bring it back.
func (s *Store) KeepDiskFloor() error {
	return s.retryAfterEvicting(func(evicted int64) error {
		return s.withDeficit(func(deficit int64) error { return s.evictForDisk(deficit - evicted) })
	})
}

// evictForDisk frees need bytes, or fails.
func (s *Store) evictForDisk(need int64) error {
	if need <= 0 {
		return nil
	}
	s.flushRecords()
	return s.update(func(t *txn) { t.freeDiskSpace(need, spareNone) })
}

// withShortfall tells use how many bytes free disk is below its minimum. The number is negative if
// there is room. Only one call runs at a time, or two would evict for the same shortfall.
func (s *Store) withShortfall(use func(shortfall int64) error) error {
	s.evicting.Lock()
	defer s.evicting.Unlock()
	free, err := s.freeDisk()
	if err != nil {
		return err
	}
	if free < s.opts.MinFree && s.deletePinnedBlobs() {
		free, err = s.freeDisk()
		if err != nil {
			return err
		}
	}
	return use(s.opts.MinFree - free)
}

// deletePinnedBlobs takes back the room of the blobs that have stayed only for a backup, and reports
// whether there were any.
func (s *Store) deletePinnedBlobs() bool {
	var ids []string
	err := s.view(func(t *txn) {
		if t.backupIsOpen() {
			ids = slices.Concat(trash.Under(t)...)
		}
	})
	if err != nil {
		return false // The transaction that follows meets the same error.
	}
	s.emptyTrash(ids)
	return len(ids) > 0
}

// withDeficit is like withShortfall, but counts the room of unfinished uploads as free. They may
// yet be refused, and nothing should be evicted for them in vain.
func (s *Store) withDeficit(use func(deficit int64) error) error {
	return s.withShortfall(func(shortfall int64) error {
		var inPieces int64
		if shortfall > 0 {
			err := s.view(func(t *txn) {
				inPieces = resumable.Bytes(t.Txn)
			})
			if err != nil {
				return err
			}
		}
		return use(shortfall - inPieces - s.uploading.Load())
	})
}

// freeDiskSpace evicts to free need bytes, or fails the transaction.
func (t *txn) freeDiskSpace(need int64, spare func(Sending) bool) {
	if need <= 0 {
		return
	}
	if !t.makeRoom(everyone, need, spare) {
		t.Fail(ErrDiskFull)
	}
}

func spareNone(Sending) bool {
	return false
}

// checkRoomForUploads fails if the uploads in progress could never be kept. They may borrow half
// of the minimum of free disk. Only beyond that is anything evicted for them before their commit.
func (s *Store) checkRoomForUploads() error {
	allowance := s.opts.MinFree / 2

	// If the blobs are elsewhere, evicting makes no room for the spool.
	if s.opts.Blobs != "" {
		free, err := disk.Free(s.spool())
		if err != nil {
			return err
		}
		if free < allowance {
			return ErrDiskFull
		}
	}

	var borrowed int64
	err := s.retryAfterEvicting(func(evicted int64) error {
		return s.withShortfall(func(shortfall int64) error {
			shortfall -= evicted
			if shortfall <= allowance {
				borrowed = shortfall
				return nil
			}
			return s.evictForDisk(shortfall)
		})
	})
	if err != nil || borrowed <= 0 {
		return err
	}
	_, err = s.chooseVictims(everyone, borrowed, spareNone)
	return err
}
