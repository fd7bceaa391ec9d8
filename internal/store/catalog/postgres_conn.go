package catalog

// This file has the round trips of a postgresTx, from BEGIN to COMMIT or ROLLBACK.

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// readOnlyState is the SQLSTATE with which a standby refuses a write.
	readOnlyState = "25006"
	// idleStatus is the status of a connection that is not in a transaction.
	idleStatus = 'I'
)

// run commits if use succeeds, and rolls back otherwise.
func (t *postgresTx) run(use func(Tx) error) error {
	defer t.release()
	if err := use(t); err != nil {
		return err
	}
	if !t.changed {
		return t.err
	}
	if t.conn == nil {
		// The first round trip may be retried and a commit must not be, so they cannot be the same.
		if err := t.flush(); err != nil {
			return err
		}
	}
	return t.exec("COMMIT")
}

// release rolls back what is not committed, and returns the connection to the pool.
func (t *postgresTx) release() {
	if t.conn == nil {
		return
	}
	if t.conn.Conn().PgConn().TxStatus() != idleStatus {
		ctx, cancel := context.WithTimeout(context.Background(), readTimeout)
		defer cancel()
		_, _ = t.conn.Exec(ctx, "ROLLBACK") // If this fails, the pool closes the connection.
	}
	t.conn.Release()
	t.conn = nil
}

// flush sends the pending writes.
func (t *postgresTx) flush() error {
	return t.roundTrip(func(*pgx.Batch) {})
}

func (t *postgresTx) exec(sql string) error {
	return t.roundTrip(func(batch *pgx.Batch) {
		batch.Queue(sql)
	})
}

type row struct {
	key   []byte
	value []byte
}

// query returns the rows of a table that meet an SQL condition.
func (t *postgresTx) query(table, condition string, args ...any) ([]row, error) {
	sql := "SELECT key, value FROM " + sqlName(table) + " WHERE " + condition
	var rows []row
	collect := func(result pgx.Rows) (err error) {
		rows, err = pgx.CollectRows(result, scanRow)
		return err
	}
	err := t.roundTrip(func(batch *pgx.Batch) {
		batch.Queue(sql, args...).Query(collect)
	})
	return rows, err
}

func scanRow(result pgx.CollectableRow) (row, error) {
	var r row
	err := result.Scan(&r.key, &r.value)
	return r, err
}

// roundTrip sends the pending writes, followed by the statements that queue adds to the batch.
func (t *postgresTx) roundTrip(queue func(*pgx.Batch)) error {
	if t.err != nil {
		return t.err
	}
	ctx, cancel := context.WithTimeout(context.Background(), t.timeout)
	defer cancel()

	isFirst := t.conn == nil
	err := t.sendBatch(ctx, queue)
	if err != nil && isFirst && t.connectionIsDead() && ctx.Err() == nil {
		// After a restart of the server, every pooled connection is dead. The first round trip
		// commits nothing, so it is safe to repeat.
		t.release()
		t.db.pool.Reset()
		err = t.sendBatch(ctx, queue)
	}
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Code == readOnlyState {
		// The server has become a standby. New connections will look for the primary.
		t.db.pool.Reset()
	}

	clear(t.pending)
	t.err = t.db.outageOf(err)
	return t.err
}

func (t *postgresTx) connectionIsDead() bool {
	return t.conn != nil && t.conn.Conn().IsClosed()
}

// sendBatch also begins the transaction, if it has no connection yet.
func (t *postgresTx) sendBatch(ctx context.Context, queue func(*pgx.Batch)) error {
	batch := &pgx.Batch{}
	if t.conn == nil {
		conn, err := t.db.pool.Acquire(ctx)
		if err != nil {
			return err
		}
		t.conn = conn
		for _, sql := range t.begin {
			batch.Queue(sql)
		}
	}
	t.queueWrites(batch)
	queue(batch)
	if err := prepareIfDirect(ctx, t.conn.Conn(), batch); err != nil {
		return err
	}
	return t.conn.SendBatch(ctx, batch).Close()
}

// queueWrites adds the pending writes to a batch, as at most two statements for each table.
func (t *postgresTx) queueWrites(batch *pgx.Batch) {
	deletedKeys := map[string][][]byte{}
	putKeys := map[string][][]byte{}
	putValues := map[string][][]byte{}
	for id := range t.pending {
		value := t.cache[id]
		if value == nil {
			deletedKeys[id.table] = append(deletedKeys[id.table], []byte(id.key))
			continue
		}
		putKeys[id.table] = append(putKeys[id.table], []byte(id.key))
		putValues[id.table] = append(putValues[id.table], value)
	}

	for table, keys := range deletedKeys {
		batch.Queue("DELETE FROM "+sqlName(table)+" WHERE key = ANY($1)", keys)
	}
	for table, keys := range putKeys {
		sql := "INSERT INTO " + sqlName(table) + " SELECT * FROM unnest($1::bytea[], $2::bytea[])" +
			" ON CONFLICT (key) DO UPDATE SET value = excluded.value"
		batch.Queue(sql, keys, putValues[table])
	}
}
