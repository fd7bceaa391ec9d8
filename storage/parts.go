package storage

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
)

// ErrUnknownMedia means that there is no such media, or no longer.
var ErrUnknownMedia = errors.New("there is no such media")

// A Part is a blob of things made from a media, such as segments of its renditions.
// It is under the media's key, never changes, and goes when the media does.
type Part struct {
	ID   string `json:"id"`
	Size int64  `json:"size"`
	// Contents is its maker's account of what is in it. It is not encrypted.
	Contents json.RawMessage `json:"contents"`
}

type partRecord struct {
	Part
	BlobSHA256 string `json:"blob_sha256"`
}

// partMark joins a media's id and the rest of a part's.
const partMark = "."

func (t *txn) parts(media string) (all []partRecord) {
	partTable.Each(t, media+partMark, func(_ string, p partRecord) bool {
		all = append(all, p)
		return true
	})
	return all
}

// dropParts deletes all that was made from a media.
func (t *txn) dropParts(media string) {
	for _, p := range t.parts(media) {
		partTable.Delete(t, p.ID)
		t.discardBlob(p.ID)
		t.freed += p.Size
	}
}

// Parts returns a media's parts, oldest first.
func (s *Store) Parts(media string) (all []Part, err error) {
	err = s.view(func(t *txn) {
		for _, p := range t.parts(media) {
			all = append(all, p.Part)
		}
	})
	return all, err
}

// OpenPart reads a part of a link's media, with the key that its token unlocks.
func (s *Store) OpenPart(link *Link, id string) (*Reader, error) {
	if !strings.HasPrefix(id, link.Media.ID+partMark) {
		return nil, fmt.Errorf("%q is no part of media %s", id, link.Media.ID)
	}
	key, err := link.key()
	if err != nil {
		return nil, err
	}
	return s.openBlob(id, key)
}

// Conversion says how far the making of a media's parts has come.
type Conversion struct {
	Passes int    `json:"passes,omitempty"` // that are complete
	Done   bool   `json:"done,omitempty"`   // no more will be made
	Fault  string `json:"fault,omitempty"`  // why it ended early, in words for the viewer
	// Newest names the last part, and so changes whenever the parts do.
	Newest string `json:"newest,omitempty"`
	Parts  int    `json:"parts,omitempty"`
	Bytes  int64  `json:"bytes,omitempty"`
}

// job returns a media's tuple in the index of unconverted media, or nil. Sealed media
// is not in it, because it can be converted only while its key is lent.
func (m mediaRecord) job() []string {
	if m.Conversion.Done || m.Lost || m.Sealed {
		return nil
	}
	return []string{strconv.Itoa(m.Conversion.Passes), catalog.TimeKey(m.Added), m.ID}
}

func (t *txn) putMedia(m mediaRecord) {
	t.dropJob(m.ID)
	if job := m.job(); job != nil {
		unconverted.Add(t, job...)
	}
	mediaTable.Put(t, m.ID, m)
}

func (t *txn) dropJob(media string) {
	if old, found := mediaTable.Get(t, media); found && old.job() != nil {
		unconverted.Remove(t, old.job()...)
	}
}

func (t *txn) deleteMedia(id string) {
	t.dropJob(id)
	t.dropParts(id)
	mediaTable.Delete(t, id)
	t.discardBlob(id)
}

// Unconverted returns media that still needs work: those of the named and the lent that do,
// and up to limit more, the least advanced first and then the oldest. It leaves out what
// another node is working on.
func (s *Store) Unconverted(named []string, limit int) (all []Media, err error) {
	err = s.view(func(t *txn) {
		seen := map[string]bool{}
		add := func(id string) {
			switch m, found := mediaTable.Get(t, id); {
			case t.Err != nil:
			case !found || m.Conversion.Done || m.Lost:
				s.loans.set(id, nil)
			case !seen[id] && (!m.Sealed || s.loans.get(id) != nil) && !t.leasedElsewhere(converting+id):
				all, seen[id] = append(all, m.Media), true
			}
		}
		unconverted.Scan(t, nil, func(job []string) bool {
			add(job[2])
			return len(all) < limit
		})
		for _, id := range append(s.loans.media(), named...) {
			add(id)
		}
	})
	return all, err
}

