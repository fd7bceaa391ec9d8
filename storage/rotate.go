package storage

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/disk"
	"cmmail/internal/store/tables"
)

// RotateKey replaces the server key. No media is encrypted anew: only what is wrapped under
// that key is. also, unless nil, must do the same for whatever else was encrypted with [Store.Key].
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
				t.Fail(fmt.Errorf("first copy %s to these nodes and restart them, or cmstore node forget those that are gone: %s", path, strings.Join(behind, ", ")))
			}
			t.setMeta(metaKey, both.String())
		})
	}
	if err == nil {
		err = s.rewrap(string(mediaTable), "key")
	}
	for _, table := range tables.All() {
		for _, field := range table.Secrets {
			if err == nil {
				err = s.rewrap(table.Name, field)
			}
		}
	}
	if err == nil {
		err = s.update(func(t *txn) {
			// A backup that is under way has copied a catalog that needs the old key.
			if t.setMeta(metaNextKey, ""); t.pinned() {
				t.Fail(errors.New("a backup or a check is running"))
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
	} else if both.Only(s.key.String()) == nil {
		return nil, fmt.Errorf("%s has been replaced since the store was opened: put its key back", path)
	}
	if !both.IsRotating() {
		if both, err = both.Successor(); err != nil {
			return nil, err
		}
	}
	return both, s.update(func(t *txn) {
		if next := t.meta(metaNextKey); s.shared() && next != "" && next != both.String() {
			t.Fail(errors.New("another node has begun a rotation: copy its key file here, and finish it there"))
		} else if t.setMeta(metaNextKey, both.String()); t.Err == nil {
			if err := disk.WriteFile(path, both.Marshal()); err != nil {
				t.Fail(fmt.Errorf("cannot write the new key: %w", err))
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

func (s *Store) rekey(also func() error) (err error) {
	if also != nil {
		err = also()
	}
	if err == nil {
		s.presence.change(func(n *nodeRecord) { n.Key = s.key.String() })
		s.nudge()
	}
	return err
}

// nodesWithout names the other nodes, running or not, that still need an older key.
func (t *txn) nodesWithout(key string) (names []string) {
	for id, n := range nodeTable.All(t, "") {
		if t.store.shared() && id != t.store.process.Node && n.Key != key {
			names = append(names, n.Name)
		}
	}
	return slices.Sorted(slices.Values(names))
}

// rewrap encrypts one field of each record anew, in short transactions.
func (s *Store) rewrap(table, field string) (err error) {
	name := catalog.Table[map[string]json.RawMessage](table)
	for after, more := "", true; more && err == nil; {
		err = s.update(func(t *txn) {
			keys := name.KeysAfter(t, after, batch)
			more = len(keys) == batch
			for _, after = range keys {
				var sealed []byte
				record := name.Need(t, after)
				if t.Fail(json.Unmarshal(record[field], &sealed)); sealed != nil {
					record[field], _ = json.Marshal(t.Seal(t.Unseal(sealed))) // bytes always marshal
					name.Put(t, after, record)
				}
			}
		})
	}
	return err
}

func (t *txn) Unseal(sealed tables.Sealed) []byte {
	secret, err := t.store.key.Open(sealed)
	t.Fail(err)
	return secret
}

// Seal encrypts a secret under the server key that every node has.
func (t *txn) Seal(secret []byte) tables.Sealed {
	key := t.store.key.Only(t.meta(metaKey))
	if key == nil {
		t.Fail(t.store.wrongKey(t.meta(metaKey)))
		return nil
	}
	sealed, err := key.Seal(secret)
	t.Fail(err)
	return sealed
}
