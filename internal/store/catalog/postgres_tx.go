package catalog

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"cmmail/internal/store/outage"
)

// A databaseTx saves round trips, because other writers wait while it runs. It remembers
// what it has read, and its writes travel with the next query, a table at a time.
type databaseTx struct {
	db      *Database
	conn    *pgxpool.Conn // nil until the first round trip
	begin   []string
	timeout time.Duration
	err     error // after which the server refuses all else

	known   map[cell][]byte // nil for a key that is missing
	unsent  map[cell]bool
	changed bool
}

type cell struct{ table, key string }

// maxKnown bounds the memory of a long transaction.
const maxKnown = 20_000

const (
	sequenceTable = "sequences"
	readOnly      = "25006"
)

func sqlName(table string) string { return pgx.Identifier{"cmmail_" + table}.Sanitize() }

// send makes one round trip: what is unsent, and then what ask queues.
func (t *databaseTx) send(ask func(*pgx.Batch)) error {
	if t.err != nil {
		return t.err
	}
	ctx, cancel := context.WithTimeout(context.Background(), t.timeout)
	defer cancel()
	first := t.conn == nil
	err := t.try(ctx, ask)
	// After a restart of the server, every pooled connection is dead. Nothing has been committed yet.
	if err != nil && first && t.conn != nil && t.conn.Conn().IsClosed() && ctx.Err() == nil {
		t.release()
		t.db.pool.Reset()
		err = t.try(ctx, ask)
	}
	if refusal, is := errors.AsType[*pgconn.PgError](err); is && refusal.Code == readOnly {
		t.db.pool.Reset() // the server has become a standby
	}
	clear(t.unsent)
	t.err = outage.Of(t.db.Name, err)
	return t.err
}

func (t *databaseTx) try(ctx context.Context, ask func(*pgx.Batch)) (err error) {
	batch := &pgx.Batch{}
	if t.conn == nil {
		if t.conn, err = t.db.pool.Acquire(ctx); err != nil {
			return err
		}
		for _, sql := range t.begin {
			batch.Queue(sql)
		}
	}
	t.queueWrites(batch)
	ask(batch)
	return t.conn.SendBatch(ctx, batch).Close()
}

func (t *databaseTx) queueWrites(batch *pgx.Batch) {
	deleted, keys, values := map[string][][]byte{}, map[string][][]byte{}, map[string][][]byte{}
	for c := range t.unsent {
		if value := t.known[c]; value == nil {
			deleted[c.table] = append(deleted[c.table], []byte(c.key))
		} else {
			keys[c.table], values[c.table] = append(keys[c.table], []byte(c.key)), append(values[c.table], value)
		}
	}
	for table, keys := range deleted {
		batch.Queue("DELETE FROM "+sqlName(table)+" WHERE key = ANY($1)", keys)
	}
	for table, keys := range keys {
		batch.Queue("INSERT INTO "+sqlName(table)+" SELECT * FROM unnest($1::bytea[], $2::bytea[]) ON CONFLICT (key) DO UPDATE SET value = excluded.value", keys, values[table])
	}
}

func (t *databaseTx) commit() error {
	if !t.changed {
		return t.err
	}
	if t.conn == nil { // a first round trip may be repeated, and a commit must not be
		_ = t.send(func(*pgx.Batch) {})
	}
	return t.send(func(b *pgx.Batch) { b.Queue("COMMIT") })
}

func (t *databaseTx) release() {
	if t.conn == nil {
		return
	}
	if t.conn.Conn().PgConn().TxStatus() != 'I' {
		ctx, cancel := context.WithTimeout(context.Background(), readTimeout)
		defer cancel()
		_, _ = t.conn.Exec(ctx, "ROLLBACK") // if this fails, the pool closes the connection
	}
	t.conn.Release()
	t.conn = nil
}

type row struct{ Key, Value []byte }

func (t *databaseTx) query(table, condition string, args ...any) (rows []row, err error) {
	err = t.send(func(b *pgx.Batch) {
		b.Queue("SELECT key, value FROM "+sqlName(table)+" WHERE "+condition, args...).Query(func(result pgx.Rows) (err error) {
			rows, err = pgx.CollectRows(result, func(r pgx.CollectableRow) (got row, err error) { return got, r.Scan(&got.Key, &got.Value) })
			return err
		})
	})
	return rows, err
}

