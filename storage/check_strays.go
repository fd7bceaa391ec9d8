package storage

import (
	"fmt"

	"cmmail/internal/store/blob"
)

// checkStrays notes the blobs that nothing refers to. A repair deletes them, unless the catalog has
// lost records since the last repair.
func (c *checker) checkStrays() error {
	s := c.store
	var keep bool
	err := s.view(func(t *txn) {
		keep = t.meta(metaKeepStrays) != ""
	})
	if err != nil {
		return err
	}
	strays, err := s.strayBlobs(s.blobs)
	if err != nil {
		return err
	}

	if keep {
		c.keepStrays(strays)
		return nil
	}
	for _, name := range strays {
		c.add(Fault{Text: "nothing refers to " + s.blobs.Locate(name)}, func() error { return s.removeStray(name) })
	}
	return nil
}

// keepStrays has the catalog list blobs as kept, so that no later repair deletes them.
func (c *checker) keepStrays(names []string) {
	s := c.store
	c.lastRepair = func() error {
		return s.update(func(t *txn) {
			for _, name := range names {
				t.setMeta(metaKeptPrefix+blobID(name), "yes")
			}
			t.setMeta(metaKeepStrays, "")
		})
	}
	for _, name := range names {
		text := fmt.Sprintf("%s has lost its record, and is kept until you delete it", s.blobs.Locate(name))
		c.add(Fault{Text: text}, func() error { return nil })
	}
}

// removeStray spares the blob if the catalog has been damaged since the blob was found, because its
// record may have been among the first to go.
func (s *Store) removeStray(name string) error {
	var keep bool
	err := s.view(func(t *txn) {
		keep = t.meta(metaKeepStrays) != ""
	})
	if err != nil || keep {
		return err
	}
	return s.blobs.Remove(name)
}

// strayBlobs returns the names of the blobs that nothing refers to. After an error, it returns
// those that it had found.
func (s *Store) strayBlobs(blobs blob.Store) ([]string, error) {
	var strays []string
	for _, folder := range blobFolders {
		for name, err := range blobs.List(folder + "/") {
			if err != nil {
				return strays, err
			}
			isStray, err := s.isStray(blobs, name)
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

func (s *Store) isStray(blobs blob.Store, name string) (bool, error) {
	id := blobID(name)
	var known bool
	err := s.view(func(t *txn) {
		known = t.isArriving(id) || t.refersTo(id) || trash.Has(t, id) || t.meta(metaKeptPrefix+id) != ""
	})
	if err != nil || known {
		return false, err
	}

	// The blob may have been deleted since it was listed.
	_, err = blobs.Stat(name)
	return err == nil, nil
}
