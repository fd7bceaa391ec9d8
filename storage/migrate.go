package storage

import (
	"errors"
	"fmt"

	"cmmail/internal/store/datadir"
	"cmmail/internal/store/resumable"
)

const (
	// migrationLease keeps two migrations from running at once.
	migrationLease = "migrate once"
	// cutOverLease keeps nodes from starting while a migration has the store for itself.
	cutOverLease = "migrate"
)

// A Migration is what [Store.Migrate] has done.
type Migration struct {
	// Blobs counts the blobs that this call copied and verified, and Bytes is their size.
	Blobs int   `json:"blobs"`
	Bytes int64 `json:"bytes"`
	// Earlier counts the blobs that were there already.
	Earlier int `json:"blobs_earlier"`
	Rows    int `json:"rows"`
	// Running names the servers for which the move waits. If there are none, it is complete.
	Running []string `json:"running,omitempty"`
	// Unused is what the store has left behind, for the operator to delete.
	Unused []string `json:"unused,omitempty"`
}

// A migration is one call of [Store.Migrate].
type migration struct {
	Migration
	from *Store
	to   *Store // only its options, catalog and blobs

	storeID string // the value of metaID
	moveID  string // the value of metaMove

	// sameCatalog and sameBlobs say which half of the store stays where it is.
	sameCatalog, sameBlobs bool
}

// Migrate moves a store to another catalog, other blobs, or both. While a server runs, it only
// copies blobs. Wherever it is interrupted, the store is whole where it was, and the next
// call goes on. It deletes nothing that the store has left behind.
func (s *Store) Migrate(to Options, progress Progress) (Migration, error) {
	release, err := s.Lease(migrationLease)
	if err != nil {
		return Migration{}, fmt.Errorf("another migration: %w", err)
	}
	defer release()

	to.KeyFile = to.keyFile()
	to.Now = s.now
	to.Log = s.log
	m := &migration{from: s, to: newStore(to), moveID: randomID()}
	err = m.run(progress)
	return m.Migration, errors.Join(err, m.to.closeFiles())
}

func (m *migration) run(progress Progress) error {
	finished, err := m.connect()
	if err != nil || finished {
		return err
	}
	m.Running = m.from.runningServers()
	if m.Running != nil {
		return m.copyBlobs(progress)
	}

	release, err := m.from.Lease(cutOverLease)
	if err != nil {
		return err
	}
	defer release()
	if err := m.beginEpoch(); err != nil {
		return err
	}
	// A server may have started just before the lease was taken.
	m.Running = m.from.runningServers()
	if m.Running != nil {
		return m.copyBlobs(progress)
	}

	if err := m.checkNoMailIsLeft(); err != nil {
		return err
	}
	if err := m.copyBlobs(progress); err != nil {
		return err
	}
	return m.cutOver()
}

// runningServers returns the names of the servers that use the store. An error counts as a
// server, because waiting is the safe choice.
func (s *Store) runningServers() []string {
	var names []string
	if s.opts.Serves {
		names = append(names, s.member.Name())
	}
	err := s.view(func(t *txn) {
		names = append(names, t.cluster.PeerNames()...)
	})
	if err != nil {
		names = append(names, err.Error())
	}
	return names
}

// beginEpoch makes every other process ask to be admitted again before it next writes.
func (m *migration) beginEpoch() error {
	if err := m.from.update(func(t *txn) { t.setMeta(metaEpoch, m.moveID) }); err != nil {
		return err
	}
	m.from.epoch.Store(m.moveID)
	return nil
}

// checkNoMailIsLeft refuses to leave mail behind that could not be delivered without the store.
func (m *migration) checkNoMailIsLeft() error {
	dir := m.from.opts.Dir
	if !sameFolder(dir, m.to.opts.Dir) && datadir.HasMail(dir) {
		return fmt.Errorf("mail is waiting in %s, and a queue does not move: "+
			"keep data_dir as it is, or run the server until its queue is empty", dir)
	}
	if m.to.shared() {
		return nil
	}
	return m.from.view(func(t *txn) {
		for _, n := range t.nodes() {
			if n.ID != m.from.nodeID() && n.Holds > 0 {
				t.Fail(fmt.Errorf("mail is waiting on %s, which cannot use an embedded catalog: "+
					"run it until its queue is empty, or cmstore node forget %s", n.Name, n.ID))
			}
		}
	})
}

// cutOver makes the new place the one in use. Nothing else may use the store meanwhile.
func (m *migration) cutOver() error {
	if err := m.from.endWorkInProgress(); err != nil {
		return err
	}

	marker := m.from.markerName()
	if !m.sameBlobs {
		newMarker, err := m.finishBlobs()
		if err != nil {
			return err
		}
		marker = newMarker
	}
	if !m.sameCatalog {
		if err := m.copyCatalog(marker); err != nil {
			return err
		}
	}
	if err := m.switchOver(marker); err != nil {
		return err
	}

	// checkPlaceIsFree has made sure that no other store uses the new place.
	return removeOtherMarkers(m.to.blobs, marker)
}

// endWorkInProgress leaves nothing in the transient tables or in memory, because neither moves.
func (s *Store) endWorkInProgress() error {
	if err := s.update(func(t *txn) { resumable.DropAll(t.forResumable()) }); err != nil {
		return err
	}
	if err := s.cleanUp(true); err != nil {
		return err
	}
	return s.saveRecords()
}

// switchOver takes the old place out of use, and only then puts the new one into use.
func (m *migration) switchOver(marker string) error {
	err := m.from.update(func(t *txn) {
		t.clearTables(string(copiedTable))
		if m.sameCatalog {
			t.setMeta(metaMarker, marker)
		} else {
			t.setMeta(metaState, stateLeft)
		}
	})
	if err != nil || m.sameCatalog {
		return err
	}
	return m.to.update(func(t *txn) { t.setMeta(metaState, "") })
}
