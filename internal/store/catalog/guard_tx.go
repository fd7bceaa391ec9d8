package catalog

import (
	"bytes"
	"runtime/debug"
	"unsafe"

	bolt "go.etcd.io/bbolt"
)

// safely runs code that touches the mapped file. A panic of bbolt, or a fault because the file was
// cut short or the disk fails, becomes [Damage].
func safely(do func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = newDamage("a page cannot be read, or has been cut off: %v", cause)
		}
	}()
	return do()
}

// A guardedTx is a [boltTx] that lets bbolt use only pages that its guard has checked. It returns
// copies of values, so that its callers never touch the mapped file.
type guardedTx struct {
	boltTx
	catalog *fileCatalog
	guard   guard
}

func newGuardedTx(c *fileCatalog, tx *bolt.Tx) *guardedTx {
	// bbolt keeps its mapping in place until the transaction commits or ends.
	info := c.db.Info()
	mapped := unsafe.Slice(*(**byte)(unsafe.Pointer(&info.Data)), tx.Size())
	file := pageFile{
		read:     func(offset, size int64) ([]byte, error) { return mapped[offset : offset+size], nil },
		pageSize: int64(info.PageSize),
		pages:    uint64(len(mapped) / info.PageSize),
	}
	root := uint64(tx.Cursor().Bucket().Root())
	return &guardedTx{
		boltTx:  boltTx{tx: tx},
		catalog: c,
		guard:   guard{file: file, root: root, hasChecksums: c.hasChecksums.Load()},
	}
}

// run takes one step, unless the catalog is known to be damaged.
func (t *guardedTx) run(step func() error) error {
	if err := t.catalog.knownDamage(); err != nil {
		return err
	}
	return t.catalog.note(safely(step))
}

func (t *guardedTx) Get(table, key string) (value []byte, found bool, err error) {
	err = t.run(func() error {
		if err := t.guard.checkKey(table, key); err != nil {
			return err
		}
		mapped, exists, err := t.boltTx.Get(table, key)
		value = bytes.Clone(mapped)
		found = exists
		return err
	})
	return value, found, err
}

// Scan calls visit outside [safely], because a panic there says nothing about the file.
func (t *guardedTx) Scan(table, prefix, from string, visit func(string, []byte) bool) error {
	scan := guardedScan{tx: t, table: table, key: []byte(max(prefix, from))}
	step := scan.seek
	for {
		if err := t.run(step); err != nil {
			return err
		}
		if scan.key == nil || !bytes.HasPrefix(scan.key, []byte(prefix)) || !visit(string(scan.key), scan.value) {
			return nil
		}
		step = scan.next
	}
}

// A guardedScan is a cursor. Its key is nil at the end.
type guardedScan struct {
	tx         *guardedTx
	table      string
	cursor     *bolt.Cursor
	key, value []byte
	// checkedUntil is the result of [guard.checkAhead].
	checkedUntil []byte
}

func (s *guardedScan) seek() error {
	if err := s.checkAhead(); err != nil {
		return err
	}
	bucket := s.tx.tx.Bucket([]byte(s.table))
	if bucket == nil {
		s.key = nil
		return nil
	}
	s.cursor = bucket.Cursor()
	s.keep(s.cursor.Seek(s.key))
	return nil
}

func (s *guardedScan) next() error {
	if s.checkedUntil != nil && bytes.Compare(s.key, s.checkedUntil) >= 0 {
		if err := s.checkAhead(); err != nil {
			return err
		}
	}
	s.keep(s.cursor.Next())
	return nil
}

func (s *guardedScan) checkAhead() (err error) {
	s.checkedUntil, err = s.tx.guard.checkAhead(s.table, s.key)
	return err
}

func (s *guardedScan) keep(key, value []byte) {
	s.key = bytes.Clone(key)
	s.value = bytes.Clone(value)
}

func (t *guardedTx) Put(table, key string, value []byte) error {
	return t.run(func() error {
		if err := t.guard.checkKey(table, key); err != nil {
			return err
		}
		return t.boltTx.Put(table, key, value)
	})
}

func (t *guardedTx) Delete(table, key string) error {
	return t.run(func() error {
		if err := t.guard.checkKey(table, key); err != nil {
			return err
		}
		if err := t.guard.checkDelete(table, key); err != nil {
			return err
		}
		return t.boltTx.Delete(table, key)
	})
}

func (t *guardedTx) Clear(table string) error {
	return t.run(func() error {
		if err := t.guard.checkClear(table); err != nil {
			return err
		}
		return t.boltTx.Clear(table)
	})
}

func (t *guardedTx) Sequence(table string) (sequence uint64, err error) {
	err = t.run(func() error {
		if err := t.guard.checkKey(table, ""); err != nil {
			return err
		}
		sequence, err = t.boltTx.Sequence(table)
		return err
	})
	return sequence, err
}

func (t *guardedTx) SetSequence(table string, n uint64) error {
	return t.run(func() error {
		if err := t.guard.checkKey(table, ""); err != nil {
			return err
		}
		return t.boltTx.SetSequence(table, n)
	})
}
