package resumable

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
)

var errLeased = errors.New("leased")

// A testStore has a real catalog. Its blobs are in memory, and are not encrypted.
type testStore struct {
	t       *testing.T
	db      catalog.Catalog
	now     time.Time
	blobs   map[string][]byte
	leases  map[string]bool
	refusal error
}

func newTestStore(t *testing.T) *testStore {
	s := &testStore{t: t, now: time.Unix(1e9, 0), blobs: map[string][]byte{}, leases: map[string]bool{}}
	db, err := catalog.OpenFile(filepath.Join(t.TempDir(), "catalog.db"), 0)
	s.check(err)
	t.Cleanup(func() { db.Close() })
	s.db = db
	return s
}

func (s *testStore) transact(begin func(func(catalog.Tx) error) error, use func(Txn)) error {
	return begin(func(tx catalog.Tx) error {
		t := Txn{Txn: &catalog.Txn{Tx: tx, Now: s.now}, DiscardBlob: func(id string) { delete(s.blobs, id) }}
		use(t)
		return t.Err
	})
}

func (s *testStore) View(read func(Txn)) error {
	return s.transact(s.db.View, read)
}

func (s *testStore) Update(change func(Txn)) error {
	return s.transact(s.db.Update, change)
}

func (s *testStore) Lease(name string) (func(), error) {
	if s.leases[name] {
		return nil, errLeased
	}
	s.leases[name] = true
	return func() { delete(s.leases, name) }, nil
}

func (s *testStore) CanAccept() error {
	return s.refusal
}

func (s *testStore) NewPiece(id string, _ *crypto.Key) (Piece, error) {
	return &testFile{store: s, id: id}, nil
}

func (s *testStore) OpenPiece(id string, _ *crypto.Key) (io.ReadCloser, error) {
	return io.NopCloser(bytes.NewReader(s.blobs[id])), nil
}

type testFile struct {
	bytes.Buffer
	store *testStore
	id    string
}

func newTestFile() (*testFile, error) {
	return &testFile{}, nil
}

func (f *testFile) Close() error {
	return nil
}

func (f *testFile) Discard() {}

func (f *testFile) Commit(record func(Txn)) error {
	f.store.blobs[f.id] = f.Bytes()
	return f.store.Update(record)
}

func (s *testStore) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *testStore) begin(pool Pool, size int64) crypto.Token {
	s.t.Helper()
	token, err := Begin(s, pool, "scope", size)
	s.check(err)
	return token
}

func (s *testStore) find(pool Pool, token crypto.Token) *Upload {
	s.t.Helper()
	u, err := Find(s, pool, "scope", token)
	s.check(err)
	return &u
}

func (s *testStore) exists(pool Pool, token crypto.Token) bool {
	_, err := Find(s, pool, "scope", token)
	return !errors.Is(err, ErrUnknown)
}

func (s *testStore) append(pool Pool, token crypto.Token, text string) error {
	s.t.Helper()
	_, err := s.find(pool, token).Append(strings.NewReader(text))
	return err
}

// content assembles an upload without ending it.
func (s *testStore) content(pool Pool, token crypto.Token) (text string) {
	s.t.Helper()
	s.check(Assemble(s.find(pool, token), newTestFile, func(f *testFile) bool {
		text = f.String()
		return false
	}))
	return text
}
