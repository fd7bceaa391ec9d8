package catalog

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// maxCachedRows bounds the memory of a long transaction.
	maxCachedRows     = 20_000
	maxPrefetchedRows = maxCachedRows / 4

	// A scan reads pages that grow, because most scans need only the first key.
	firstPageRows = 16
	pageGrowth    = 8
	maxPageRows   = 4096

	// sequenceTable has the sequence of every other table, in decimal.
	sequenceTable = "sequences"
)

// A postgresTx is a [Tx] in PostgreSQL. It saves round trips, because other writers wait while it
// runs: it caches what it has read, and holds its writes back until the next query.
type postgresTx struct {
	db      *Database
	begin   []string      // These statements open the first round trip.
	timeout time.Duration // It limits each round trip.
	conn    *pgxpool.Conn // It is nil until the first round trip.
	err     error         // After one error, the server refuses the rest of the transaction.

	cache   map[rowID][]byte // A nil value means that the row does not exist.
	pending map[rowID]bool   // These rows of the cache have not been sent yet.
	changed bool
}

type rowID struct {
	table string
	key   string
}

// cacheRow empties a full cache first. If that fails, t.err is set.
func (t *postgresTx) cacheRow(id rowID, value []byte) {
	isFull := len(t.cache) >= maxCachedRows
	if isFull && len(t.pending) > 0 {
		_ = t.flush() // The error is kept in t.err.
	}
	if isFull || t.cache == nil {
		t.cache = map[rowID][]byte{}
		t.pending = map[rowID]bool{}
	}
	t.cache[id] = value
}

func (t *postgresTx) Get(table, key string) ([]byte, bool, error) {
	id := rowID{table: table, key: key}
	if value, cached := t.cache[id]; cached {
		return value, value != nil, t.err
	}

	rows, err := t.query(table, "key = $1", []byte(key))
	if err != nil {
		return nil, false, err
	}
	var value []byte
	if len(rows) > 0 {
		value = rows[0].value
	}
	t.cacheRow(id, value)
	return value, value != nil, t.err
}

func (t *postgresTx) Expect(table string, keys []string) error {
	var wanted [][]byte
	for _, key := range keys {
		_, cached := t.cache[rowID{table: table, key: key}]
		if !cached && len(wanted) < maxPrefetchedRows {
			wanted = append(wanted, []byte(key))
		}
	}
	if len(wanted) < 2 {
		// Prefetching one row saves no round trip.
		return t.err
	}

	rows, err := t.query(table, "key = ANY($1)", wanted)
	if err != nil {
		return err
	}
	values := map[string][]byte{}
	for _, r := range rows {
		values[string(r.key)] = r.value
	}
	for _, key := range wanted {
		t.cacheRow(rowID{table: table, key: string(key)}, values[string(key)])
	}
	return t.err
}

func (t *postgresTx) Scan(table, prefix, from string, visit func(string, []byte) bool) error {
	from = max(prefix, from)
	end := prefixEnd(prefix)
	limit := firstPageRows
	for {
		// The limit is not a parameter. A prepared plan would not know it, and might sort the table.
		condition := "key >= $1 AND key < $2 ORDER BY key LIMIT " + strconv.Itoa(limit)
		rows, err := t.query(table, condition, []byte(from), end)
		if err != nil {
			return err
		}
		for _, r := range rows {
			if !visit(string(r.key), r.value) {
				return nil
			}
		}
		if len(rows) < limit {
			return nil
		}
		from = successor(string(rows[limit-1].key))
		limit = min(pageGrowth*limit, maxPageRows)
	}
}

// prefixEnd returns the lowest key that is above all keys that start with prefix.
func prefixEnd(prefix string) []byte {
	end := []byte(prefix)
	for i := len(end) - 1; i >= 0; i-- {
		if end[i] < 0xff {
			end[i]++
			return end[:i+1]
		}
	}
	// The prefix is empty or all 0xff, so only a key that is too long to be stored will do.
	return slices.Repeat([]byte{0xff}, maxKeyLength+1)
}

func (t *postgresTx) Put(table, key string, value []byte) error {
	if len(key) > maxKeyLength {
		return errLongKey
	}
	if value == nil {
		// In the cache, nil would mean a deletion.
		value = []byte{}
	}
	return t.write(rowID{table: table, key: key}, value)
}

func (t *postgresTx) Delete(table, key string) error {
	return t.write(rowID{table: table, key: key}, nil)
}

func (t *postgresTx) write(id rowID, value []byte) error {
	t.cacheRow(id, value)
	t.pending[id] = true
	t.changed = true
	return t.err
}

func (t *postgresTx) Clear(table string) error {
	t.changed = true
	err := t.exec("DELETE FROM " + sqlName(table))
	maps.DeleteFunc(t.cache, func(id rowID, _ []byte) bool {
		return id.table == table
	})
	return err
}

func (t *postgresTx) Sequence(table string) (uint64, error) {
	text, found, err := t.Get(sequenceTable, table)
	if !found {
		return 0, err
	}
	n, parseErr := strconv.ParseUint(string(text), 10, 64)
	return n, errors.Join(err, parseErr)
}

func (t *postgresTx) SetSequence(table string, n uint64) error {
	return t.Put(sequenceTable, table, strconv.AppendUint(nil, n, 10))
}

// Now uses the server's clock.
func (t *postgresTx) Now() (time.Time, error) {
	var now time.Time
	err := t.roundTrip(func(batch *pgx.Batch) {
		batch.Queue("SELECT clock_timestamp()").QueryRow(func(result pgx.Row) error {
			return result.Scan(&now)
		})
	})
	return now, err
}
