package storage

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/disk"
)

// RotateKey replaces the server key. No media is encrypted anew: only what is wrapped under
// that key is. also must do the same for whatever else was encrypted with [Store.Key].
//
// Until the last step the key file holds the new key and the old, so everything stays readable
// wherever this is broken off. The next call then finishes the job. A shared store waits at
// that point until every node has the file.
func (s *Store) RotateKey(also func() error) error {
	s.rotating.Lock()
	defer s.rotating.Unlock()
	path, err := filepath.EvalSymlinks(s.opts.KeyFile)
	if err != nil {
		return err
	}
	both, err := s.beginRotation(path)
	if err != nil {
		return err
	}
	s.key.Adopt(both)
	if err = s.rekey(also); err == nil {
		// All wrapping happens within transactions, so none of the old key's can land after this one.
		err = s.update(func(t *txn) {
			if behind := t.nodesWithout(both.String()); behind != nil {
				t.fail(fmt.Errorf("first copy %s to these nodes and restart them, or cmstore node forget those that are gone: %s", path, strings.Join(behind, ", ")))
			}
			t.setMeta(metaKey, both.String())
		})
	}
	if err == nil {
		err = errors.Join(
			rewrap(s, mediaTable, func(m *mediaRecord) *[]byte { return &m.Key }),
			rewrap(s, boardTable, func(b *boardRecord) *[]byte { return &b.SealedToken }),
			rewrap(s, errandTable, func(e *errandRecord) *[]byte { return &e.SealedURL }))
	}
	if err == nil {
		err = s.update(func(t *txn) {
			// A backup that is under way has copied a catalog that needs the old key.
			if t.setMeta(metaNextKey, ""); t.pinned() {
				t.fail(errors.New("a backup or a check is running"))
			}
		})
	}
	if err == nil {
		err = errors.Join(disk.WriteFile(path, both.Newest().Marshal()), disk.RemoveLeftovers(path))
	}
	if err != nil {
		return fmt.Errorf("the rotation is not finished, and nothing is lost: run it again: %w", err)
	}
	return nil
}

// beginRotation adds a new key to the key file, unless that has one.
func (s *Store) beginRotation(path string) (both *crypto.Key, err error) {
	if both, err = loadKey(path, false); err != nil {
		return nil, err
	} else if !both.Has(s.key.String()) {
		return nil, fmt.Errorf("%s has been replaced since the store was opened: put its key back", path)
	}
	if !both.IsRotating() {
		if both, err = both.Successor(); err != nil {
			return nil, err
		}
	}
	return both, s.update(func(t *txn) {
		if next := t.meta(metaNextKey); s.shared() && next != "" && next != both.String() {
			t.fail(errors.New("another node has begun a rotation: copy its key file here, and finish it there"))
		} else if t.setMeta(metaNextKey, both.String()); t.err == nil {
			if err := disk.WriteFile(path, both.Marshal()); err != nil {
				t.fail(fmt.Errorf("cannot write the new key: %w", err))
			}
		}
	})
}

// FollowRotation does this node's part of a rotation that another has begun, if the key file
// shows one. also is as for [Store.RotateKey].
func (s *Store) FollowRotation(also func() error) error {
	if !s.shared() || !s.key.IsRotating() {
		return nil
	}
	return s.rekey(also)
}

func (s *Store) rekey(also func() error) error {
	err := also()
	if err == nil {
		s.presence.change(func(n *nodeRecord) { n.Key = s.key.String() })
		s.nudge()
	}
	return err
}

// nodesWithout names the other nodes, running or not, that still need an older key.
func (t *txn) nodesWithout(key string) (names []string) {
	for id, n := range nodeTable.all(t, "") {
		if t.store.shared() && id != t.store.process.Node && n.Key != key {
			names = append(names, n.Name)
		}
	}
	return slices.Sorted(slices.Values(names))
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

// seal encrypts a secret under the server key that every node has.
func (t *txn) seal(secret []byte) []byte {
	key := t.store.key.Only(t.meta(metaKey))
	if key == nil {
		t.fail(t.store.wrongKey(t.meta(metaKey)))
		return nil
	}
	sealed, err := key.Seal(secret)
	t.fail(err)
	return sealed
}
