package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// ErrBusy means that another process has a file open.
var ErrBusy = errors.New("the store is in use by another process")

// file is a catalog in bbolt. A table is a bucket, which is made when it is first written to.
type file struct{ db *bolt.DB }

// OpenFile opens or creates a catalog that one process at a time can use, and waits
// that long for its turn.
func OpenFile(path string, wait time.Duration) (Catalog, error) {
	// With a Timeout of zero, bbolt would wait forever.
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: max(wait, time.Millisecond)})
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrBusy
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return file{db}, nil
}

func (f file) View(read func(Tx) error) error {
	return f.db.View(func(tx *bolt.Tx) error { return read(fileTx{tx}) })
}

func (f file) Update(change func(Tx) error) error {
	return f.db.Update(func(tx *bolt.Tx) error { return change(fileTx{tx}) })
}

func (f file) Snapshot(path string, _ []string) error {
	return f.db.View(func(tx *bolt.Tx) error { return tx.CopyFile(path, 0o600) })
}

func (f file) Close() error { return f.db.Close() }

type fileTx struct{ tx *bolt.Tx }

func (f fileTx) Get(table, key string) ([]byte, bool, error) {
	if b := f.tx.Bucket([]byte(table)); b != nil {
		value := b.Get([]byte(key))
		return value, value != nil, nil
	}
	return nil, false, nil
}

func (fileTx) Expect(string, []string) error { return nil }

func (f fileTx) Scan(table, prefix, from string, visit func(string, []byte) bool) error {
	if b := f.tx.Bucket([]byte(table)); b != nil {
		c := b.Cursor()
		for k, v := c.Seek([]byte(max(prefix, from))); k != nil && bytes.HasPrefix(k, []byte(prefix)) && visit(string(k), v); {
			k, v = c.Next()
		}
	}
	return nil
}

func (f fileTx) write(table string, change func(*bolt.Bucket) error) error {
	b, err := f.tx.CreateBucketIfNotExists([]byte(table))
	if err != nil {
		return err
	}
	return change(b)
}

func (f fileTx) Put(table, key string, value []byte) error {
	if len(key) > maxKey {
		return errLongKey
	}
	if value == nil {
		value = []byte{} // nil would read as missing
	}
	return f.write(table, func(b *bolt.Bucket) error { return b.Put([]byte(key), value) })
}

func (f fileTx) Delete(table, key string) error {
	return f.write(table, func(b *bolt.Bucket) error { return b.Delete([]byte(key)) })
}

func (f fileTx) Clear(table string) error {
	return f.write(table, func(b *bolt.Bucket) error {
		sequence := b.Sequence()
		return errors.Join(f.tx.DeleteBucket([]byte(table)), f.SetSequence(table, sequence))
	})
}

func (f fileTx) Sequence(table string) (uint64, error) {
	if b := f.tx.Bucket([]byte(table)); b != nil {
		return b.Sequence(), nil
	}
	return 0, nil
}

func (f fileTx) SetSequence(table string, n uint64) error {
	return f.write(table, func(b *bolt.Bucket) error { return b.SetSequence(n) })
}

func (fileTx) Now() (time.Time, error) { return time.Now(), nil }
