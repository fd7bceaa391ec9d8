package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
)

// mend makes the catalog of an unpacked backup agree with the blobs that came with it. It returns
// the damage that it has found.
func (s *Store) mend(m manifest, progress Progress) ([]Fault, error) {
	var c *checker
	if err := s.view(func(t *txn) { c = checkForBackup(t) }); err != nil {
		return nil, err
	}
	if err := c.repairAll(); err != nil {
		return nil, err
	}
	if err := s.repeatDeletions(m); err != nil {
		return nil, err
	}

	faults := c.faults
	err := s.walkMedia(progress, func(media storedMedia) error {
		found, err := s.mendMedia(media)
		faults = append(faults, found...)
		return err
	})
	return faults, err
}

// repeatDeletions does to the catalog what was done to the store while its backup was written.
func (s *Store) repeatDeletions(m manifest) error {
	err := s.updateInBatches(slices.Sorted(maps.Keys(m.Endings)), func(t *txn, id string) {
		sending, found := sendingTable.Get(t, id)
		if !found {
			return
		}
		sending.Holder = ""
		sending.HeldAt = ""
		t.endSending(sending, m.Endings[id])
	})
	if err != nil {
		return err
	}

	return s.updateInBatches(m.Deleted, func(t *txn, id string) {
		mediaID, _, isPart := strings.Cut(id, partMark)
		media, found := mediaTable.Get(t, mediaID)
		if found && isPart {
			t.dropParts(mediaID)
			media.Conversion = Conversion{}
			t.putMedia(media)
		}
	})
}

func (s *Store) updateInBatches(ids []string, change func(t *txn, id string)) error {
	for batch := range slices.Chunk(ids, batchSize) {
		err := s.update(func(t *txn) {
			for _, id := range batch {
				change(t, id)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// mendMedia marks media that does not read as lost, and has damaged renditions made anew.
func (s *Store) mendMedia(m storedMedia) ([]Fault, error) {
	damage := verifyBlob(s.blobs, m.ID, m.BlobSHA256)
	if damage != nil && m.Lost {
		return nil, nil // It was lost before the backup was made.
	}
	if damage != nil {
		text := fmt.Sprintf("the media of sendings %v is marked as lost: %s", m.sendings, describeDamage(m.ID, damage))
		return []Fault{{Text: text}}, s.markLost(m.ID, true)
	}
	if m.Lost {
		// It had been copied back, but not yet repaired. The backup did not vouch for its renditions.
		return nil, errors.Join(s.markLost(m.ID, false), s.restartConversion(m.ID))
	}

	for _, p := range m.parts {
		if damage := verifyBlob(s.blobs, p.ID, p.BlobSHA256); damage != nil {
			why := describeDamage(p.ID, damage)
			text := fmt.Sprintf("the renditions of sendings %v are made anew: %s", m.sendings, why)
			return []Fault{{Text: text, Repaired: true}}, s.restartConversion(m.ID)
		}
	}
	return nil, nil
}

// describeDamage gives a blob's name in the backup, because its path in the staging folder will not last.
func describeDamage(id string, damage error) string {
	if errors.Is(damage, fs.ErrNotExist) {
		return "the backup lacks " + blobName(id)
	}
	return blobName(id) + " is damaged in the backup"
}
