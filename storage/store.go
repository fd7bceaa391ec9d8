// Package storage keeps media, the links to it, and what those links were used for.
//
// To store a file, write it to an [Upload] and pass that to [Store.Commit], which
// returns the tokens of the new links. To serve one, [Store.Resolve] its token and
// [Store.Open] the link.
//
// A store is a catalog (bbolt or PostgreSQL) and blobs (age files, in a folder or in S3).
// With PostgreSQL it is shared: any number of nodes have it open, each with a folder of its
// own. One process at a time can use a folder. docs/storage.md describes the format.
package storage

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/url"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/outage"
)

var (
	// ErrBusy means that another process has the folder open.
	ErrBusy = catalog.ErrBusy
	// ErrNoStore means that nothing has been stored yet.
	ErrNoStore = errors.New("there is no store yet")
	// ErrUnavailable means that the database or the bucket cannot be used just now.
	ErrUnavailable = outage.Err
)

// S3 says how to reach a bucket.
type S3 struct {
	Endpoint                           url.URL
	Region                             string // "" to ask the server
	AccessKey, SecretKey, SessionToken string
	TLS                                *tls.Config // nil for the system's
}

// Options say where a store is.
type Options struct {
	// Dir is this process's own folder.
	Dir string
	// KeyFile has the server key. The default is server.key in Dir.
	KeyFile string
	// Catalog is a postgres:// URL, and Blobs an s3:// or file:// one. What is "" is in Dir.
	Catalog, Blobs  string
	CatalogPassword string
	S3              S3
	// Create makes the folders, the catalog and the key if the store is empty.
	Create bool
	// Serves is for a server. Once it has used a store, it can open that during an outage.
	Serves bool
	// Migrating is for a process that only calls [Store.Migrate].
	Migrating bool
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

func (o Options) keyFile() string { return cmp.Or(o.KeyFile, filepath.Join(o.Dir, keyName)) }

func (o Options) embedded() bool { return o.Catalog == "" && o.Blobs == "" }

// A Store is safe for concurrent use.
type Store struct {
	opts    Options
	db      catalog.Catalog
	writing sync.Mutex
	blobs   blob.Store
	marker  atomic.Value // its name: see [placeMarker]
	epoch   atomic.Value // at which this process was last admitted
	dirLock io.Closer    // of a shared store; bbolt has its own
	health  health
	log     *slog.Logger

	key      *crypto.Key
	rotating sync.Mutex
	loans    loans

	now      func() time.Time
	policy   Policy
	minFree  int64
	freeDisk func() (int64, error)

	process  process
	presence presence
	leases   sync.Map // the names of those that this process has
	arriving sync.Map // the ids of the blobs that it is storing
	pins     atomic.Int32

	floor      sync.Mutex
	uploading  atomic.Int64 // bytes in uploads that are neither committed nor discarded
	viewers    viewers
	recorder   recorder
	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open opens a store, and clears away what a crash left behind.
func Open(opts Options) (_ *Store, err error) {
	if opts.Dir == "" {
		return nil, errors.New("the store needs a folder: set Dir")
	}
	opts.KeyFile = opts.keyFile()
	s := &Store{opts: opts, log: cmp.Or(opts.Log, slog.Default()), now: opts.Now, policy: opts.Policy, minFree: opts.MinFree}
	if s.now == nil {
		s.now = time.Now
	}
	s.process.Run, s.presence.changed = randomID(), make(chan struct{}, 1)
	if err := s.open(); err != nil {
		return nil, errors.Join(err, s.release())
	}
	s.freeDisk = s.blobs.Free
	if s.key.IsRotating() {
		s.log.Warn("the key file has an old key too: finish the rotation with cmstore key rotate")
	}

	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.background.Go(func() { s.keepRecords(ctx) })
	s.keepWatch(ctx)
	if !opts.Migrating {
		if opts.embedded() {
			s.tidyOrComplain(false)
		}
		s.background.Go(func() { s.keepTidy(ctx) })
	}
	return s, nil
}

// Close saves the latest access records and releases the store.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()
	err := s.saveRecords()
	if errors.Is(err, ErrUnavailable) {
		s.log.Warn("the latest access records are lost", "error", err)
		err = nil
	}
	s.leave()
	return errors.Join(err, s.release())
}

func (s *Store) release() (err error) {
	for _, held := range []io.Closer{s.db, s.dirLock} {
		if held != nil {
			err = errors.Join(err, held.Close())
		}
	}
	return err
}

// Key returns the server key, for what else must be kept encrypted.
func (s *Store) Key() *crypto.Key {
	return s.key
}

// shared reports whether other nodes may have the store open too.
func (s *Store) shared() bool { return s.opts.Catalog != "" }
