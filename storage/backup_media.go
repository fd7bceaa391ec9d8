package storage

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"cmmail/internal/store/blob"
)

// A savedMedia is what a backup must remember of a media until it has saved its blobs.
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

// listMedia scans each table once, because a query for each media is slow in a database.
func (t *txn) listMedia() []*savedMedia {
	var all []*savedMedia
	byID := map[string]*savedMedia{}
	mediaTable.Each(t, "", func(id string, m mediaRecord) bool {
		saved := &savedMedia{original: savedBlob{id: id, sum: m.BlobSHA256}, size: m.Size, lost: m.Lost}
		all = append(all, saved)
		byID[id] = saved
		return true
	})
	partTable.Each(t, "", func(id string, p partRecord) bool {
		media, _, _ := strings.Cut(id, partMark)
		if saved := byID[media]; saved != nil {
			saved.parts = append(saved.parts, savedBlob{id: id, sum: p.BlobSHA256})
		}
		return true
	})
	mediaUses.Scan(t, nil, func(tuple []string) bool {
		if saved := byID[tuple[0]]; saved != nil {
			saved.sendings = append(saved.sendings, tuple[1:]...)
		}
		return true
	})
	return all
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

func (b *backup) saveMedia(m *savedMedia) error {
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
func (b *backup) noteUnsaved(m *savedMedia, unsaved savedBlob, readErr error) error {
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
