package storage

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
)

// A Part is a blob of things made from a media, such as segments of its renditions. It is
// encrypted under the media's key, never changes, and is deleted with the media.
type Part struct {
	ID   string `json:"id"`
	Size int64  `json:"size"`
	// Contents describes what is in the part. The store neither interprets nor encrypts it.
	Contents json.RawMessage `json:"contents"`
}

type partRecord struct {
	Part
	BlobSHA256 string `json:"blob_sha256"`
}

// partMark follows the media's id in the id of a part.
const partMark = "."

// newPartID returns an id that sorts by the part's number. Its random end keeps it apart from the
// ids of earlier attempts.
func newPartID(media string, number int) string {
	return fmt.Sprintf("%s%s%06x%.8s", media, partMark, number, randomID())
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

// OpenPart reads a part of a link's media, with the key that the link's token unlocks. If the
// part turns out to be damaged, the media is converted anew.
func (s *Store) OpenPart(link *Link, id string) (*Reader, error) {
	if !strings.HasPrefix(id, link.Media.ID+partMark) {
		return nil, fmt.Errorf("%q is no part of media %s", id, link.Media.ID)
	}
	key, err := link.key()
	if err != nil {
		return nil, err
	}
	onFault := func() { s.replaceIfDamaged(link.Media.ID, id) }
	r, err := s.openBlob(id, key)
	if err != nil {
		onFault()
		return nil, err
	}
	r.SectionReader = io.NewSectionReader(watchedPart{content: r.SectionReader, onFault: onFault}, 0, r.Size())
	return r, nil
}

func (t *txn) parts(media string) []partRecord {
	var all []partRecord
	partTable.Each(t, media+partMark, func(_ string, p partRecord) bool {
		all = append(all, p)
		return true
	})
	return all
}

// dropParts deletes everything that was made from a media.
func (t *txn) dropParts(media string) {
	for _, p := range t.parts(media) {
		partTable.Delete(t, p.ID)
		t.discardBlob(p.ID)
		t.freed += p.Size
	}
}
