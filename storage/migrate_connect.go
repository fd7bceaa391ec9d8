package storage

import (
	"cmp"
	"errors"
	"os"
	"strings"

	"cmmail/internal/store/disk"
)

var errTargetInUse = errors.New("the catalog to move to has a store in it, " +
	"and a migration replaces none: name an empty one")

// connect opens the target, and checks that the store may go there. If only the last step of an
// earlier migration was left, it takes that step and reports that the move is finished.
func (m *migration) connect() (finished bool, err error) {
	if err := m.openTarget(); err != nil {
		return false, err
	}
	hasLeft, err := m.identifySource()
	if err != nil {
		return false, err
	}
	if !m.sameCatalog {
		finished, err := m.inspectTargetCatalog(hasLeft)
		if err != nil || finished {
			return finished, err
		}
	}
	if hasLeft {
		return false, errors.New("the store has been moved elsewhere already: migrate from there")
	}

	if err := m.from.Ready(); err != nil {
		// If the catalog's marker is at the target, only the blobs were to move, and they have.
		if m.sameCatalog && m.to.findMarker(m.from.markerName()) == nil {
			return true, nil
		}
		return false, err
	}
	if m.sameCatalog && m.sameBlobs {
		return false, errors.New("both configurations name the same catalog and the same blobs")
	}

	if err := m.markSource(); err != nil {
		return false, err
	}
	if err := checkPlaceIsFree(m.to.blobs, m.storeID); err != nil {
		return false, err
	}
	return false, m.from.shareKey(m.to.opts.KeyFile)
}

// openTarget opens the target's blobs, and its catalog unless that is the source's own file.
func (m *migration) openTarget() (err error) {
	from := m.from
	to := m.to
	if err := disk.MakeDir(to.opts.Dir); err != nil {
		return err
	}

	to.blobs, err = openBlobs(to.opts)
	if err != nil {
		return err
	}
	onAnotherServer := strings.HasPrefix(to.opts.Blobs, "s3:") && from.opts.S3.Endpoint != to.opts.S3.Endpoint
	m.sameBlobs = from.blobs.Locate("") == to.blobs.Locate("") && !onAnotherServer

	m.sameCatalog = !from.shared() && !to.shared() && sameFolder(from.opts.Dir, to.opts.Dir)
	if m.sameCatalog {
		return nil
	}
	to.db, err = openCatalog(to.opts, true)
	if err != nil {
		return err
	}
	if err := prepareSchema(to.db, true); err != nil {
		return err
	}
	return to.upgrade(func(t *txn) {
		if t.meta(metaState) == "" {
			t.Fail(errTargetInUse)
		}
	})
}

// sameFolder returns false if either folder cannot be found.
func sameFolder(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

// identifySource writes the ids of the store and of this move to the source's catalog. It reports
// whether the store has left that catalog already. If so, this move takes the id of that earlier one.
func (m *migration) identifySource() (hasLeft bool, err error) {
	err = m.from.update(func(t *txn) {
		m.storeID = cmp.Or(t.meta(metaID), randomID())
		hasLeft = t.meta(metaState) == stateLeft
		if hasLeft {
			m.moveID = t.meta(metaMove)
		}
		t.setMeta(metaID, m.storeID)
		t.setMeta(metaMove, m.moveID)
	})
	return hasLeft, err
}

// inspectTargetCatalog refuses a catalog that has another store, or this one in use. If the store
// has left the source for this catalog, it puts the catalog into use and returns true.
func (m *migration) inspectTargetCatalog(hasLeft bool) (finished bool, err error) {
	err = m.to.update(func(t *txn) {
		state := t.meta(metaState)
		knowsThisMove := t.meta(metaMove) == m.moveID
		isEmpty := t.meta(metaFormat) == ""
		isUnusedCopy := t.meta(metaID) == m.storeID && state != ""

		switch {
		case knowsThisMove && hasLeft && state != stateLeft:
			t.setMeta(metaState, "")
			finished = true
		case knowsThisMove:
			m.sameCatalog = true // It is the source's catalog under another name.
		case !isEmpty && !isUnusedCopy:
			t.Fail(errTargetInUse)
		}
	})
	return finished, err
}

// markSource gives an embedded store a marker, by which its folder is known if the store comes back.
func (m *migration) markSource() error {
	s := m.from
	if s.markerName() != "" {
		return nil
	}
	marker, err := s.placeMarker(s.blobs, m.storeID, s.key)
	if err != nil {
		return err
	}
	if err := s.update(func(t *txn) { t.setMeta(metaMarker, marker) }); err != nil {
		return err
	}
	s.marker.Store(marker)
	return nil
}
