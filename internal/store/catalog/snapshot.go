package catalog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// A scan of a snapshot reads pages that grow, because most scans need only the first key.
const (
	firstSnapshotPage  = 2
	snapshotPageGrowth = 8
	maxSnapshotPage    = 1024
)

var errReadOnly = errors.New("catalog: a snapshot cannot be written to")

// Snapshot runs read on a catalog as it is at one moment. Unlike [Catalog.View], it may take long:
// no writer waits for it, and it takes no room on this machine's disk.
func Snapshot(c Catalog, read func(Tx) error) error {
	switch c := c.(type) {
	case *checkedCatalog:
		return Snapshot(c.Catalog, c.checking(read))
	case *Database:
		return c.viewApart(read)
	case *undoCatalog:
		log, err := c.openLog()
		if err != nil {
			return err
		}
		defer c.closeLog(log)
		return read(snapshotTx{live: c.Catalog, log: log})
	}
	return fmt.Errorf("catalog: a %T has no snapshots", c)
}

// viewApart is like View, but has a connection of its own, so that it takes none that mail needs.
func (d *Database) viewApart(read func(Tx) error) error {
	config := d.pool.Config()
	config.MinConns = 0
	config.MinIdleConns = 0
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return err
	}
	defer pool.Close()

	// The transaction is idle for as long as the reader of a backup pauses.
	begin := slices.Concat(beginReading, []string{"SET LOCAL idle_in_transaction_session_timeout = 0"})
	tx := &postgresTx{db: &Database{pool: pool, Name: d.Name}, begin: begin, timeout: readTimeout}
	return tx.run(read)
}

// A snapshotTx reads the live catalog in short transactions, and undoes what has been written since
// its log began. It always reads the log last, so that the log has every write that it has seen.
type snapshotTx struct {
	live Catalog
	log  *undoLog
}

func (t snapshotTx) Get(table, key string) (value []byte, found bool, err error) {
	err = t.live.View(func(tx Tx) error {
		value, found, err = tx.Get(table, key)
		value = bytes.Clone(value)
		return err
	})

	t.log.mu.Lock()
	defer t.log.mu.Unlock()
	if t.log.err != nil {
		return nil, false, t.log.err
	}
	rows := t.log.rows[table]
	if at, noted := findRow(rows, key); noted {
		return rows[at].value, rows[at].found, nil
	}
	return value, found, err
}

func (t snapshotTx) Scan(table, prefix, from string, visit func(string, []byte) bool) error {
	page := snapshotPage{table: table, prefix: prefix, from: max(prefix, from), limit: firstSnapshotPage}
	for {
		readErr := t.live.View(page.read)
		if err := page.undo(t.log); err != nil {
			return err
		}
		for _, row := range page.rows {
			if row.found && !visit(row.key, row.value) {
				return nil
			}
		}
		if readErr != nil || page.isLast {
			return readErr
		}
		page = snapshotPage{
			table:  table,
			prefix: prefix,
			from:   page.end,
			limit:  min(snapshotPageGrowth*page.limit, maxSnapshotPage),
		}
	}
}

// A snapshotPage is a range of rows, from one short transaction.
type snapshotPage struct {
	table, prefix, from string
	limit               int

	rows []undoRow
	// The range has the keys below end or, if isLast is set, all the rest.
	end    string
	isLast bool
}

func (p *snapshotPage) read(tx Tx) error {
	err := tx.Scan(p.table, p.prefix, p.from, func(key string, value []byte) bool {
		p.rows = append(p.rows, undoRow{key: key, value: bytes.Clone(value), found: true})
		p.end = successor(key)
		return len(p.rows) < p.limit
	})
	p.isLast = err == nil && len(p.rows) < p.limit
	return err
}

// undo gives each row of the range the state that it had when the log began.
func (p *snapshotPage) undo(log *undoLog) error {
	log.mu.Lock()
	defer log.mu.Unlock()
	noted := log.rows[p.table]
	first, _ := findRow(noted, p.from)
	for _, row := range noted[first:] {
		if !strings.HasPrefix(row.key, p.prefix) || (!p.isLast && row.key >= p.end) {
			break
		}
		at, found := findRow(p.rows, row.key)
		if found {
			p.rows[at] = row
		} else {
			p.rows = slices.Insert(p.rows, at, row)
		}
	}
	return log.err
}

func (t snapshotTx) Sequence(table string) (sequence uint64, err error) {
	err = t.live.View(func(tx Tx) error {
		sequence, err = tx.Sequence(table)
		return err
	})

	t.log.mu.Lock()
	defer t.log.mu.Unlock()
	if t.log.err != nil {
		return 0, t.log.err
	}
	if first, noted := t.log.sequences[table]; noted {
		return first, nil
	}
	return sequence, err
}

func (snapshotTx) Expect(string, []string) error {
	return nil
}

func (snapshotTx) Now() (time.Time, error) {
	return time.Now(), nil
}

func (snapshotTx) Put(string, string, []byte) error {
	return errReadOnly
}

func (snapshotTx) Delete(string, string) error {
	return errReadOnly
}

func (snapshotTx) Clear(string) error {
	return errReadOnly
}

func (snapshotTx) SetSequence(string, uint64) error {
	return errReadOnly
}
