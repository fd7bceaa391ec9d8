package storage

import (
	"context"
	"errors"
	"time"

	"cmmail/internal/store/resumable"
)

const (
	cleanupInterval = 5 * time.Second
	// thoroughEvery makes one round of cleanup an hour a thorough one.
	thoroughEvery = int(time.Hour / cleanupInterval)
	// maxTrashPerRound bounds the blobs that one round deletes.
	maxTrashPerRound = 10 * batchSize
)

// discardBlob lists a blob as trash, and has it deleted after the commit.
func (t *txn) discardBlob(id string) {
	trash.Add(t, id)
	t.trashed = append(t.trashed, id)
}

// emptyTrash deletes blobs that are listed as trash. Those that cannot be deleted, or that a
// snapshot needs, stay listed for a later cleanup.
func (s *Store) emptyTrash(ids []string) {
	if len(ids) == 0 || !s.mayDeleteBlobs() {
		return
	}

	deleted, failure := s.removeBlobs(ids)
	if len(deleted) > 0 {
		err := s.update(func(t *txn) {
			for _, id := range deleted {
				trash.Remove(t, id)
			}
		})
		failure = errors.Join(failure, err)
	}
	if failure != nil {
		s.log.Error("cannot delete unused blobs", "error", failure)
	}
}

// mayDeleteBlobs reports whether the store is up and no snapshot is known to need its blobs.
func (s *Store) mayDeleteBlobs() bool {
	if s.Ready() != nil {
		return false
	}
	var pinned bool
	err := s.view(func(t *txn) {
		pinned = t.pinned()
	})
	return err == nil && !pinned
}

// removeBlobs returns the ids that it has deleted, and the first error. Only an outage stops it.
func (s *Store) removeBlobs(ids []string) (deleted []string, firstErr error) {
	for _, id := range ids {
		err := s.blobs.Remove(blobName(id))
		if err != nil {
			if firstErr == nil {
				firstErr = err
			}
			if errors.Is(err, ErrUnavailable) {
				break
			}
			continue
		}
		deleted = append(deleted, id)
	}
	return deleted, firstErr
}

func (s *Store) runCleanup(ctx context.Context) {
	round := 0
	repeat(ctx, cleanupInterval, func() time.Duration {
		s.cleanUpOrLog(round%thoroughEvery == 0)
		round++
		return cleanupInterval
	})
}

func (s *Store) cleanUpOrLog(thorough bool) {
	if s.Ready() != nil {
		return
	}
	if err := s.cleanUp(thorough); err != nil {
		s.log.Error("cannot clear away what was abandoned", "error", err)
	}
}

// cleanUp clears away what failures and dead processes have left. It writes only if there is any.
// It looks for half-written blobs only if it is thorough, or has found abandoned arrivals.
func (s *Store) cleanUp(thorough bool) error {
	var staleArrivals, otherLeftovers bool
	var trashed []string
	err := s.view(func(t *txn) {
		staleArrivals = len(t.staleArrivals()) > 0
		otherLeftovers = len(t.cluster.StaleLeases()) > 0 || resumable.AnyExpired(t.Txn)
		trash.Scan(t, nil, func(tuple []string) bool {
			trashed = append(trashed, tuple[0])
			return len(trashed) < maxTrashPerRound
		})
	})
	s.emptyTrash(trashed)
	if err != nil {
		return err
	}

	if staleArrivals || otherLeftovers {
		err := s.update(func(t *txn) {
			t.abandonArrivals(t.staleArrivals())
			t.cluster.DropStaleLeases()
			resumable.DropExpired(t.forResumable())
		})
		if err != nil {
			return err
		}
	}
	if !thorough && !staleArrivals {
		return nil
	}
	return s.blobs.Tidy(s.isAbandoned)
}

// isAbandoned reports whether a half-written blob is this store's, and nobody is still storing it.
func (s *Store) isAbandoned(name string) (abandoned bool, err error) {
	err = s.view(func(t *txn) {
		abandoned = !t.isArriving(blobID(name)) && isBlobName(name)
	})
	return abandoned, err
}
