package storage

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"cmmail/crypto"
)

// A PartialError means that a backup or a restore has come to its end, and has all that is sound,
// but has met damage. Its result is worth keeping.
type PartialError struct {
	Faults []Fault
}

func (e *PartialError) Error() string {
	texts := make([]string, len(e.Faults))
	for i, fault := range e.Faults {
		texts[i] = fault.Text
	}
	return "all is there but what is damaged: " + strings.Join(texts, "; ")
}

// partialError returns nil if there are no faults.
func partialError(faults []Fault) error {
	if len(faults) == 0 {
		return nil
	}
	return &PartialError{Faults: faults}
}

// Backup writes the store as it is at one moment, as a tar file, while it stays in use. It needs no
// room on the disk, and keeps none from mail: media that must go before it has been saved is restored
// as evicted, or as deleted.
//
// Damaged media gives a [*PartialError], unless a repair has marked it as lost. So do records that
// contradict each other. After any other error, what has been written is no backup.
func (s *Store) Backup(w io.Writer, withKey bool, progress Progress) error {
	if err := s.verifyCatalog(); err != nil {
		return err
	}
	defer s.unpin()
	if err := s.pin(); err != nil {
		return err
	}

	b := &backup{store: s, archive: newArchiveWriter(w, s.now), manifest: manifest{Endings: map[string]Ending{}}}
	err := s.viewSnapshot(func(t *txn) {
		if withKey {
			t.Fail(b.saveKey(t))
		}
		t.Fail(b.saveCatalog(t))
	})
	if err != nil {
		return err
	}
	if err := b.saveAllMedia(progress); err != nil {
		return err
	}
	if err := b.finish(); err != nil {
		return err
	}
	return partialError(b.faults)
}

// A backup is one call of [Store.Backup].
type backup struct {
	store    *Store
	archive  *archiveWriter
	manifest manifest
	faults   []Fault
	// media lists what the saved catalog refers to, so that the snapshot can end before the
	// blobs are read.
	media []*savedMedia
}

// saveKey reads the key's file, because the key in memory also has keys that were rotated out.
func (b *backup) saveKey(t *txn) error {
	path := b.store.opts.KeyFile
	text, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("reading the server key: %w", err)
	}
	key, err := crypto.ParseKey(text)
	if err != nil || key.Only(t.meta(metaKey)) == nil {
		return b.store.wrongKey(t.meta(metaKey))
	}
	return b.archive.addFile(keyName, text)
}

func (b *backup) saveCatalog(t *txn) error {
	if t.Err != nil {
		return t.Err
	}
	rows := &rowsWriter{archive: b.archive}
	for _, table := range slices.Concat([]string{metaTable}, durableTables) {
		if err := rows.saveTable(t.Tx, table); err != nil {
			return err
		}
	}
	b.faults = checkForBackup(t).faults
	b.media = t.listMedia()
	return t.Err
}

// checkForBackup compares a catalog with itself and with the server key. A backup and a restore
// both use it, so that a restore finds no fault that the backup has kept quiet about.
func checkForBackup(t *txn) *checker {
	c := &checker{store: t.store}
	c.checkCatalog(t)
	mediaTable.Each(t, "", func(id string, m mediaRecord) bool {
		if m.Sealed {
			return true
		}
		if _, err := t.store.key.Unwrap(m.Key.Ciphertext); err != nil {
			c.reporter(nil)("the server key does not open the media of sendings %v", t.sendingsOfMedia(id))
		}
		return true
	})
	return c
}

func (b *backup) finish() error {
	text, err := json.Marshal(b.manifest)
	if err != nil {
		return err
	}
	if err := b.archive.addFile(manifestName, text); err != nil {
		return err
	}
	return b.archive.close()
}
