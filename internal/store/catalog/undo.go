package catalog

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"sync"
)

const (
	// maxUndoBytes bounds the memory of one undo log.
	maxUndoBytes = 64 << 20
	// undoRowOverhead is about what a row takes in memory besides its key and value.
	undoRowOverhead = 64
)

var (
	errSnapshotTooOld = errors.New("too much of the catalog has changed while it was being read, " +
		"and mail does not wait for a reader: try again, and write a backup to something faster")
	errRollBack = errors.New("rolled back on purpose")
)

// An undoCatalog gives snapshots to a catalog that only this process writes to. A long transaction
// of bbolt would not do: while it is open, the file grows with every commit, and a commit that must
// map more of the file waits for it.
type undoCatalog struct {
	Catalog
	maxBytes int

	mu   sync.Mutex
	logs []*undoLog // There is one for each open snapshot.
}

func withUndoLogs(c Catalog) Catalog {
	return &undoCatalog{Catalog: c, maxBytes: maxUndoBytes}
}

// Update implements [Catalog].
func (c *undoCatalog) Update(change func(Tx) error) error {
	return c.Catalog.Update(func(tx Tx) error {
		c.mu.Lock()
		logs := slices.Clone(c.logs)
		c.mu.Unlock()
		if len(logs) == 0 {
			return change(tx)
		}
		return change(loggedTx{Tx: tx, logs: logs})
	})
}

// openLog begins a log. It takes a writer's turn, so that no transaction is half in the log.
func (c *undoCatalog) openLog() (*undoLog, error) {
	log := &undoLog{room: c.maxBytes, rows: map[string][]undoRow{}, sequences: map[string]uint64{}}
	err := c.Catalog.Update(func(Tx) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.logs = append(c.logs, log)
		return errRollBack
	})
	if !errors.Is(err, errRollBack) {
		c.closeLog(log)
		return nil, err
	}
	return log, nil
}

func (c *undoCatalog) closeLog(log *undoLog) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.logs = slices.DeleteFunc(c.logs, func(open *undoLog) bool { return open == log })
}

// An undoLog has the first state of everything that was written since the log began. A state is
// noted before the write commits, so a reader who sees the write also finds the note.
type undoLog struct {
	mu        sync.Mutex
	rows      map[string][]undoRow // by table, and sorted by key
	sequences map[string]uint64
	room      int   // how many more bytes the log may take
	err       error // why the log is no longer complete
}

// An undoRow is a row as it was when a snapshot began.
type undoRow struct {
	key   string
	value []byte
	found bool
}

func findRow(rows []undoRow, key string) (int, bool) {
	return slices.BinarySearchFunc(rows, key, func(row undoRow, key string) int {
		return strings.Compare(row.key, key)
	})
}

// giveUp ends the snapshot and frees its memory. The writer goes on. l.mu must be held.
func (l *undoLog) giveUp(err error) {
	l.err = err
	l.rows = nil
}

func (l *undoLog) noteRow(tx Tx, table, key string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	at, noted := findRow(l.rows[table], key)
	if noted || l.err != nil {
		return
	}

	value, found, err := tx.Get(table, key)
	if err != nil {
		l.giveUp(err)
		return
	}
	l.room -= len(key) + len(value) + undoRowOverhead
	if l.room < 0 {
		l.giveUp(errSnapshotTooOld)
		return
	}
	l.rows[table] = slices.Insert(l.rows[table], at, undoRow{key: key, value: bytes.Clone(value), found: found})
}

func (l *undoLog) noteTable(tx Tx, table string) {
	err := tx.Scan(table, "", "", func(key string, _ []byte) bool {
		l.noteRow(tx, table, key)
		return true
	})
	if err != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.giveUp(err)
	}
}

func (l *undoLog) noteSequence(tx Tx, table string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, noted := l.sequences[table]; noted {
		return
	}
	sequence, err := tx.Sequence(table)
	if err != nil {
		l.giveUp(err)
		return
	}
	l.sequences[table] = sequence
}

// A loggedTx notes in undo logs what it is about to overwrite.
type loggedTx struct {
	Tx
	logs []*undoLog
}

func (t loggedTx) Put(table, key string, value []byte) error {
	for _, log := range t.logs {
		log.noteRow(t.Tx, table, key)
	}
	return t.Tx.Put(table, key, value)
}

func (t loggedTx) Delete(table, key string) error {
	for _, log := range t.logs {
		log.noteRow(t.Tx, table, key)
	}
	return t.Tx.Delete(table, key)
}

func (t loggedTx) Clear(table string) error {
	for _, log := range t.logs {
		log.noteTable(t.Tx, table)
	}
	return t.Tx.Clear(table)
}

func (t loggedTx) SetSequence(table string, n uint64) error {
	for _, log := range t.logs {
		log.noteSequence(t.Tx, table)
	}
	return t.Tx.SetSequence(table, n)
}
