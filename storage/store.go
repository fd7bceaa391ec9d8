// Package storage keeps media, the links to it, and what those links were used for.
//
// To store a file, write it to an [Upload] and pass that to [Store.Commit], which
// returns the tokens of the new links. To serve one, [Store.Resolve] its token and
// [Store.Open] the link.
//
// A [Media] is one stored file. A [Sending] is one media in one message, with its owner and its
// expiry. A [Link] is one recipient's secret way to one sending.
//
// A store is a catalog (bbolt or PostgreSQL) and blobs (age files, in a folder or in S3).
// With PostgreSQL it is shared: any number of nodes have it open, each with a folder of its
// own. One process at a time can use a folder. docs/storage.md describes the format.
package storage

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/cluster"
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

// A Store is safe for concurrent use.
type Store struct {
	opts Options
	log  *slog.Logger
	now  func() time.Time

	db      catalog.Catalog
	writing sync.Mutex // queues this process's writers of db
	blobs   blob.Store
	health  health

	// marker is the name of the marker blob, and epoch is the value of metaEpoch. Both are
	// strings, and are unset until this process is first admitted.
	marker atomic.Value
	epoch  atomic.Value

	member  *cluster.Member
	dirLock io.Closer // nil unless the store is shared, because bbolt has its own lock

	key      *crypto.Key
	rotating sync.Mutex
	lentKeys lentKeys

	freeDisk  func() (int64, error)
	evicting  sync.Mutex   // held from measuring free disk until evicting for it
	uploading atomic.Int64 // counts the bytes of uploads that are neither committed nor discarded

	arriving sync.Map     // the ids of the blobs that this process is storing
	pins     atomic.Int32 // counts this process's open snapshots
	viewers  viewers
	waiters  *waiters
	recorder recorder

	stop       context.CancelFunc
	background sync.WaitGroup
}

// newStore returns a store that has no catalog or blobs yet, and knows of no other nodes.
func newStore(opts Options) *Store {
	s := &Store{opts: opts, log: cmp.Or(opts.Log, slog.Default()), now: opts.Now, waiters: newWaiters()}
	if s.now == nil {
		s.now = time.Now
	}
	s.member = s.newMember("", false)
	return s
}

// Open opens a store, and clears away what a crash left behind.
func Open(opts Options) (*Store, error) {
	if opts.Dir == "" {
		return nil, errors.New("the store needs a folder: set Dir")
	}
	opts.KeyFile = opts.keyFile()

	s := newStore(opts)
	if err := s.open(); err != nil {
		return nil, errors.Join(err, s.closeFiles())
	}
	s.freeDisk = s.blobs.Free
	if bucket, isBucket := s.blobs.(*blob.Bucket); isBucket {
		bucket.Log = s.log
	}
	if s.key.IsRotating() {
		s.log.Warn("the key file has an old key too: finish the rotation with cmstore key rotate")
	}
	s.startBackground()
	return s, nil
}

func (s *Store) startBackground() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop

	s.background.Go(func() { s.runRecorder(ctx) })
	s.background.Go(func() { s.runWaiters(ctx) })
	s.startProbes(ctx)
	if s.shared() {
		s.background.Go(func() { s.member.Run(ctx) })
	}

	if s.opts.Migrating {
		return
	}
	if s.opts.embedded() {
		s.cleanUpOrLog(false)
	}
	s.background.Go(func() { s.runCleanup(ctx) })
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
	s.leaveCluster()
	return errors.Join(err, s.closeFiles())
}

// closeFiles closes the catalog and unlocks the folder, as far as they were opened.
func (s *Store) closeFiles() error {
	var errs []error
	if s.db != nil {
		errs = append(errs, s.db.Close())
	}
	if s.dirLock != nil {
		errs = append(errs, s.dirLock.Close())
	}
	return errors.Join(errs...)
}

// Key returns the server key, for other things that must be kept encrypted.
func (s *Store) Key() *crypto.Key {
	return s.key
}

// shared reports whether other nodes may have the store open too.
func (s *Store) shared() bool {
	return s.opts.Catalog != ""
}

// randomID returns 26 lower-case letters and digits.
func randomID() string {
	return strings.ToLower(rand.Text())
}

// repeat calls step after delay, and again after each delay that step returns, until ctx ends.
func repeat(ctx context.Context, delay time.Duration, step func() time.Duration) {
	for {
		select {
		case <-ctx.Done():
		case <-time.After(delay):
		}
		if ctx.Err() != nil {
			return
		}
		delay = step()
	}
}
