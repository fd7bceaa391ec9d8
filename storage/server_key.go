package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"cmmail/crypto"
	"cmmail/internal/store/disk"
	"cmmail/internal/store/tables"
)

func loadKey(path string) (*crypto.Key, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the server key %s is missing, and the store cannot be read without it: "+
			"copy it from a backup or another node, or set key_file", path)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the server key: %w", err)
	}
	key, err := crypto.ParseKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

func loadOrCreateKey(path string) (*crypto.Key, error) {
	if !isMissing(path) {
		return loadKey(path)
	}
	key, err := crypto.NewKey()
	if err != nil {
		return nil, err
	}
	if err := writeKeyFile(path, key.Marshal()); err != nil {
		return nil, err
	}
	return key, nil
}

// isMissing reports whether a file is known not to exist.
func isMissing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func writeKeyFile(path string, text []byte) error {
	if err := disk.MakeDir(filepath.Dir(path)); err != nil {
		return err
	}
	return disk.WriteFile(path, text)
}

// checkKey makes sure that this process has the server key with that public half. It loads the
// key file if that has not been done yet.
func (s *Store) checkKey(public string) error {
	if s.key == nil {
		key, err := loadKey(s.opts.KeyFile)
		if err != nil {
			return err
		}
		s.key = key
	}
	if s.key.Only(public) == nil {
		return s.wrongKey(public)
	}
	return nil
}

func (s *Store) wrongKey(public string) error {
	return fmt.Errorf("%s is not the key of the store: put there the key whose public half is %s",
		s.opts.KeyFile, public)
}

// shareKey copies the key file to path. If a file is there already, it must have the store's key.
func (s *Store) shareKey(path string) error {
	if isMissing(path) {
		text, err := os.ReadFile(s.opts.KeyFile)
		if err != nil {
			return err
		}
		return writeKeyFile(path, text)
	}

	key, err := loadKey(path)
	if err != nil {
		return err
	}
	if key.Only(s.key.String()) == nil {
		return fmt.Errorf("%s has another key than %s", path, s.opts.KeyFile)
	}
	return nil
}

// sealingKey returns the server key that the catalog names. During a rotation, that is the one
// that every node has. If this process lacks it, the transaction fails and the result is nil.
func (t *txn) sealingKey() *crypto.Key {
	public := t.meta(metaKey)
	key := t.store.key.Only(public)
	if key == nil {
		t.Fail(t.store.wrongKey(public))
	}
	return key
}

// Seal implements [tables.Store].
func (t *txn) Seal(secret []byte) tables.Sealed {
	key := t.sealingKey()
	if key == nil {
		return tables.Sealed{}
	}
	ciphertext, err := key.Seal(secret)
	t.Fail(err)
	return tables.Sealed{Ciphertext: ciphertext}
}

// Unseal implements [tables.Store].
func (t *txn) Unseal(sealed tables.Sealed) []byte {
	secret, err := t.store.key.Open(sealed.Ciphertext)
	t.Fail(err)
	return secret
}

// wrapMediaKey encrypts a media's key under the server key.
func (t *txn) wrapMediaKey(mediaKey *crypto.Key) tables.Sealed {
	key := t.sealingKey()
	if key == nil {
		return tables.Sealed{}
	}
	wrapped, err := key.Wrap(mediaKey)
	t.Fail(err)
	return tables.Sealed{Ciphertext: wrapped}
}

// mediaKey unwraps a media's key with the server key. For sealed media, the transaction fails.
func (t *txn) mediaKey(m mediaRecord) *crypto.Key {
	if m.Sealed {
		t.Fail(ErrSealed)
		return nil
	}
	key, err := t.store.key.Unwrap(m.Key.Ciphertext)
	t.Fail(err)
	return key
}
