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

// The kinds of privacy, named as in the CM-Access header.
const (
	ForAnyone    Privacy = ""          // who has a link
	ForRecipient Privacy = "recipient" // who also proves to get the recipient's mail
	// Sealed media opens only with a link's token. The server key is of no use for it.
	Sealed Privacy = "sealed"
)

// ErrSealed is returned for what would take the server's copy of a media key, where it has none.
var ErrSealed = errors.New("it is sealed, so only its recipients' links can open it")

// mediaKey unwraps a media's key with the server key.
func (t *txn) mediaKey(m mediaRecord) *crypto.Key {
	if m.Sealed {
		t.Fail(ErrSealed)
		return nil
	}
	key, err := t.store.key.Unwrap(m.Key)
	t.Fail(err)
	return key
}

// loans are the keys of sealed media that is being converted. They are only ever in memory.
type loans struct {
	mu   sync.Mutex
	keys map[string]*crypto.Key // by media id
}

// set with a nil key ends a loan.
func (l *loans) set(media string, key *crypto.Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.keys == nil {
		l.keys = map[string]*crypto.Key{}
	}
	if l.keys[media] = key; key == nil {
		delete(l.keys, media)
	}
}

func (l *loans) get(media string) *crypto.Key {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.keys[media]
}

func (l *loans) media() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Keys(l.keys))
}

// Lend lets a link's media be converted, if it is sealed and still needs that. The store
// forgets the key when that is done, or when it is closed.
func (s *Store) Lend(link *Link) error {
	if !link.Media.Sealed || link.Media.Conversion.Done {
		return nil
	}
	key, err := link.key()
	if err == nil {
		s.loans.set(link.Media.ID, key)
	}
	return err
}

func (s Share) isSealed() bool { return s.Privacy == Sealed }

// isMixed reports whether each file is to be stored twice: sealed, and not.
func (b Batch) isMixed() bool {
	return slices.ContainsFunc(b.Shares, func(s Share) bool { return s.isSealed() != b.Shares[0].isSealed() })
}

// sealedFiles returns the files for a batch's sealed shares. They must not share a key with
// anything else, so each that could is copied. The caller discards the copies.
func (s *Store) sealedFiles(b Batch) (files []File, copies []*Upload, err error) {
	if !slices.ContainsFunc(b.Shares, Share.isSealed) {
		return nil, nil, nil
	}
	for _, f := range b.Files {
		if b.isMixed() || f.Same != nil {
			if f.Upload, err = s.copyFile(f); err != nil {
				return nil, copies, err
			}
			f.Same, copies = nil, append(copies, f.Upload)
		}
		files = append(files, f)
	}
	return files, copies, nil
}

func (s *Store) copyFile(f File) (_ *Upload, err error) {
	var original *Reader
	if f.Same != nil {
		original, err = s.Open(f.Same)
	} else {
		original, err = f.Upload.Open()
	}
	if err != nil {
		return nil, err
	}
	defer original.Close()
	u, err := s.NewUpload()
	if err != nil {
		return nil, err
	}
	_, err = io.Copy(u, original)
	if err = errors.Join(err, u.Close()); err != nil {
		u.Discard()
		return nil, err
	}
	return u, nil
}