// converting and a media's id name the lease on its conversion.
const converting = "convert "

// A Workpiece is a media that is being converted. Its Reader gives the original.
//
// It does not keep the media from being evicted or deleted. Adding a part then fails with
// [ErrUnknownMedia].
type Workpiece struct {
	*Reader
	Media Media // as it was when it was opened
	store *Store
	media string
	key   *crypto.Key
	parts int
}

// OpenWorkpiece opens a media with the server key, or with one that was lent. Until it is
// closed or its node dies, all others get [ErrLeased].
func (s *Store) OpenWorkpiece(id string) (*Workpiece, error) {
	release, err := s.Lease(converting + id)
	if err != nil {
		return nil, err
	}
	w := &Workpiece{store: s, media: id}
	err = s.view(func(t *txn) {
		m := w.record(t)
		if w.Media, w.parts, w.key = m.Media, m.Conversion.Parts, s.loans.get(id); w.key == nil {
			w.key = t.mediaKey(m)
		}
	})
	if err == nil {
		w.Reader, err = s.openBlob(id, w.key)
	}
	if err != nil {
		release()
		return nil, err
	}
	w.done = release
	return w, nil
}

// record also keeps a node from going on with work that was taken over while it was silent.
func (w *Workpiece) record(t *txn) mediaRecord {
	m, found := mediaTable.Get(t, w.media)
	if !found {
		t.Fail(ErrUnknownMedia)
	}
	t.needLease(converting + w.media)
	return m
}

// NewPart starts a part. Write one at a time, and pass it to [Workpiece.AddPart].
func (w *Workpiece) NewPart() (*Upload, error) {
	return w.store.newUpload(fmt.Sprintf("%s%s%06x%.8s", w.media, partMark, w.parts, randomID()), w.key)
}

// AddPart durably stores a closed part. Like any media, it may evict what is
// expendable to keep the floor of free disk, and else fails with [ErrDiskFull].
func (w *Workpiece) AddPart(u *Upload, contents json.RawMessage) error {
	return w.store.keep([]*Upload{u}, func(t *txn, deficit int64) {
		m := w.record(t)
		if t.Err != nil {
			return
		}
		if m.Conversion.Parts != w.parts {
			t.Fail(fmt.Errorf("the parts of media %s were dropped meanwhile", w.media))
		}
		t.clearDisk(deficit+u.size, func(s Sending) bool { return s.MediaID == w.media })
		partTable.Put(t, u.id, partRecord{Part{u.id, u.size, contents}, u.blobSHA256()})
		m.Conversion.Newest, m.Conversion.Parts, m.Conversion.Bytes = u.id, w.parts+1, m.Conversion.Bytes+u.size
		t.putMedia(m)
		t.committed = append(t.committed, func() { w.parts++ })
	})
}

// Advance records that a pass is complete, and the duration that it found.
func (w *Workpiece) Advance(duration time.Duration, last bool) error {
	return w.store.changeMedia(w.media, func(t *txn, m *mediaRecord) {
		if t.needLease(converting + w.media); m.Conversion.Parts == w.parts { // or they were dropped meanwhile
			m.Duration, m.Conversion.Done = duration, last
			m.Conversion.Passes++
		}
	})
}

// GiveUp ends a media's conversion, and keeps the parts that there are.
func (s *Store) GiveUp(media, fault string) error {
	return s.changeMedia(media, func(_ *txn, m *mediaRecord) { m.Conversion.Done, m.Conversion.Fault = true, fault })
}

// Reconvert deletes a media's parts, so that its conversion starts over.
func (s *Store) Reconvert(media string) error {
	return s.changeMedia(media, func(t *txn, m *mediaRecord) {
		t.dropParts(media)
		m.Conversion = Conversion{}
	})
}

// changeMedia does nothing to media that has gone.
func (s *Store) changeMedia(id string, edit func(*txn, *mediaRecord)) error {
	return s.update(func(t *txn) {
		if m, found := mediaTable.Get(t, id); found {
			edit(t, &m)
			t.putMedia(m)
		}
	})
}
