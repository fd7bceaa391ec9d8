// Package storage keeps media, the links to it, and what those links were used for.
//
// To store a file, write it to an [Upload] and pass that to [Store.Commit], which
// returns the tokens of the new links. To serve one, [Store.Resolve] its token and
// [Store.Open] the link.
//
// A store is a folder that holds a catalog (bbolt) and blobs (age files). One
// process at a time can have it open. docs/storage.md describes the format.
package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"cmmail/crypto"
	"cmmail/internal/disk"
)

// formatVersion covers the catalog, the blobs and how they are named.
const formatVersion = 1

const catalogName = "catalog.db"

var (
	// ErrBusy means that another process has the store open.
	ErrBusy = errors.New("the store is in use by another process")
	// ErrNoStore means that nothing has been stored in the folder yet.
	ErrNoStore = errors.New("there is no store yet")
)

// Options say where a store is.
type Options struct {
	Dir     string
	KeyFile string
	// Create makes the folders, the catalog and the key if the store is empty.
	Create bool
	// Wait is how long to wait for another process to close the store.
	Wait time.Duration
	// Policy decides what goes when room is needed. Without one, nothing does.
	Policy Policy
	// MinFree is the free disk that media may not take.
	MinFree int64
	// Now is the clock. The default is the system's.
	Now func() time.Time
	// Log hears of trouble in the background. The default is slog's.
	Log *slog.Logger
}

// A Store is safe for concurrent use.
type Store struct {
	db    *bolt.DB
	blobs blobs
	key   *crypto.Key
	log   *slog.Logger

	keyFile  string
	rotating sync.Mutex
	loans    loans

	now      func() time.Time
	policy   Policy
	minFree  int64
	freeDisk func() (int64, error)

	floor      sync.Mutex
	uploading  atomic.Int64 // bytes in uploads that are neither committed nor discarded
	viewers    viewers
	pins       pins
	recorder   recorder
	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open opens a store, and clears away what a crash left behind.
func Open(opts Options) (*Store, error) {
	db, err := openCatalog(opts)
	if err != nil {
		return nil, err
	}
	s := &Store{db: db, blobs: blobs(opts.Dir), keyFile: opts.KeyFile, log: opts.Log, now: opts.Now, policy: opts.Policy, minFree: opts.MinFree}
	s.freeDisk = func() (int64, error) { return disk.Free(opts.Dir) }
	if s.now == nil {
		s.now = time.Now
	}
	if s.log == nil {
		s.log = slog.Default()
	}
	if err = s.unlock(opts); err == nil {
		err = s.blobs.prepare()
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if s.key.IsRotating() {
		s.log.Warn("the rotation of the server key was broken off: finish it with cmstore key rotate")
	}
	s.emptyTrash(s.leftInTrash())

	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.background.Go(func() { s.keepRecords(ctx) })
	return s, nil
}

// Close saves the latest access records and releases the store.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()
	return errors.Join(s.saveRecords(), s.db.Close())
}

// Key returns the server key, for what else must be kept encrypted.
func (s *Store) Key() *crypto.Key {
	return s.key
}

func openCatalog(opts Options) (*bolt.DB, error) {
	path := filepath.Join(opts.Dir, catalogName)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if holdsData(opts.Dir) {
			return nil, fmt.Errorf("%s is missing, but there is data beside it: restore it from a backup", path)
		}
		if !opts.Create {
			return nil, ErrNoStore
		}
		if err := disk.MakeDir(opts.Dir); err != nil {
			return nil, fmt.Errorf("creating data_dir: %w", err)
		}
	}
	// With a Timeout of zero, bbolt would wait forever.
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: max(opts.Wait, time.Millisecond)})
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrBusy
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return db, nil
}

// holdsData reports whether anything in dir was encrypted by an earlier store.
func holdsData(dir string) bool {
	shallow, _ := fs.Glob(os.DirFS(dir), "*/*.age")
	deep, _ := fs.Glob(os.DirFS(dir), "*/*/*.age")
	return len(shallow)+len(deep) > 0
}

// unlock checks the format and the key, and changes nothing if either is wrong.
func (s *Store) unlock(opts Options) error {
	var format, keyID string
	err := s.db.View(func(tx *bolt.Tx) error {
		if b := tx.Bucket([]byte(metaBucket)); b != nil {
			format, keyID = string(b.Get([]byte("format"))), string(b.Get([]byte("key")))
		}
		return nil
	})
	isNew := format == ""
	switch {
	case err != nil:
		return err
	case isNew && holdsData(opts.Dir):
		return fmt.Errorf("the catalog in %s is empty, but there is data beside it: restore it from a backup", opts.Dir)
	case !isNew && format != strconv.Itoa(formatVersion):
		return fmt.Errorf("the store in %s has format %s, and this program reads format %d: upgrade the program", opts.Dir, format, formatVersion)
	}
	if s.key, err = loadKey(opts.KeyFile, isNew); err != nil {
		return err
	}
	if isNew {
		return errors.Join(s.createSchema(), disk.SyncDir(opts.Dir))
	}
	if !s.key.Has(keyID) {
		return fmt.Errorf("%s is not the key of the store in %s: restore the key whose public half is %s", opts.KeyFile, opts.Dir, keyID)
	}
	return nil
}

func loadKey(path string, mayCreate bool) (*crypto.Key, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if !mayCreate {
			return nil, fmt.Errorf("the server key %s is missing, and the store cannot be read without it: restore it from a backup, or set key_file", path)
		}
		key, err := crypto.NewKey()
		if err != nil {
			return nil, err
		}
		if err := disk.MakeDir(filepath.Dir(path)); err != nil {
			return nil, err
		}
		return key, disk.WriteFile(path, key.Marshal())
	}
	if err != nil {
		return nil, fmt.Errorf("reading the server key: %w", err)
	}
	key, err := crypto.ParseKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}