func (t *databaseTx) remember(c cell, value []byte) {
	if len(t.known) >= maxKnown && len(t.unsent) > 0 {
		_ = t.send(func(*pgx.Batch) {}) // t.err keeps it
	}
	if t.known == nil || len(t.known) >= maxKnown {
		t.known, t.unsent = map[cell][]byte{}, map[cell]bool{}
	}
	t.known[c] = value
}

func (t *databaseTx) Get(table, key string) ([]byte, bool, error) {
	value, known := t.known[cell{table, key}]
	if !known {
		rows, err := t.query(table, "key = $1", []byte(key))
		if err != nil {
			return nil, false, err
		} else if len(rows) > 0 {
			value = rows[0].Value
		}
		t.remember(cell{table, key}, value)
	}
	return value, value != nil, t.err
}

func (t *databaseTx) Expect(table string, keys []string) error {
	var wanted [][]byte
	for _, key := range keys {
		if _, known := t.known[cell{table, key}]; !known && len(wanted) < maxKnown/4 {
			wanted = append(wanted, []byte(key))
		}
	}
	if len(wanted) < 2 {
		return t.err
	}
	rows, err := t.query(table, "key = ANY($1)", wanted)
	if err != nil {
		return err
	}
	values := map[string][]byte{}
	for _, r := range rows {
		values[string(r.Key)] = r.Value
	}
	for _, key := range wanted {
		t.remember(cell{table, string(key)}, values[string(key)])
	}
	return t.err
}

// Scan reads pages that grow, because most scans want only the first key.
func (t *databaseTx) Scan(table, prefix, from string, visit func(string, []byte) bool) error {
	from = max(prefix, from)
	for size := 16; ; size = min(8*size, 4096) {
		// As a parameter, the limit would be unknown to a prepared plan, which might then sort.
		rows, err := t.query(table, "key >= $1 AND key < $2 ORDER BY key LIMIT "+strconv.Itoa(size), []byte(from), above(prefix))
		for _, r := range rows {
			if !visit(string(r.Key), r.Value) {
				return err
			}
		}
		if err != nil || len(rows) < size {
			return err
		}
		from = string(rows[size-1].Key) + "\x00"
	}
}

// above returns the least key that is above all with a prefix.
func above(prefix string) []byte {
	for end := []byte(prefix); len(end) > 0; end = end[:len(end)-1] {
		if end[len(end)-1]++; end[len(end)-1] != 0 {
			return end
		}
	}
	return slices.Repeat([]byte{0xff}, maxKey+1)
}

func (t *databaseTx) write(c cell, value []byte) error {
	t.remember(c, value)
	t.unsent[c], t.changed = true, true
	return t.err
}

func (t *databaseTx) Put(table, key string, value []byte) error {
	if len(key) > maxKey {
		return errLongKey
	}
	if value == nil {
		value = []byte{}
	}
	return t.write(cell{table, key}, value)
}

func (t *databaseTx) Delete(table, key string) error { return t.write(cell{table, key}, nil) }

func (t *databaseTx) Clear(table string) error {
	t.changed = true
	err := t.send(func(b *pgx.Batch) { b.Queue("DELETE FROM " + sqlName(table)) })
	maps.DeleteFunc(t.known, func(c cell, _ []byte) bool { return c.table == table })
	return err
}

func (t *databaseTx) Sequence(table string) (uint64, error) {
	text, found, err := t.Get(sequenceTable, table)
	if !found {
		return 0, err
	}
	n, parseErr := strconv.ParseUint(string(text), 10, 64)
	return n, errors.Join(err, parseErr)
}

func (t *databaseTx) SetSequence(table string, n uint64) error {
	return t.Put(sequenceTable, table, strconv.AppendUint(nil, n, 10))
}

func (t *databaseTx) Now() (now time.Time, err error) {
	err = t.send(func(b *pgx.Batch) {
		b.Queue("SELECT clock_timestamp()").QueryRow(func(r pgx.Row) error { return r.Scan(&now) })
	})
	return now, err
}
