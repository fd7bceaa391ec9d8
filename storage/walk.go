package storage

// walkPageSize is how many media one transaction of a walk reads.
const walkPageSize = 32

// A storedMedia is a media with all that refers to its blobs.
type storedMedia struct {
	mediaRecord
	parts    []partRecord
	sendings []string
}

func (t *txn) storedMedia(id string) storedMedia {
	return storedMedia{mediaRecord: mediaTable.Need(t, id), parts: t.parts(id), sendings: t.sendingsOfMedia(id)}
}

// walkMedia visits the media of the live catalog, and reports progress by their sizes. No
// transaction is open during a visit, so the media may be deleted before or while it is visited.
func (s *Store) walkMedia(progress Progress, visit func(storedMedia) error) error {
	var total int64
	err := s.viewSnapshot(func(t *txn) {
		mediaTable.Each(t, "", func(_ string, m mediaRecord) bool {
			total += m.Size
			return true
		})
	})
	if err != nil {
		return err
	}

	var done int64
	return s.eachStoredMedia(func(m storedMedia) error {
		if err := visit(m); err != nil {
			return err
		}
		done += m.Size
		return progress.report(done, max(done, total))
	})
}

func (s *Store) eachStoredMedia(visit func(storedMedia) error) error {
	after := ""
	for {
		var page []storedMedia
		err := s.view(func(t *txn) {
			for _, id := range mediaTable.KeysAfter(t, after, walkPageSize) {
				page = append(page, t.storedMedia(id))
				after = id
			}
		})
		if err != nil || len(page) == 0 {
			return err
		}
		for _, m := range page {
			if err := visit(m); err != nil {
				return err
			}
		}
	}
}

// findDamage checks a blob against its hash, and returns as damage why it does not read. A blob
// that has been deleted on purpose is not damaged. The error is for an outage.
func (s *Store) findDamage(id, sum string) (damage, err error) {
	damage = verifyBlob(s.blobs, id, sum)
	if damage == nil {
		return nil, nil
	}
	if s.isOutage(damage) {
		return nil, damage
	}

	// A blob is deleted only after its record, so a record that is still there should have a blob.
	var inUse bool
	err = s.view(func(t *txn) {
		inUse = t.refersTo(id)
	})
	if err != nil || !inUse {
		return nil, err
	}
	return damage, nil
}
