package storage

import (
	"fmt"
	"slices"
	"sync"

	"cmmail/internal/store/blob"
)

// A Fault is something wrong with a store.
type Fault struct {
	Text     string `json:"text"`
	Repaired bool   `json:"repaired"`
}

// Check compares the catalog with itself, and with the blobs and their hashes.
// The store stays in use meanwhile.
//
// A repair rebuilds indexes, deletes files that nothing refers to, and has damaged renditions made
// anew. It never deletes media. Media that does not read is marked as lost, and its links say so,
// until a later repair finds it whole again.
func (s *Store) Check(repair bool, progress Progress) (faults []Fault, err error) {
	c := &checker{store: s}
	err = s.withSnapshot(func(t *txn, _ string) {
		c.run(t, progress)
	})
	if err != nil || !repair {
		return c.faults, err
	}
	err = c.repairAll()
	return c.faults, err
}

// A checker collects the faults of a snapshot.
type checker struct {
	store  *Store
	faults []Fault
	// repairs has, for each fault, the function that repairs it, or nil.
	repairs []func() error
}

func (c *checker) add(fault Fault, repair func() error) {
	c.faults = append(c.faults, fault)
	c.repairs = append(c.repairs, repair)
}

// A reportFunc notes a fault.
type reportFunc func(format string, args ...any)

// reporter returns a function that notes faults which have that repair.
func (c *checker) reporter(repair func() error) reportFunc {
	return func(format string, args ...any) {
		c.add(Fault{Text: fmt.Sprintf(format, args...)}, repair)
	}
}

func (c *checker) run(t *txn, progress Progress) {
	s := c.store

	// One rebuild repairs every fault in the indexes.
	rebuild := sync.OnceValue(func() error { return s.update((*txn).rebuildIndexes) })
	t.checkSendingIndexes(c.reporter(rebuild))
	t.checkUsage(c.reporter(rebuild))
	t.checkMediaIndexes(c.reporter(rebuild))
	t.checkReferences(c.reporter(nil))

	t.eachMedia(progress, func(m mediaRecord) error {
		if err := c.checkParts(t, m); err != nil {
			return err
		}
		return c.checkOriginal(t, m)
	})

	strays, err := s.strayBlobs(s.blobs, t)
	t.Fail(err)
	for _, name := range strays {
		remove := func() error { return s.blobs.Remove(name) }
		c.add(Fault{Text: "nothing refers to " + s.blobs.Locate(name)}, remove)
	}
}

// checkParts notes the first damaged part of a media. It returns an error only for an outage.
func (c *checker) checkParts(t *txn, m mediaRecord) error {
	s := c.store
	for _, p := range t.parts(m.ID) {
		err := verifyBlob(s.blobs, p.ID, p.BlobSHA256)
		if s.isOutage(err) {
			return err
		}
		if err != nil {
			report := c.reporter(func() error { return s.Reconvert(m.ID) })
			report("a rendition of sendings %v does not read, which a repair has made anew: %v",
				t.sendingsOfMedia(m.ID), err)
			return nil
		}
	}
	return nil
}

// checkOriginal notes media that does not read, or that is wrongly marked as lost. It returns an
// error only for an outage.
func (c *checker) checkOriginal(t *txn, m mediaRecord) error {
	s := c.store
	err := verifyBlob(s.blobs, m.ID, m.BlobSHA256)
	if s.isOutage(err) {
		return err
	}
	damaged := err != nil
	report := c.reporter(func() error { return s.markLost(m.ID, damaged) })

	switch {
	case damaged && !m.Lost:
		report("the media of sendings %v does not read, which a repair marks as lost: %v",
			t.sendingsOfMedia(m.ID), err)
	case damaged:
		text := fmt.Sprintf("the media of sendings %v is marked as lost until %s is copied back from a backup",
			t.sendingsOfMedia(m.ID), s.blobs.Locate(blobName(m.ID)))
		c.add(Fault{Text: text, Repaired: true}, nil)
	case m.Lost:
		report("media %s is marked as lost, but reads again", m.ID)
	}
	return nil
}

// repairAll stops at the first repair that fails.
func (c *checker) repairAll() error {
	for i, repair := range c.repairs {
		if repair == nil {
			continue
		}
		if err := repair(); err != nil {
			return err
		}
		c.faults[i].Repaired = true
	}
	return nil
}

func (t *txn) sendingsOfMedia(media string) []string {
	return slices.Concat(mediaUses.Under(t, media)...)
}

func (s *Store) markLost(id string, lost bool) error {
	return s.changeMedia(id, func(_ *txn, m *mediaRecord) {
		m.Lost = lost
	})
}

// strayBlobs returns the names of the blobs that nothing refers to. After an error, it returns
// those that it had found.
func (s *Store) strayBlobs(blobs blob.Store, snapshot *txn) ([]string, error) {
	var strays []string
	for _, folder := range blobFolders {
		for name, err := range blobs.List(folder + "/") {
			if err != nil {
				return strays, err
			}
			isStray, err := s.isStray(blobs, name, snapshot)
			if err != nil {
				return strays, err
			}
			if isStray {
				strays = append(strays, name)
			}
		}
	}
	return strays, nil
}

func (s *Store) isStray(blobs blob.Store, name string, snapshot *txn) (bool, error) {
	id := blobID(name)
	if snapshot.refersTo(id) || snapshot.Err != nil {
		return false, snapshot.Err
	}

	// Mail keeps arriving, so the live catalog may know a blob that the snapshot does not.
	var known bool
	err := s.view(func(t *txn) {
		known = t.isArriving(id) || t.refersTo(id) || trash.Has(t, id)
	})
	if err != nil || known {
		return false, err
	}

	// The blob may have been deleted since it was listed.
	_, err = blobs.Stat(name)
	return err == nil, nil
}
