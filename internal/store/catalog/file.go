package catalog

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Each commit writes its own number into the file's tree, so that a repair can find the last commit
// without its meta page.
const (
	stampTable = "_commit"
	stampKey   = "id"
)

const lockInterval = 50 * time.Millisecond

// A fileCatalog is a [boltCatalog] that notices damage, and from then on refuses every transaction.
// Writing on would reuse the pages from which a repair can still save records.
type fileCatalog struct {
	// Its db is nil if the file was damaged when it was opened.
	boltCatalog
	path     string
	file     *os.File
	pageSize int64

	writing      sync.Mutex
	lastCommit   atomic.Uint64
	hasChecksums atomic.Bool
	damage       atomic.Pointer[Damage]
	// stuck is set if bbolt has panicked while it held its locks.
	stuck  atomic.Bool
	closed atomic.Bool
}

// OpenFile opens or creates a catalog in a file, and reads it through. Only one process at a time
// can have it open. If another has, OpenFile fails with [ErrBusy] after the given wait.
func OpenFile(path string, wait time.Duration) (Catalog, error) {
	c, err := OpenFileAsItIs(path, wait, true)
	if err != nil {
		return nil, err
	}
	if err := c.View(func(Tx) error { return nil }); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// OpenFileAsItIs is like [OpenFile], but opens a damaged file too, so that it can be repaired. Every
// transaction then fails with [Damage]. An empty file counts as damaged unless mayBeNew is set.
func OpenFileAsItIs(path string, wait time.Duration, mayBeNew bool) (Catalog, error) {
	file, err := lockFile(path, wait)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	f := &fileCatalog{path: path, file: file}
	kind, err := f.open(mayBeNew)
	if err != nil && f.knownDamage() == nil {
		_ = file.Close() // bbolt may have closed it already.
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}

	c := &checkedCatalog{Catalog: withUndoLogs(f), file: f}
	c.plain.Store(kind == plain)
	return c, nil
}

// lockFile takes the lock that bbolt would, before anything is read.
func lockFile(path string, wait time.Duration) (*os.File, error) {
	deadline := time.Now().Add(wait)
	for {
		file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil, err
		}
		err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err != nil && !errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, errors.Join(err, file.Close())
		}
		if isLocked := err == nil; isLocked && isAt(file, path) {
			return file, nil
		}
		_ = file.Close() // Nothing was written.
		if time.Now().After(deadline) {
			return nil, ErrBusy
		}
		time.Sleep(lockInterval)
	}
}

// isAt reports whether an open file is still at its path, where a repair may have put another.
func isAt(file *os.File, path string) bool {
	open, _ := file.Stat()
	named, _ := os.Stat(path)
	return os.SameFile(open, named)
}

// open gives the file to bbolt, if it is sound. It reads the whole file, because nothing less shows
// that the list of free pages names no page in use, which the next commit would overwrite.
func (c *fileCatalog) open(mayBeNew bool) (recordKind, error) {
	info, err := c.file.Stat()
	if err != nil {
		return summed, err
	}
	kind := summed
	if info.Size() > 0 || !mayBeNew {
		kind, err = verifyFile(c.file, readCommits(c.file))
		if err != nil {
			return summed, c.note(err)
		}
	}

	ownFile := func(string, int, os.FileMode) (*os.File, error) { return c.file, nil }
	c.db, err = bolt.Open(c.path, 0o600, &bolt.Options{OpenFile: ownFile})
	if err != nil {
		return summed, err
	}
	c.pageSize = int64(c.db.Info().PageSize)
	c.hasChecksums.Store(kind == summed)
	return kind, c.db.View(func(tx *bolt.Tx) error {
		c.lastCommit.Store(uint64(tx.ID()))
		return nil
	})
}

func (c *fileCatalog) knownDamage() error {
	if damage := c.damage.Load(); damage != nil {
		return damage
	}
	return nil
}

// note remembers err if it is the first damage, and returns it.
func (c *fileCatalog) note(err error) error {
	damage, isDamage := errors.AsType[*Damage](err)
	if !isDamage {
		return err
	}
	// No page of a closed file reads.
	if c.closed.Load() && c.knownDamage() == nil {
		return os.ErrClosed
	}
	c.damage.CompareAndSwap(nil, damage)
	return err
}

// begin starts a transaction on the last commit. The caller rolls it back.
func (c *fileCatalog) begin(writable bool) (*bolt.Tx, error) {
	if err := c.knownDamage(); err != nil {
		return nil, err
	}
	if !c.hasValidMetaPage() {
		return nil, c.note(newDamage("%s", noMetaPages))
	}

	wanted := c.lastCommit.Load()
	if writable {
		wanted++
	}
	var tx *bolt.Tx
	err := safely(func() (err error) {
		tx, err = c.db.Begin(writable)
		return err
	})
	if _, panicked := errors.AsType[*Damage](err); panicked {
		c.stuck.Store(true)
	}
	if err != nil {
		return nil, c.note(err)
	}

	// bbolt silently goes back to the commit before if the newer meta page is damaged.
	if uint64(tx.ID()) < wanted {
		_ = tx.Rollback() // It fails only for a transaction that has ended.
		return nil, c.note(newDamage("the meta page of the last change has been overwritten"))
	}
	return tx, nil
}

// hasValidMetaPage keeps bbolt from a panic that would leave its locks held. It tries twice, because
// commits may be writing the pages while they are read.
func (c *fileCatalog) hasValidMetaPage() bool {
	for _, offset := range []int64{0, c.pageSize, 0, c.pageSize} {
		if _, valid := readCommit(c.file, offset); valid {
			return true
		}
	}
	return false
}

func (c *fileCatalog) View(read func(Tx) error) error {
	tx, err := c.begin(false)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // It fails only for a transaction that has ended.
	return read(newGuardedTx(c, tx))
}

func (c *fileCatalog) Update(change func(Tx) error) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	tx, err := c.begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // It does nothing after a commit.

	guarded := newGuardedTx(c, tx)
	if err := change(guarded); err != nil {
		return err
	}
	return c.commit(guarded)
}

func (c *fileCatalog) commit(t *guardedTx) error {
	id := uint64(t.tx.ID())
	if c.hasChecksums.Load() {
		if err := (checkedTx{Tx: t}).Put(stampTable, stampKey, strconv.AppendUint(nil, id, 10)); err != nil {
			return err
		}
	}

	err := t.run(func() error {
		// bbolt frees as many pages as the header of its old list of free pages says.
		last, valid := readCommit(c.file, int64((id-1)%2)*c.pageSize)
		if valid && last.id == id-1 {
			if _, err := t.guard.file.freelistHeader(last.freelist); err != nil {
				return newDamage("%s", describeFreelist(last, err))
			}
		}
		return t.tx.Commit()
	})
	if err != nil {
		return err
	}
	c.lastCommit.Store(id)
	return nil
}

func (c *fileCatalog) Close() error {
	c.closed.Store(true)
	if c.db == nil || c.stuck.Load() {
		return c.file.Close()
	}
	return c.db.Close()
}
