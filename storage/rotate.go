package storage

import (
	"errors"
	"fmt"
	"path/filepath"

	"cmmail/crypto"
	"cmmail/internal/disk"
)

// RotateKey replaces the server key. No media is encrypted anew: only what is wrapped under
// that key is. also must do the same for whatever else was encrypted with [Store.Key].
//
// Until the last step the key file holds the new key and the old, so everything stays readable
// wherever this is broken off. The next call then finishes the job.
func (s *Store) RotateKey(also func() error) error {
	s.rotating.Lock()
	defer s.rotating.Unlock()
	path, err := filepath.EvalSymlinks(s.keyFile)
	if err != nil {
		return err
	}
	both, err := loadKey(path, false)
	if err != nil {
		return err
	}
	if !both.Has(s.key.String()) {
		return fmt.Errorf("%s has been replaced since the store was opened: put its key back", path)
	}
	if !both.IsRotating() {
		if both, err = both.Successor(); err != nil {
			return err
		}
	}
	if err := disk.WriteFile(path, both.Marshal()); err != nil {
		return fmt.Errorf("cannot write the new key: %w", err)
	}
	// All wrapping happens within transactions, so none of the old key's can land after this one.
	if err := s.update(func(*txn) { s.key.Adopt(both) }); err != nil {
		return err
	}
	err = errors.Join(
		rewrap(s, mediaTable, func(m *mediaRecord) *[]byte { return &m.Key }),
		rewrap(s, boardTable, func(b *boardRecord) *[]byte { return &b.SealedToken }),
		rewrap(s, errandTable, func(e *errandRecord) *[]byte { return &e.SealedURL }),
		also())
	if err == nil {
		err = s.update(func(t *txn) { t.fail(t.tx.Bucket([]byte(metaBucket)).Put([]byte("key"), []byte(both.String()))) })
	}
	// A backup that is under way has copied a catalog that needs the old key.
	if err == nil && s.pins.active() {
		err = errors.New("a backup or a check is running")
	}
	if err == nil {
		err = errors.Join(disk.WriteFile(path, both.Newest().Marshal()), disk.RemoveLeftovers(path))
	}
	if err != nil {
		return fmt.Errorf("the rotation is not finished, and nothing is lost: run it again: %w", err)
	}
	return nil
}

// rewrap encrypts one secret of each record anew, in short transactions.
func rewrap[T any](s *Store, name table[T], secretOf func(*T) *[]byte) (err error) {
	for after, more := "", true; more && err == nil; {
		err = s.update(func(t *txn) {
			keys := name.keysAfter(t, after, batch)
			more = len(keys) == batch
			for _, after = range keys {
				if record := name.need(t, after); *secretOf(&record) != nil {
					*secretOf(&record) = t.reseal(s.key, *secretOf(&record))
					name.put(t, after, record)
				}
			}
		})
	}
	return err
}

func (t *txn) reseal(key *crypto.Key, sealed []byte) []byte {
	secret, err := key.Open(sealed)
	t.fail(err)
	return t.seal(secret)
}

// seal encrypts a secret under the server key.
func (t *txn) seal(secret []byte) []byte {
	sealed, err := t.store.key.Seal(secret)
	t.fail(err)
	return sealed
}
