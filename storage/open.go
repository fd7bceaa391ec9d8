package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strconv"

	"cmmail/internal/store/blob"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/cluster"
	"cmmail/internal/store/datadir"
	"cmmail/internal/store/disk"
	"cmmail/internal/store/outage"
)

// open connects to the catalog and the blobs. It changes nothing in a store whose format, key or
// blobs are wrong.
func (s *Store) open() error {
	usedBefore, err := s.claimDir()
	if err != nil {
		return err
	}
	s.blobs, err = openBlobs(s.opts)
	if err != nil {
		return err
	}
	s.db, err = openCatalog(s.opts, !datadir.HasData(s.opts.Dir))
	if err != nil {
		return err
	}
	if err := s.clearSpool(); err != nil {
		return err
	}

	err = s.attach(s.opts.Create, usedBefore)
	mayWait := usedBefore && s.opts.Serves && isTemporaryOutage(err)
	if !mayWait && !isDamage(err) {
		return err
	}

	// A server starts during an outage, so that mail without media flows and other mail is told
	// to wait. The probe of the catalog attaches later, or else the repair does.
	s.health.catalog.set(err, s.log)
	s.key, err = loadKey(s.opts.KeyFile)
	return err
}

// isTemporaryOutage reports whether err is an outage that may end without the operator's help.
func isTemporaryOutage(err error) bool {
	return outage.MayPass(err) && !errors.Is(err, errNoMarker)
}

// claimDir prepares this process's folder, and reports whether it has used a store before.
func (s *Store) claimDir() (usedBefore bool, err error) {
	if !s.shared() {
		return findCatalogFile(s.opts)
	}

	if err := makeDataDir(s.opts.Dir); err != nil {
		return false, err
	}
	s.dirLock, err = cluster.LockDir(s.opts.Dir, s.opts.Wait)
	if err != nil {
		return false, err
	}
	node, usedBefore, err := cluster.NodeID(s.opts.Dir)
	if err != nil {
		return false, err
	}
	s.member = s.newMember(node, true)
	return usedBefore, nil
}

// findCatalogFile reports whether the bbolt file exists. If it does not, and may be created, the
// folder for it is made.
func findCatalogFile(opts Options) (found bool, err error) {
	path := opts.catalogFile()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return true, nil // Opening the file reports any other error.
	}
	if datadir.HasData(opts.Dir) {
		return false, fmt.Errorf("%s is missing, but there is data beside it: restore it from a backup", path)
	}
	if !opts.Create {
		return false, ErrNoStore
	}
	return false, makeDataDir(opts.Dir)
}

func makeDataDir(dir string) error {
	if err := disk.MakeDir(dir); err != nil {
		return fmt.Errorf("creating data_dir: %w", err)
	}
	return nil
}

var errBlobsURL = errors.New("the blobs' URL must be like s3://bucket/prefix or file:///path")

func openBlobs(opts Options) (blob.Store, error) {
	if opts.Blobs == "" {
		return blob.Folder(opts.Dir), nil
	}
	where, err := url.Parse(opts.Blobs)
	if err != nil {
		return nil, errBlobsURL
	}
	switch where.Scheme {
	case "file":
		return blob.Folder(where.Path), nil
	case "s3":
		return blob.OpenBucket(blob.Access(opts.S3), where.Host, where.Path)
	}
	return nil, errBlobsURL
}

// openCatalog takes an empty file for a damaged one, unless mayBeNew is set.
func openCatalog(opts Options, mayBeNew bool) (catalog.Catalog, error) {
	if opts.Catalog == "" {
		return catalog.OpenFileAsItIs(opts.catalogFile(), opts.Wait, mayBeNew)
	}
	db, err := catalog.OpenDatabase(opts.Catalog, opts.CatalogPassword)
	if err != nil {
		return nil, err
	}
	return catalog.WithChecksums(db), nil
}

// prepareSchema brings a PostgreSQL schema up to date. bbolt needs none.
func prepareSchema(db catalog.Catalog, create bool) error {
	database := catalog.DatabaseOf(db)
	if database == nil {
		return nil
	}
	err := database.Prepare(create)
	if errors.Is(err, catalog.ErrNoSchema) {
		return ErrNoStore
	}
	return err
}

// attach makes first contact with the catalog and the blobs. Nothing else may use the catalog
// until it has succeeded.
func (s *Store) attach(create, usedBefore bool) error {
	if err := prepareSchema(s.db, create); err != nil {
		return err
	}
	if err := s.upgrade((*txn).allowUpgrade); err != nil {
		return err
	}
	if err := s.ensureStore(create); err != nil {
		return err
	}
	if err := s.transact(s.db.View, (*txn).admit); err != nil {
		return err
	}
	if err := s.attachBlobs(usedBefore); err != nil {
		return err
	}
	if s.shared() {
		if err := s.joinCluster(usedBefore); err != nil {
			return err
		}
	}
	s.health.attached.Store(true)
	return nil
}

// ensureStore creates a store in an empty catalog, if that is allowed.
func (s *Store) ensureStore(create bool) error {
	var isEmpty bool
	err := s.transact(s.db.View, func(t *txn) {
		isEmpty = t.meta(metaFormat) == ""
	})
	if err != nil || !isEmpty {
		return err
	}

	if datadir.HasData(s.opts.Dir) {
		return fmt.Errorf("the catalog is empty, but there is data in %s: "+
			"restore it from a backup, or move the store with cmstore migrate", s.opts.Dir)
	}
	if !create {
		return ErrNoStore
	}
	if err := s.transact(s.db.Update, func(t *txn) { t.Fail(t.createStore()) }); err != nil {
		return err
	}
	return disk.SyncDir(s.opts.Dir)
}

// createStore makes an empty store, unless another node has just done so.
func (t *txn) createStore() error {
	s := t.store
	if t.meta(metaFormat) != "" || t.Err != nil {
		return t.Err
	}

	id := randomID()
	if !s.opts.embedded() {
		if err := checkPlaceIsFree(s.blobs, id); err != nil {
			return err
		}
	}
	key, err := loadOrCreateKey(s.opts.KeyFile)
	if err != nil {
		return err
	}
	t.setMeta(metaFormat, strconv.Itoa(formatVersion))
	t.setMeta(metaKey, key.String())
	if s.opts.embedded() {
		return nil
	}

	marker, err := s.placeMarker(s.blobs, id, key)
	if err != nil {
		return err
	}
	t.setMeta(metaID, id)
	t.setMeta(metaMarker, marker)
	return nil
}

// attachBlobs checks that the blobs are this store's. It lets two faults through, and marks the
// blobs as down for them: a temporary outage, if the folder has used the store before, and a
// missing marker, if a migration is to be finished.
func (s *Store) attachBlobs(usedBefore bool) error {
	fault := s.probeBlobs()
	mayHaveMoved := s.opts.Migrating && errors.Is(fault, errNoMarker)
	mayComeBack := usedBefore && isTemporaryOutage(fault)
	if !mayHaveMoved && !mayComeBack {
		return fault
	}
	s.health.blobs.set(fault, s.log)
	return nil
}
