package storage

import (
	"errors"
	"fmt"

	"cmmail/internal/store/blob"
)

// checkVersions notes what has been deleted, and is still in a bucket as old versions. Call it after
// the other checks, so that a bucket that refuses its repair holds no other repair up.
func (c *checker) checkVersions() error {
	bucket, isBucket := c.store.blobs.(*blob.Bucket)
	if !isBucket {
		return nil
	}
	names, err := c.store.unerasedBlobs(bucket)
	if errors.Is(err, blob.ErrVersionsKept) {
		c.add(Fault{Text: err.Error()}, nil)
		return nil
	}
	if err != nil || len(names) == 0 {
		return err
	}

	text := fmt.Sprintf("the bucket keeps old versions of deleted files, which a repair erases: %d, such as %s",
		len(names), bucket.Locate(names[0]))
	c.add(Fault{Text: text}, func() error { return purgeAll(bucket, names) })
	return nil
}

// unerasedBlobs returns the names of the deleted blobs that have versions left. It spares a blob that
// is in use, because someone else has deleted that, and its old version is the way to get it back.
func (s *Store) unerasedBlobs(bucket *blob.Bucket) ([]string, error) {
	var names []string
	for name, err := range bucket.Hidden("") {
		if err != nil {
			return nil, err
		}
		if !isBlobName(name) {
			continue
		}

		id := blobID(name)
		var known bool
		err := s.view(func(t *txn) {
			known = t.isArriving(id) || t.refersTo(id) || trash.Has(t, id)
		})
		if err != nil {
			return nil, err
		}
		if !known {
			names = append(names, name)
		}
	}
	return names, nil
}

// purgeAll goes on past what the bucket refuses, because an object lock may hold only the newest.
func purgeAll(bucket *blob.Bucket, names []string) error {
	var refusal error
	refused := 0
	for _, name := range names {
		err := bucket.Purge(name)
		if errors.Is(err, blob.ErrVersionsKept) {
			refusal = err
			refused++
			continue
		}
		if err != nil {
			return err
		}
	}
	if refused > 0 {
		return fmt.Errorf("%d of %d deleted files could not be erased: %w", refused, len(names), refusal)
	}
	return nil
}
