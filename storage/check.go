package storage

import (
	"cmp"
	"fmt"
	"slices"

	"cmmail/internal/store/blob"
	"cmmail/internal/store/catalog"
)

// A Fault is something wrong with a store.
type Fault struct {
	Text     string `json:"text"`
	Repaired bool   `json:"repaired"`
}

// Check holds the catalog against itself, and against the blobs and their hashes.
// The store stays in use meanwhile.
//
// A repair rebuilds indexes and deletes files that nothing refers to. Damaged
// renditions are made anew. It never deletes media: one that does not read is marked as lost, which its links then
// say, until a later repair finds it whole again.
func (s *Store) Check(repair bool, progress Progress) (faults []Fault, err error) {
	var mends []func() error
	found := func(mend func() error, format string, args ...any) {
		faults, mends = append(faults, Fault{Text: fmt.Sprintf(format, args...)}), append(mends, mend)
	}
	err = s.snapshot(func(t *txn, _ string) {
		rebuilt := false
		rebuild := func() error {
			if rebuilt {
				return nil
			}
			rebuilt = true
			return s.update((*txn).rebuild)
		}
		t.checkIndexes(func(format string, args ...any) { found(rebuild, format, args...) })
		t.checkReferences(func(format string, args ...any) { found(nil, format, args...) })
		t.eachMedia(progress, func(m mediaRecord) error {
			for _, p := range t.parts(m.ID) {
				if err := verify(s.blobs, p.ID, p.BlobSHA256); s.isOutage(err) {
					return err
				} else if err != nil {
					found(func() error { return s.Reconvert(m.ID) }, "a rendition of sendings %v does not read, which a repair has made anew: %v", slices.Concat(mediaUses.Under(t, m.ID)...), err)
					break
				}
			}
			err := verify(s.blobs, m.ID, m.BlobSHA256)
			mark := func() error { return s.markLost(m.ID, err != nil) }
			switch {
			case s.isOutage(err):
				return err
			case err != nil && !m.Lost:
				found(mark, "the media of sendings %v does not read, which a repair marks as lost: %v", slices.Concat(mediaUses.Under(t, m.ID)...), err)
			case err != nil:
				found(nil, "the media of sendings %v is marked as lost until %s is copied back from a backup", slices.Concat(mediaUses.Under(t, m.ID)...), s.blobs.Locate(blobName(m.ID)))
				faults[len(faults)-1].Repaired = true
			case m.Lost:
				found(mark, "media %s is marked as lost, but reads again", m.ID)
			}
			return nil
		})
		t.Fail(s.strays(s.blobs, t, func(name string) error {
			found(func() error { return s.blobs.Remove(name) }, "nothing refers to %s", s.blobs.Locate(name))
			return nil
		}))
	})
	for i, mend := range mends {
		if repair && mend != nil && err == nil {
			err = mend()
			faults[i].Repaired = err == nil
		}
	}
	return faults, err
}

func (t *txn) checkIndexes(complain func(string, ...any)) {
	sendingTable.Each(t, "", func(id string, s Sending) bool {
		for _, r := range s.rows() {
			if !r.index.Has(t, r.tuple...) {
				complain("sending %s is missing from the index %s", id, r.index)
			}
		}
		return true
	})
	for _, name := range derived {
		name.Scan(t, nil, func(tuple []string) bool {
			s, found := sendingTable.Get(t, tuple[len(tuple)-1])
			if !found || !slices.ContainsFunc(s.rows(), row{name, tuple}.equal) {
				complain("the index %s has the stray entry %q", name, tuple)
			}
			return true
		})
	}
	usage := t.trueUsage()
	usageTable.Each(t, "", func(account string, charged int64) bool {
		usage[account] -= charged
		return true
	})
	for account, difference := range usage {
		if difference != 0 {
			complain("the usage of %s is off by %d bytes", account, difference)
		}
	}
	mediaTable.Each(t, "", func(id string, m mediaRecord) bool {
		if !mediaUses.Has(t, id) {
			complain("media %s belongs to no sending", id)
		}
		if job := m.job(); job != nil && !unconverted.Has(t, job...) {
			complain("media %s is missing from the index %s", id, unconverted)
		}
		return true
	})
	unconverted.Scan(t, nil, func(job []string) bool {
		if m, found := mediaTable.Get(t, job[2]); !found || !slices.Equal(m.job(), job) {
			complain("the index %s has the stray entry %q", unconverted, job)
		}
		return true
	})
}

// checkReferences finds what only a backup can bring back.
func (t *txn) checkReferences(complain func(string, ...any)) {
	sendingTable.Each(t, "", func(id string, s Sending) bool {
		if _, found := mediaTable.Get(t, s.MediaID); !found && !s.Freed {
			complain("the media record of sending %s is missing", id)
		}
		return true
	})
	sendingLinks.Scan(t, nil, func(tuple []string) bool {
		if link, _ := linkTable.Get(t, tuple[2]); link.Sending != tuple[0] {
			complain("link %s of sending %s is missing", tuple[1], tuple[0])
		}
		return true
	})
}

func (t *txn) trueUsage() map[string]int64 {
	usage, counted := map[string]int64{}, map[[2]string]bool{}
	sendingTable.Each(t, "", func(_ string, s Sending) bool {
		if holding := [2]string{s.key(), s.MediaID}; !s.Freed && !counted[holding] {
			usage[s.key()], counted[holding] = usage[s.key()]+s.Size, true
		}
		return true
	})
	return usage
}

// rebuild makes anew all that follows from the sendings.
func (t *txn) rebuild() {
	for _, name := range append([]catalog.Index{catalog.Index(usageTable), unconverted}, derived...) {
		t.Fail(t.Tx.Clear(string(name)))
	}
	sendingTable.Each(t, "", func(_ string, s Sending) bool {
		for _, r := range s.rows() {
			r.index.Add(t, r.tuple...)
		}
		return true
	})
	for account, used := range t.trueUsage() {
		t.charge(account, used)
	}
	var unused []string
	mediaTable.Each(t, "", func(id string, m mediaRecord) bool {
		if !mediaUses.Has(t, id) {
			unused = append(unused, id)
		} else if job := m.job(); job != nil {
			unconverted.Add(t, job...)
		}
		return true
	})
	for _, id := range unused {
		t.deleteMedia(id)
	}
}

func (s *Store) markLost(id string, lost bool) error {
	return s.changeMedia(id, func(_ *txn, m *mediaRecord) { m.Lost = lost })
}

// strays finds the blobs that nothing refers to. For those that old does not know, it asks the
// catalog as it is now, because mail keeps arriving.
func (s *Store) strays(blobs blob.Store, old *txn, each func(name string) error) error {
	for _, folder := range blobFolders {
		for name, err := range blobs.List(folder + "/") {
			id := blobID(name)
			known := err == nil && old.refersTo(id)
			if err == nil && !known {
				err = s.view(func(t *txn) {
					_, arrives := arrivalTable.Get(t, id)
					known = arrives || t.refersTo(id) || trash.Has(t, id)
				})
			}
			if err == nil && !known {
				if _, gone := blobs.Stat(name); gone == nil {
					err = each(name)
				}
			}
			if err = cmp.Or(old.Err, err); err != nil {
				return err
			}
		}
	}
	return nil
}
