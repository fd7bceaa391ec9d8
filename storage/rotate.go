package storage

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/disk"
	"cmmail/internal/store/tables"
)

// RotateKey replaces the server key. No media is encrypted anew, only the secrets that are under
// that key. Unless also is nil, it must do the same for whatever else was encrypted with [Store.Key].
//
// Until the last step, the key file holds both the new key and the old, so everything stays
// readable wherever the rotation is interrupted. The next call then finishes the job. A shared
// store stops at that point until every node has the file.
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

	if err := s.finishRotation(path, both, also); err != nil {
		return fmt.Errorf("the rotation is not finished, and nothing is lost: run it again: %w", err)
	}
	return nil
}

// beginRotation adds a new key to the key file, unless that has one. It returns both keys as one.
func (s *Store) beginRotation(path string) (*crypto.Key, error) {
	both, err := loadKey(path)
	if err != nil {
		return nil, err
	}
	if both.Only(s.key.String()) == nil {
		return nil, fmt.Errorf("%s has been replaced since the store was opened: put its key back", path)
	}
	if !both.IsRotating() {
		both, err = both.Successor()
		if err != nil {
			return nil, err
		}
	}

	err = s.update(func(t *txn) {
		next := t.meta(metaNextKey)
		if s.shared() && next != "" && next != both.String() {
			t.Fail(errors.New("another node has begun a rotation: copy its key file here, and finish it there"))
			return
		}
		t.setMeta(metaNextKey, both.String())
		if t.Err != nil {
			return
		}
		if err := disk.WriteFile(path, both.Marshal()); err != nil {
			t.Fail(fmt.Errorf("cannot write the new key: %w", err))
		}
	})
	return both, err
}

// finishRotation moves every secret to the new key, and then drops the old key from the file.
func (s *Store) finishRotation(path string, both *crypto.Key, also func() error) error {
	if err := s.rekeyNode(also); err != nil {
		return err
	}
	if err := s.switchSealingKey(path, both.String()); err != nil {
		return err
	}
	for _, table := range tables.All() {
		if err := s.resealTable(table); err != nil {
			return err
		}
	}

	err := s.update(func(t *txn) {
		t.setMeta(metaNextKey, "")
		// A backup that is under way may have a catalog that needs the old key.
		if t.backupIsOpen() {
			t.Fail(errors.New("a backup is running"))
		}
	})
	if err != nil {
		return err
	}
	return errors.Join(disk.WriteFile(path, both.Newest().Marshal()), disk.RemoveLeftovers(path))
}

// FollowRotation does this node's part of a rotation that another node has begun, if the key file
// shows one. The parameter is as for [Store.RotateKey].
func (s *Store) FollowRotation(also func() error) error {
	if !s.shared() || !s.key.IsRotating() {
		return nil
	}
	return s.rekeyNode(also)
}

// rekeyNode has the caller re-encrypt this node's own files, and then tells the other nodes.
func (s *Store) rekeyNode(also func() error) error {
	if also != nil {
		if err := also(); err != nil {
			return err
		}
	}
	s.member.SetKey(s.key.String())
	return nil
}

// switchSealingKey makes the new key the one that secrets are sealed under, if every node has it.
// All sealing happens within transactions, so no secret under the old key can be written afterwards.
func (s *Store) switchSealingKey(path, public string) error {
	return s.update(func(t *txn) {
		if behind := t.cluster.NodesWithoutKey(public); len(behind) > 0 {
			t.Fail(fmt.Errorf("first copy %s to these nodes and restart them, "+
				"or cmstore node forget those that are gone: %s", path, strings.Join(behind, ", ")))
			return
		}
		t.setMeta(metaKey, public)
	})
}

// A rawRecord is a record of any table, with its fields still in JSON.
type rawRecord map[string]json.RawMessage

// resealTable encrypts the declared secrets of a table anew, in short transactions.
func (s *Store) resealTable(declared tables.Declaration) error {
	if len(declared.Secrets) == 0 {
		return nil
	}
	table := catalog.Table[rawRecord](declared.Name)

	after := ""
	for {
		var keys []string
		err := s.update(func(t *txn) {
			keys = table.KeysAfter(t, after, batchSize)
			for _, key := range keys {
				record := table.Need(t, key)
				if t.resealFields(record, declared.Secrets) {
					table.Put(t, key, record)
				}
			}
		})
		if err != nil || len(keys) < batchSize {
			return err
		}
		after = keys[len(keys)-1]
	}
}

// resealFields encrypts fields of a record anew, and reports whether any of them held a secret.
func (t *txn) resealFields(record rawRecord, fields []string) bool {
	changed := false
	for _, field := range fields {
		text, present := record[field]
		if !present {
			// The secret may be under another name, and would be lost with the old key.
			t.Fail(fmt.Errorf("a record lacks its secret field %q", field))
			continue
		}
		var sealed tables.Sealed
		t.Fail(json.Unmarshal(text, &sealed))
		if sealed.Ciphertext == nil {
			continue
		}

		resealed, err := json.Marshal(t.Seal(t.Unseal(sealed)))
		t.Fail(err)
		record[field] = resealed
		changed = true
	}
	return changed
}
