package catalog

import (
	"bytes"
	"errors"
	"time"

	bolt "go.etcd.io/bbolt"
)

// ErrBusy means that another process has the catalog's file open.
var ErrBusy = errors.New("the store is in use by another process")

// A boltCatalog is a [Catalog] in a bbolt file. Each table is a bucket, which is created by the
// first write to it. It trusts the file, which a [fileCatalog] does not.
type boltCatalog struct {
	db *bolt.DB
}

// openUnsynced opens a file that is of no use after a crash.
func openUnsynced(path string) (boltCatalog, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true})
	return boltCatalog{db: db}, err
}

func (c boltCatalog) View(read func(Tx) error) error {
	return c.db.View(func(tx *bolt.Tx) error {
		return read(boltTx{tx: tx})
	})
}

func (c boltCatalog) Update(change func(Tx) error) error {
	return c.db.Update(func(tx *bolt.Tx) error {
		return change(boltTx{tx: tx})
	})
}

func (c boltCatalog) Close() error {
	return c.db.Close()
}

// A boltTx is a [Tx] in bbolt.
type boltTx struct {
	tx *bolt.Tx
}

func (t boltTx) Get(table, key string) ([]byte, bool, error) {
	bucket := t.tx.Bucket([]byte(table))
	if bucket == nil {
		return nil, false, nil
	}
	value := bucket.Get([]byte(key))
	return value, value != nil, nil
}

// Expect does nothing, because a file has no round trips to save.
func (boltTx) Expect(string, []string) error {
	return nil
}

func (t boltTx) Scan(table, prefix, from string, visit func(string, []byte) bool) error {
	bucket := t.tx.Bucket([]byte(table))
	if bucket == nil {
		return nil
	}
	cursor := bucket.Cursor()
	key, value := cursor.Seek([]byte(max(prefix, from)))
	for key != nil && bytes.HasPrefix(key, []byte(prefix)) {
		if !visit(string(key), value) {
			break
		}
		key, value = cursor.Next()
	}
	return nil
}

func (t boltTx) Put(table, key string, value []byte) error {
	if len(key) > maxKeyLength {
		return errLongKey
	}
	if value == nil {
		// Get would take nil for a missing key.
		value = []byte{}
	}
	bucket, err := t.tx.CreateBucketIfNotExists([]byte(table))
	if err != nil {
		return err
	}
	return bucket.Put([]byte(key), value)
}

func (t boltTx) Delete(table, key string) error {
	bucket, err := t.tx.CreateBucketIfNotExists([]byte(table))
	if err != nil {
		return err
	}
	return bucket.Delete([]byte(key))
}

func (t boltTx) Clear(table string) error {
	bucket, err := t.tx.CreateBucketIfNotExists([]byte(table))
	if err != nil {
		return err
	}
	sequence := bucket.Sequence()
	if err := t.tx.DeleteBucket([]byte(table)); err != nil {
		return err
	}
	return t.SetSequence(table, sequence)
}

func (t boltTx) Sequence(table string) (uint64, error) {
	bucket := t.tx.Bucket([]byte(table))
	if bucket == nil {
		return 0, nil
	}
	return bucket.Sequence(), nil
}

func (t boltTx) SetSequence(table string, n uint64) error {
	bucket, err := t.tx.CreateBucketIfNotExists([]byte(table))
	if err != nil {
		return err
	}
	return bucket.SetSequence(n)
}

// Now uses this process's clock, because no other process can have the file open.
func (boltTx) Now() (time.Time, error) {
	return time.Now(), nil
}
