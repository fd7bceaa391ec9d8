package storage

import (
	"encoding/json"
	"fmt"
	"time"

	"cmmail/crypto"
)

// Conversion says how far the transcoding of a media into parts has come.
type Conversion struct {
	// Passes counts the passes that are complete.
	Passes int `json:"passes,omitempty"`
	// Done says that no more parts will be made.
	Done bool `json:"done,omitempty"`
	// Fault says why the conversion ended early, in words for the viewer.
	Fault string `json:"fault,omitempty"`
	// Newest is the id of the last part, so it changes whenever the parts do.
	Newest string `json:"newest,omitempty"`
	Parts  int    `json:"parts,omitempty"`
	Bytes  int64  `json:"bytes,omitempty"`
}

// conversionLease returns the name of the lease on a media's conversion.
func conversionLease(media string) string {
	return "convert " + media
}

// Unconverted returns media that still needs converting. First come up to limit media, the least
// advanced first and then the oldest. Then come sealed media whose keys are lent, and the named
// media. It leaves out what another node is working on.
func (s *Store) Unconverted(named []string, limit int) (all []Media, err error) {
	err = s.view(func(t *txn) {
		listed := map[string]bool{}
		add := func(id string) {
			if listed[id] {
				return
			}
			if media, ok := t.convertible(id); ok {
				all = append(all, media)
				listed[id] = true
			}
		}

		unconverted.Scan(t, nil, func(job []string) bool {
			add(job[jobMedia])
			return len(all) < limit
		})
		for _, id := range append(s.lentKeys.mediaIDs(), named...) {
			add(id)
		}
	})
	return all, err
}

// convertible returns a media, if it needs converting and this node can begin that. If the media
// needs no more converting, its lent key is forgotten.
func (t *txn) convertible(id string) (Media, bool) {
	m, found := mediaTable.Get(t, id)
	if t.Err != nil {
		return Media{}, false
	}
	if !found || m.Conversion.Done || m.Lost {
		t.store.lentKeys.remove(id)
		return Media{}, false
	}
	hasKey := !m.Sealed || t.store.lentKeys.get(id) != nil
	return m.Media, hasKey && !t.cluster.IsLeasedElsewhere(conversionLease(id))
}

// A Workpiece is a transcode job: a media that this process alone is converting. Its Reader gives
// the original.
//
// It does not keep the media from being evicted or deleted. Adding a part then fails with
// [ErrUnknownMedia].
type Workpiece struct {
	*Reader
	// Media is the media as it was when the job was opened.
	Media Media

	store   *Store
	mediaID string
	key     *crypto.Key
	parts   int // counts the parts that the media has, as far as this job knows
}

// OpenWorkpiece opens a media for converting, with the server key or with a lent key. Until the
// job is closed or its node dies, all others get [ErrLeased].
func (s *Store) OpenWorkpiece(id string) (*Workpiece, error) {
	release, err := s.Lease(conversionLease(id))
	if err != nil {
		return nil, err
	}
	w := &Workpiece{store: s, mediaID: id}
	if err := w.open(); err != nil {
		release()
		return nil, err
	}
	w.onClose = release
	return w, nil
}

func (w *Workpiece) open() error {
	err := w.store.view(func(t *txn) {
		m := w.record(t)
		w.Media = m.Media
		w.parts = m.Conversion.Parts
		w.key = w.store.lentKeys.get(w.mediaID)
		if w.key == nil {
			w.key = t.mediaKey(m)
		}
	})
	if err != nil {
		return err
	}
	w.Reader, err = w.store.openBlob(w.mediaID, w.key)
	return err
}

// record returns the media's record. It fails the transaction if the media has been deleted, or
// if another node took the job over while this one was silent.
func (w *Workpiece) record(t *txn) mediaRecord {
	m, found := mediaTable.Get(t, w.mediaID)
	if !found {
		t.Fail(ErrUnknownMedia)
	}
	t.cluster.NeedLease(conversionLease(w.mediaID))
	return m
}

// NewPart starts a part. Write one at a time, and pass it to [Workpiece.AddPart].
func (w *Workpiece) NewPart() (*Upload, error) {
	return w.store.newUpload(newPartID(w.mediaID, w.parts), w.key)
}

// AddPart durably stores a closed part. Like any media, it may evict what is expendable to keep
// the minimum of free disk. If that is not enough, it fails with [ErrDiskFull].
func (w *Workpiece) AddPart(u *Upload, contents json.RawMessage) error {
	return w.store.commitUploads([]*Upload{u}, func(t *txn, deficit int64) {
		m := w.record(t)
		if t.Err != nil {
			return
		}
		if m.Conversion.Parts != w.parts {
			t.Fail(fmt.Errorf("the parts of media %s were dropped meanwhile", w.mediaID))
			return
		}
		usesThisMedia := func(s Sending) bool { return s.MediaID == w.mediaID }
		t.freeDiskSpace(deficit+u.size, usesThisMedia)

		part := Part{ID: u.id, Size: u.size, Contents: contents}
		partTable.Put(t, u.id, partRecord{Part: part, BlobSHA256: u.blobSHA256()})
		m.Conversion.Newest = u.id
		m.Conversion.Parts++
		m.Conversion.Bytes += u.size
		t.putMedia(m)
		t.afterCommit(func() { w.parts++ })
		t.afterCommit(w.store.waiters.checkSoon)
	})
}

// Advance records that a pass is complete, and the duration that it found.
func (w *Workpiece) Advance(duration time.Duration, last bool) error {
	return w.store.changeConversion(w.mediaID, func(t *txn, m *mediaRecord) {
		t.cluster.NeedLease(conversionLease(w.mediaID))
		if m.Conversion.Parts != w.parts {
			return // The parts were dropped meanwhile, so the pass does not count.
		}
		m.Duration = duration
		m.Conversion.Done = last
		m.Conversion.Passes++
	})
}

// GiveUp ends a media's conversion, and keeps the parts that it has.
func (s *Store) GiveUp(media, fault string) error {
	return s.changeConversion(media, func(_ *txn, m *mediaRecord) {
		m.Conversion.Done = true
		m.Conversion.Fault = fault
	})
}

// Reconvert deletes a media's parts, so that its conversion starts over. It fails if the original
// does not read, because the parts are then all that is left of the media.
func (s *Store) Reconvert(media string) error {
	var original mediaRecord
	var found bool
	err := s.view(func(t *txn) {
		original, found = mediaTable.Get(t, media)
	})
	if err != nil || !found {
		return err
	}
	if err := verifyBlob(s.blobs, media, original.BlobSHA256); err != nil {
		return fmt.Errorf("the renditions are kept, because the original does not read (run cmstore check): %w", err)
	}
	return s.restartConversion(media)
}

// restartConversion is [Store.Reconvert] for a media whose original has been verified.
func (s *Store) restartConversion(media string) error {
	return s.changeConversion(media, func(t *txn, m *mediaRecord) {
		t.dropParts(media)
		m.Conversion = Conversion{}
	})
}

// changeConversion edits a media's record, and then wakes those who wait for its conversion.
func (s *Store) changeConversion(media string, edit func(*txn, *mediaRecord)) error {
	return s.changeMedia(media, func(t *txn, m *mediaRecord) {
		edit(t, m)
		t.afterCommit(s.waiters.checkSoon)
	})
}
