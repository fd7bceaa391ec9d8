package catalog

import (
	"encoding/json"
	"fmt"
)

// A Table is the name of a table that maps keys to records of type T, stored as JSON.
// Its methods record their errors in the [Txn].
type Table[T any] string

// Get returns a record, or the zero record if there is none.
func (table Table[T]) Get(h Handle, key string) (record T, found bool) {
	t := h.txn()
	data, found, err := t.Tx.Get(string(table), key)
	t.Fail(err)
	if !found {
		return record, false
	}
	return table.decode(t, key, data), true
}

func (table Table[T]) decode(t *Txn, key string, data []byte) T {
	var record T
	if err := json.Unmarshal(data, &record); err != nil {
		t.Fail(fmt.Errorf("catalog: %s %q: %w", table, key, err))
	}
	return record
}

// Need returns a record that must exist, because another refers to it. If it is missing, the
// transaction fails.
func (table Table[T]) Need(h Handle, key string) T {
	record, found := table.Get(h, key)
	if !found {
		h.txn().Fail(fmt.Errorf("catalog: %s %q is missing", table, key))
	}
	return record
}

// Expect prefetches records that are about to be read one by one.
func (table Table[T]) Expect(h Handle, keys []string) {
	t := h.txn()
	t.Fail(t.Tx.Expect(string(table), keys))
}

// Of returns the same as [Index.Under], for an index whose tuples end in a key of this table.
// It also prefetches the records of those keys.
func (table Table[T]) Of(h Handle, index Index, prefix ...string) [][]string {
	entries := index.Under(h, prefix...)
	keys := make([]string, len(entries))
	for i, entry := range entries {
		keys[i] = entry[len(entry)-1]
	}
	table.Expect(h, keys)
	return entries
}

// Put creates or replaces a record.
func (table Table[T]) Put(h Handle, key string, record T) {
	t := h.txn()
	data, err := json.Marshal(record)
	t.Fail(err)
	t.Fail(t.Tx.Put(string(table), key, data))
}

// Delete removes a record, if it exists.
func (table Table[T]) Delete(h Handle, key string) {
	t := h.txn()
	t.Fail(t.Tx.Delete(string(table), key))
}

// KeysAfter returns up to limit keys that follow after, in order, and prefetches their records.
// With it, a walk through a large table can be cut into short transactions.
func (table Table[T]) KeysAfter(h Handle, after string, limit int) []string {
	t := h.txn()
	var keys []string
	err := t.Tx.Scan(string(table), "", successor(after), func(key string, _ []byte) bool {
		keys = append(keys, key)
		return len(keys) < limit
	})
	t.Fail(err)
	table.Expect(h, keys)
	return keys
}

// successor returns the lowest key that is above key.
func successor(key string) string {
	return key + "\x00"
}

// KeysUnder returns the keys that start with prefix, in order.
func (table Table[T]) KeysUnder(h Handle, prefix string) []string {
	t := h.txn()
	var keys []string
	err := t.Tx.Scan(string(table), prefix, "", func(key string, _ []byte) bool {
		keys = append(keys, key)
		return true
	})
	t.Fail(err)
	return keys
}

// Each visits the records whose keys start with prefix, until visit returns false or the
// transaction fails. The table must not change meanwhile.
func (table Table[T]) Each(h Handle, prefix string, visit func(key string, record T) bool) {
	t := h.txn()
	err := t.Tx.Scan(string(table), prefix, "", func(key string, data []byte) bool {
		record := table.decode(t, key, data)
		if t.Err != nil {
			return false
		}
		return visit(key, record)
	})
	t.Fail(err)
}

// All returns the records whose keys start with prefix.
func (table Table[T]) All(h Handle, prefix string) map[string]T {
	records := map[string]T{}
	table.Each(h, prefix, func(key string, record T) bool {
		records[key] = record
		return true
	})
	return records
}
