package storage

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"iter"
	"slices"
	"sync"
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
// anew. Media that does not read is not deleted. It is marked as lost, and its links say so,
// until a later repair finds it whole again.
//
// If the catalog itself is damaged, a check names only that. A repair then saves the records that
// still read, keeps the damaged ones and every blob, and lists what is gone. Only on a full disk
// does it evict expendable media, to make room for the repaired catalog.
func (s *Store) Check(repair bool, progress Progress) (faults []Fault, err error) {
	return s.CheckWithQueue(repair, progress, nil)
}

// CheckWithQueue is like [Store.Check]. If a repair finds records of the catalog lost, it reads
// queued, and makes anew those that the queued mail needs.
func (s *Store) CheckWithQueue(repair bool, progress Progress, queued iter.Seq[QueuedFile]) ([]Fault, error) {
	c := &checker{store: s, queued: queued}
	reads, err := c.checkRecords(repair)
	if !reads {
		return c.faults, err
	}
	err = c.run(progress)
	if err != nil || !repair {
		return c.faults, err
	}
	err = c.repairAll()
	return c.faults, err
}

// A checker collects the faults of a store.
type checker struct {
	store  *Store
	queued iter.Seq[QueuedFile] // may be nil
	faults []Fault
	// repairs has, for each fault, the function that repairs it, or nil.
	repairs []func() error
	// lastRepair, if set, follows all others.
	lastRepair func() error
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

func (c *checker) run(progress Progress) error {
	if err := c.store.viewSnapshot(c.checkCatalog); err != nil {
		return err
	}
	if err := c.store.walkMedia(progress, c.checkMedia); err != nil {
		return err
	}
	if err := c.checkStrays(); err != nil {
		return err
	}
	return c.checkVersions()
}

// checkCatalog compares the catalog with itself.
func (c *checker) checkCatalog(t *txn) {
	// One rebuild repairs every fault in the indexes.
	rebuild := sync.OnceValue(func() error { return c.store.update((*txn).rebuildIndexes) })
	t.checkSendingIndexes(c.reporter(rebuild))
	t.checkUsage(c.reporter(rebuild))
	t.checkMediaIndexes(c.reporter(rebuild))
	t.checkReferences(c.reporter(nil))
}

// checkMedia returns an error only for an outage.
func (c *checker) checkMedia(m storedMedia) error {
	if m.BlobSHA256 == "" {
		if _, err := c.store.blobs.Stat(blobName(m.ID)); err == nil {
			report := c.reporter(func() error { return c.store.adoptBlob(m.ID) })
			report("the media of sendings %v has lost its hash, which a repair computes anew", m.sendings)
			return nil
		}
	}
	damage, err := c.store.findDamage(m.ID, m.BlobSHA256)
	if err != nil {
		return err
	}
	c.reportOriginal(m, damage)
	if damage != nil {
		return nil // Its renditions cannot be made anew, and may be all that is left of it.
	}
	return c.checkParts(m)
}

// checkParts notes the first damaged part of a media.
func (c *checker) checkParts(m storedMedia) error {
	s := c.store
	for _, p := range m.parts {
		damage, err := s.findDamage(p.ID, p.BlobSHA256)
		if err != nil {
			return err
		}
		if damage != nil {
			report := c.reporter(func() error { return s.restartConversion(m.ID) })
			report("a rendition of sendings %v does not read, which a repair has made anew: %v", m.sendings, damage)
			return nil
		}
	}
	return nil
}

// reportOriginal notes media that does not read, or that is wrongly marked as lost.
func (c *checker) reportOriginal(m storedMedia, damage error) {
	s := c.store
	damaged := damage != nil
	report := c.reporter(func() error { return s.markLost(m.ID, damaged) })

	switch {
	case damaged && !m.Lost:
		report("the media of sendings %v does not read, which a repair marks as lost: %v", m.sendings, damage)
	case damaged:
		text := fmt.Sprintf("the media of sendings %v is marked as lost until %s is copied back from a backup",
			m.sendings, s.blobs.Locate(blobName(m.ID)))
		c.add(Fault{Text: text, Repaired: true}, nil)
	case m.Lost:
		report("media %s is marked as lost, but reads again", m.ID)
	}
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
	if c.lastRepair == nil {
		return nil
	}
	return c.lastRepair()
}

func (t *txn) sendingsOfMedia(media string) []string {
	return slices.Concat(mediaUses.Under(t, media)...)
}

func (s *Store) markLost(id string, lost bool) error {
	return s.changeMedia(id, func(_ *txn, m *mediaRecord) {
		m.Lost = lost
	})
}

// adoptBlob takes the hash of a blob into a record that has none, and puts the media back into use.
// Damage from before that is still noticed when the blob is decrypted.
func (s *Store) adoptBlob(id string) error {
	r, err := s.blobs.Read(blobName(id))
	if err != nil {
		return err
	}
	defer r.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, r); err != nil {
		return err
	}
	return s.changeMedia(id, func(_ *txn, m *mediaRecord) {
		m.BlobSHA256 = hex.EncodeToString(sum.Sum(nil))
		m.Lost = false
	})
}
