// Package teststore gives tests an empty embedded store, whose clock they can set forward.
package teststore

import (
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/storage"
)

// A Store is a [storage.Store] in a temporary folder.
type Store struct {
	*storage.Store
	Dir     string
	t       testing.TB
	skipped atomic.Int64 // how far the clock is ahead, in nanoseconds
}

// Open returns a store that lasts as long as the test.
func Open(t testing.TB) *Store {
	s := &Store{Dir: t.TempDir(), t: t}
	s.open()
	t.Cleanup(func() { testenv.Check(t, s.Close()) })
	return s
}

func (s *Store) open() {
	var err error
	s.Store, err = storage.Open(storage.Options{
		Dir:     s.Dir,
		KeyFile: filepath.Join(s.Dir, "server.key"),
		Create:  true,
		Now:     s.now,
	})
	testenv.Check(s.t, err)
}

func (s *Store) now() time.Time {
	return time.Now().Add(time.Duration(s.skipped.Load()))
}

// Skip sets the clock forward.
func (s *Store) Skip(d time.Duration) {
	s.skipped.Add(int64(d))
}

// Rotate replaces the server key, and opens the store anew with only the new one.
func (s *Store) Rotate() {
	testenv.Check(s.t, s.RotateKey(func() error { return nil }))
	testenv.Check(s.t, s.Close())
	s.open()
}
