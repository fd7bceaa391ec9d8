package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/disk"
	"cmmail/internal/store/outage"
)

// formatVersion covers the catalog, the blobs and how they are named.
const formatVersion = 1

const catalogName = "catalog.db"

func openBlobs(opts Options) (blob.Store, error) {
	if opts.Blobs == "" {
		return blob.Folder(opts.Dir), nil
	}
	switch where, err := url.Parse(opts.Blobs); {
	case err == nil && where.Scheme == "file":
		return blob.Folder(where.Path), nil
	case err == nil && where.Scheme == "s3":
		return blob.OpenBucket(blob.Access(opts.S3), where.Host, where.Path)
	}
	return nil, errors.New("the blobs' URL must be like s3://bucket/prefix or file:///path")
}

func openCatalog(opts Options) (catalog.Catalog, error) {
	if opts.Catalog == "" {
		return catalog.OpenFile(filepath.Join(opts.Dir, catalogName), opts.Wait)
	}
	db, err := catalog.OpenDatabase(opts.Catalog, opts.CatalogPassword)
	if err != nil {
		return nil, err
	}
	return db, nil
}

func prepareSchema(db catalog.Catalog, create bool) (err error) {
	if database, is := db.(*catalog.Database); is {
		err = database.Prepare(create)
	}
	if errors.Is(err, catalog.ErrNoSchema) {
		return ErrNoStore
	}
	return err
}

// open changes nothing in a store whose format, key or blobs are wrong.
func (s *Store) open() (err error) {
	opts, known := s.opts, false
	if s.shared() {
		known, err = s.claimFolder()
	} else {
		known, err = findCatalogFile(opts)
	}
	if err != nil {
		return err
	}
	if s.blobs, err = openBlobs(opts); err != nil {
		return err
	}
	if s.db, err = openCatalog(opts); err != nil {
		return err
	}
	if err := s.clearSpool(); err != nil {
		return err
	}
	// Mail that needs no store must flow, and the rest be told to wait.
	if err = s.attach(opts.Create, known); known && opts.Serves && s.shared() && outage.MayPass(err) && !errors.Is(err, errNoMarker) {
		s.health.catalog.set(err, s.log)
		s.key, err = loadKey(opts.KeyFile, false)
		return err
	}
	return err
}

func findCatalogFile(opts Options) (found bool, err error) {
	path := filepath.Join(opts.Dir, catalogName)
	switch _, err := os.Stat(path); {
	case !errors.Is(err, fs.ErrNotExist):
		return true, nil
	case holdsData(opts.Dir):
		return false, fmt.Errorf("%s is missing, but there is data beside it: restore it from a backup", path)
	case !opts.Create:
		return false, ErrNoStore
	}
	if err := disk.MakeDir(opts.Dir); err != nil {
		return false, fmt.Errorf("creating data_dir: %w", err)
	}
	return false, nil
}

// holdsData reports whether anything in dir was encrypted by an earlier store.
func holdsData(dir string) bool {
	deep, _ := fs.Glob(os.DirFS(dir), "*/*/*.age")
	return len(deep) > 0 || holdsMail(dir)
}

// holdsMail reports whether there is a queue in dir, with mail in it.
func holdsMail(dir string) bool {
	entries, _ := fs.Glob(os.DirFS(dir), "*/*.age")
	return len(entries) > 0
}

