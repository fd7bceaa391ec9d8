package storage

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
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
	media []savedMedia
}

type savedMedia struct {
	original savedBlob
	parts    []savedBlob
	sendings []string
	size     int64
	lost     bool
}

type savedBlob struct {
	id, sum string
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
	mediaTable.Each(t, "", func(id string, _ mediaRecord) bool {
		b.list(t.storedMedia(id))
		return true
	})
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

func (b *backup) list(m storedMedia) {
	saved := savedMedia{
		original: savedBlob{id: m.ID, sum: m.BlobSHA256},
		sendings: m.sendings,
		size:     m.Size,
		lost:     m.Lost,
	}
	for _, p := range m.parts {
		saved.parts = append(saved.parts, savedBlob{id: p.ID, sum: p.BlobSHA256})
	}
	b.media = append(b.media, saved)
}

func (b *backup) saveAllMedia(progress Progress) error {
	var total int64
	for _, m := range b.media {
		total += m.size
	}

	var done int64
	for _, m := range b.media {
		if err := b.saveMedia(m); err != nil {
			return err
		}
		done += m.size
		if err := progress.report(done, total); err != nil {
			return err
		}
	}
	return nil
}

func (b *backup) saveMedia(m savedMedia) error {
	for _, each := range slices.Concat([]savedBlob{m.original}, m.parts) {
		readErr := b.copyBlob(each)
		if err := b.archive.endFile(); err != nil {
			return err
		}
		if readErr == nil {
			continue
		}
		if err := b.noteUnsaved(m, each, readErr); err != nil {
			return err
		}
	}
	return nil
}

// copyBlob saves as much of a blob as reads, even if that is damaged.
func (b *backup) copyBlob(each savedBlob) error {
	blobs := b.store.blobs
	info, err := blobs.Stat(blobName(each.id))
	if err != nil {
		return err
	}
	if folder, isLocal := blobs.(blob.Folder); isLocal {
		blobs = reopeningFolder{Folder: folder}
	}
	b.archive.beginFile(blobName(each.id), info.Size)
	return copyBlob(b.archive, blobs, each.id, each.sum)
}

// noteUnsaved finds out whether a blob that does not read has been deleted on purpose, or is damaged.
func (b *backup) noteUnsaved(m savedMedia, unsaved savedBlob, readErr error) error {
	if b.store.isOutage(readErr) {
		return readErr
	}
	isOriginal := unsaved == m.original

	var isNeeded bool
	endings := map[string]Ending{}
	err := b.store.view(func(t *txn) {
		isNeeded = t.refersTo(unsaved.id)
		if isOriginal && !isNeeded {
			isNeeded = !t.haveEnded(m.sendings, endings)
		}
	})
	if err != nil {
		return err
	}

	switch {
	case !isNeeded:
		b.manifest.Deleted = append(b.manifest.Deleted, unsaved.id)
		maps.Copy(b.manifest.Endings, endings)
	case m.lost:
		// The administrator knows of it, and its links say so.
	case isOriginal:
		b.addFault("the media of sendings %v does not read, and a restore marks it as lost: %v", m.sendings, readErr)
	default:
		b.addFault("a rendition of sendings %v does not read, and a restore has it made anew: %v", m.sendings, readErr)
	}
	return nil
}

// haveEnded reports whether sendings have all ended, and notes how.
func (t *txn) haveEnded(sendings []string, endings map[string]Ending) bool {
	for _, id := range sendings {
		sending, found := sendingTable.Get(t, id)
		if !found {
			sending.Ended = Undelivered // Only such a sending is erased.
		}
		if sending.Ended == "" {
			return false
		}
		endings[id] = sending.Ended
	}
	return true
}

func (b *backup) addFault(format string, args ...any) {
	b.faults = append(b.faults, Fault{Text: fmt.Sprintf(format, args...)})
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
