package storage

import (
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"cmmail/crypto"
)

// Privacy says who can use a sending's links (thesis §3.6).
type Privacy string

// The kinds of privacy are named as in the CM-Access header.
const (
	// ForAnyone admits whoever has a link.
	ForAnyone Privacy = ""
	// ForRecipient admits whoever has a link and proves that they get the recipient's mail.
	ForRecipient Privacy = "recipient"
	// Sealed media opens only with a link's token. The server key is of no use for it.
	Sealed Privacy = "sealed"
)

// ErrSealed means that an action needs the server's copy of a media key, which sealed media lacks.
var ErrSealed = errors.New("it is sealed, so only its recipients' links can open it")

func (s Share) isSealed() bool {
	return s.Privacy == Sealed
}

// mixesPrivacy reports whether some shares are sealed and some are not.
func (b Batch) mixesPrivacy() bool {
	for _, share := range b.Shares {
		if share.isSealed() != b.Shares[0].isSealed() {
			return true
		}
	}
	return false
}

// prepareSealedFiles fills in c.sealedFiles. A sealed file must not share its key with anything
// else, so each file that could is copied. The caller discards the copies, even after an error.
func (c *commit) prepareSealedFiles() (copies []*Upload, err error) {
	if !slices.ContainsFunc(c.Shares, Share.isSealed) {
		return nil, nil
	}
	for _, f := range c.Files {
		if c.storedTwice || f.Same != nil {
			upload, err := c.store.copyFile(f)
			if err != nil {
				return copies, err
			}
			copies = append(copies, upload)
			f.Upload = upload
			f.Same = nil
		}
		c.sealedFiles = append(c.sealedFiles, f)
	}
	return copies, nil
}

// copyFile returns a closed upload with a file's content, under a new key.
func (s *Store) copyFile(f File) (*Upload, error) {
	original, err := s.openFile(f)
	if err != nil {
		return nil, err
	}
	defer original.Close()

	u, err := s.NewUpload()
	if err != nil {
		return nil, err
	}
	_, err = io.Copy(u, original)
	if err := errors.Join(err, u.Close()); err != nil {
		u.Discard()
		return nil, err
	}
	return u, nil
}

func (s *Store) openFile(f File) (*Reader, error) {
	if f.Same != nil {
		return s.Open(f.Same)
	}
	return f.Upload.Open()
}

// Lend gives the store the key of a link's media, if that is sealed and not yet converted. The
// store forgets the key when the conversion is done, or when the store is closed.
func (s *Store) Lend(link *Link) error {
	if !link.Media.Sealed || link.Media.Conversion.Done {
		return nil
	}
	key, err := link.key()
	if err != nil {
		return err
	}
	s.lentKeys.add(link.Media.ID, key)
	return nil
}

// lentKeys are the keys of sealed media that is being converted. They are only ever in memory.
type lentKeys struct {
	mu      sync.Mutex
	byMedia map[string]*crypto.Key
}

func (l *lentKeys) add(media string, key *crypto.Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byMedia == nil {
		l.byMedia = map[string]*crypto.Key{}
	}
	l.byMedia[media] = key
}

func (l *lentKeys) remove(media string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.byMedia, media)
}

// get returns nil if no key is lent for the media.
func (l *lentKeys) get(media string) *crypto.Key {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.byMedia[media]
}

func (l *lentKeys) mediaIDs() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Keys(l.byMedia))
}