// attach makes first contact with the catalog. Nothing else may use that before it has succeeded.
// known says that this folder has used a store before.
func (s *Store) attach(create, known bool) error {
	var isNew bool
	err := prepareSchema(s.db, create)
	if err == nil {
		err = s.transact(s.db.View, func(t *txn) { isNew = t.meta(metaFormat) == "" })
	}
	switch {
	case err != nil || !isNew:
	case holdsData(s.opts.Dir):
		err = fmt.Errorf("the catalog is empty, but there is data in %s: restore it from a backup, or move the store with cmstore migrate", s.opts.Dir)
	case !create:
		err = ErrNoStore
	default:
		if err = s.transact(s.db.Update, (*txn).create); err == nil {
			err = disk.SyncDir(s.opts.Dir)
		}
	}
	if err == nil {
		err = s.transact(s.db.View, (*txn).admit)
	}
	if err == nil {
		fault := s.probeBlobs()
		if isMissing := errors.Is(fault, errNoMarker); (isMissing && s.opts.Migrating) || (known && !isMissing && outage.MayPass(fault)) {
			s.health.blobs.set(fault, s.log)
		} else {
			err = fault
		}
	}
	if err == nil && s.shared() && !known {
		err = saveNodeID(s.opts.Dir, s.process.Node)
	}
	if err == nil && s.shared() {
		err = s.transact(s.db.Update, (*txn).join)
	}
	s.health.attached.Store(err == nil)
	return err
}

// create makes an empty store, unless another node has just done so.
func (t *txn) create() {
	s := t.store
	if t.meta(metaFormat) != "" || t.Err != nil {
		return
	}
	id := randomID()
	if !s.opts.embedded() {
		t.Fail(mayUse(s.blobs, id))
	}
	if t.Err != nil {
		return
	}
	key, err := loadKey(s.opts.KeyFile, true)
	if t.Fail(err); err != nil {
		return
	}
	t.setMeta(metaFormat, strconv.Itoa(formatVersion))
	t.setMeta(metaKey, key.String())
	if !s.opts.embedded() {
		marker, err := s.placeMarker(s.blobs, id, key)
		t.Fail(err)
		t.setMeta(metaID, id)
		t.setMeta(metaMarker, marker)
	}
}

// admit checks that this process may use the store. The first time, it loads the key.
func (t *txn) admit() {
	s := t.store
	t.Fail(t.Tx.Expect(metaTable, []string{metaFormat, metaKey, metaState, metaMarker, metaEpoch}))
	format, key, state, marker := t.meta(metaFormat), t.meta(metaKey), t.meta(metaState), t.meta(metaMarker)
	switch {
	case t.Err != nil:
	case format != strconv.Itoa(formatVersion):
		t.Fail(fmt.Errorf("the store has format %s, and this program reads format %d: upgrade the program", format, formatVersion))
	case state == stateArriving:
		t.Fail(errors.New("the store has not all arrived here: run cmstore migrate again, with the configuration that it comes from"))
	case state == stateLeft && !s.opts.Migrating:
		t.Fail(errors.New("the store has been moved away by cmstore migrate: use the configuration that it was moved to"))
	case t.leasedElsewhere(migrating):
		t.Fail(errors.New("cmstore migrate is moving the store"))
	case marker == "" && !s.opts.embedded():
		t.Fail(fmt.Errorf("the store's media is in %s: to have it elsewhere, move it with cmstore migrate", s.opts.Dir))
	case s.key == nil:
		var err error
		s.key, err = loadKey(s.opts.KeyFile, false)
		t.Fail(err)
	}
	if t.Err == nil && s.key.Only(key) == nil {
		t.Fail(s.wrongKey(key))
	} else if t.Err == nil {
		s.marker.Store(marker)
		s.epoch.Store(t.meta(metaEpoch))
	}
}

// isAdmitted keeps a node that was frozen during a migration from writing to what has been left behind.
func (t *txn) isAdmitted() bool {
	if epoch := t.store.epoch.Load(); t.store.shared() && epoch != nil && t.meta(metaEpoch) != epoch {
		t.admit()
		t.Err = outage.Of("the store", t.Err)
	}
	return t.Err == nil
}

func (s *Store) wrongKey(right string) error {
	return fmt.Errorf("%s is not the key of the store: put there the key whose public half is %s", s.opts.KeyFile, right)
}

func loadKey(path string, mayCreate bool) (*crypto.Key, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if !mayCreate {
			return nil, fmt.Errorf("the server key %s is missing, and the store cannot be read without it: copy it from a backup or another node, or set key_file", path)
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
