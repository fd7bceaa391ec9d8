package storage

import (
	"errors"
	"strconv"
	"time"

	"cmmail/internal/media/sniff"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// ErrUnknownMedia means that a media never existed, or has been deleted.
var ErrUnknownMedia = errors.New("there is no such media")

// Media is one stored file.
type Media struct {
	ID     string `json:"id"`
	Type   string `json:"type"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
	// Duration is zero if it is unknown.
	Duration time.Duration `json:"duration,omitempty"`
	// Sealed says that the server key cannot open the media. Only its links can.
	Sealed bool `json:"sealed,omitempty"`

	Conversion Conversion `json:"conversion,omitzero"`
}

// IsDownload reports whether a file is neither audio nor video. It is never converted, played or shown.
func (m Media) IsDownload() bool {
	return m.Type == sniff.OtherType
}

// beforeConversion returns a media as it is when nothing has been made of it. The conversion of a
// download is done from the start, so that nobody begins it or waits for it.
func (m Media) beforeConversion() Media {
	m.Conversion = Conversion{Done: m.IsDownload()}
	return m
}

type mediaRecord struct {
	Media
	// BlobSHA256 is the hash of the ciphertext, so that checking it needs no key.
	BlobSHA256 string `json:"blob_sha256"`
	// Key is the media's key, wrapped under the server key. It is nil for sealed media.
	Key tables.Sealed `json:"key"`
	// Lost says that a repair found the blob damaged or missing.
	Lost bool `json:"lost,omitempty"`

	Added time.Time `json:"added"`
}

// jobMedia is the position of the media id in the result of [mediaRecord.job].
const jobMedia = 2

// job returns a media's tuple in the index of unconverted media, or nil if it has none. Sealed
// media has none, because the server does not store its key. It is converted only while
// [Store.Lend] keeps that key in memory.
func (m mediaRecord) job() []string {
	if m.Conversion.Done || m.Lost || m.Sealed {
		return nil
	}
	return []string{strconv.Itoa(m.Conversion.Passes), catalog.TimeKey(m.Added), m.ID}
}

// putMedia writes a record, and brings the index of unconverted media in line with it.
func (t *txn) putMedia(m mediaRecord) {
	if m.IsDownload() {
		m.Media = m.beforeConversion()
	}
	t.dropJob(m.ID)
	if job := m.job(); job != nil {
		unconverted.Add(t, job...)
	}
	mediaTable.Put(t, m.ID, m)
}

func (t *txn) dropJob(media string) {
	old, found := mediaTable.Get(t, media)
	if !found {
		return
	}
	if job := old.job(); job != nil {
		unconverted.Remove(t, job...)
	}
}

// deleteMedia deletes a media with its parts and their blobs.
func (t *txn) deleteMedia(id string) {
	t.dropJob(id)
	t.dropParts(id)
	mediaTable.Delete(t, id)
	t.discardBlob(id)
}

// changeMedia edits a media's record. It does nothing if the media has been deleted.
func (s *Store) changeMedia(id string, edit func(*txn, *mediaRecord)) error {
	return s.update(func(t *txn) {
		m, found := mediaTable.Get(t, id)
		if !found {
			return
		}
		edit(t, &m)
		t.putMedia(m)
	})
}
