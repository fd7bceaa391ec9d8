package catalog

import (
	"encoding/json"
	"fmt"
)

// A Table maps keys to JSON records.
type Table[T any] string

// Get returns the zero record if there is none.
func (name Table[T]) Get(h Handle, key string) (record T, found bool) {
	data, found, err := h.txn().Tx.Get(string(name), key)
	if h.txn().Fail(err); !found {
		return record, false
	}
	return name.decode(h, key, data), true
}

func (name Table[T]) decode(h Handle, key string, data []byte) (record T) {
	if err := json.Unmarshal(data, &record); err != nil {
		h.txn().Fail(fmt.Errorf("catalog: %s %q: %w", name, key, err))
	}
	return record
}

// Need gets a record that another one refers to.
func (name Table[T]) Need(h Handle, key string) T {
	record, found := name.Get(h, key)
	if !found {
		h.txn().Fail(fmt.Errorf("catalog: %s %q is missing", name, key))
	}
	return record
}

// Expect fetches records together that are about to be asked for one by one.
func (name Table[T]) Expect(h Handle, keys []string) {
	h.txn().Fail(h.txn().Tx.Expect(string(name), keys))
}

// Of returns what an index has under a prefix, each entry of which ends in a key of the table.
func (name Table[T]) Of(h Handle, by Index, prefix ...string) [][]string {
	entries := by.Under(h, prefix...)
	keys := make([]string, len(entries))
	for i, entry := range entries {
		keys[i] = entry[len(entry)-1]
	}
	name.Expect(h, keys)
	return entries
}

// Put writes a record.
func (name Table[T]) Put(h Handle, key string, record T) {
	data, err := json.Marshal(record)
	h.txn().Fail(err)
	h.txn().Fail(h.txn().Tx.Put(string(name), key, data))
}

// Delete removes a record, if it is there.
func (name Table[T]) Delete(h Handle, key string) {
	h.txn().Fail(h.txn().Tx.Delete(string(name), key))
}

// KeysAfter returns up to limit keys in order, so that a long walk can be cut
// into short transactions.
func (name Table[T]) KeysAfter(h Handle, after string, limit int) (keys []string) {
	h.txn().Fail(h.txn().Tx.Scan(string(name), "", after+Separator, func(key string, _ []byte) bool {
		keys = append(keys, key)
		return len(keys) < limit
	}))
	name.Expect(h, keys)
	return keys
}

// KeysUnder returns the keys that start with prefix.
func (name Table[T]) KeysUnder(h Handle, prefix string) (keys []string) {
	h.txn().Fail(h.txn().Tx.Scan(string(name), prefix, "", func(key string, _ []byte) bool {
		keys = append(keys, key)
		return true
	}))
	return keys
}

// Each visits the records whose keys start with prefix, until visit returns false.
// The table must not change meanwhile.
func (name Table[T]) Each(h Handle, prefix string, visit func(key string, record T) bool) {
	h.txn().Fail(h.txn().Tx.Scan(string(name), prefix, "", func(key string, data []byte) bool {
		record := name.decode(h, key, data)
		return h.txn().Err == nil && visit(key, record)
	}))
}

// All returns the records whose keys start with prefix.
func (name Table[T]) All(h Handle, prefix string) map[string]T {
	records := map[string]T{}
	name.Each(h, prefix, func(key string, record T) bool {
		records[key] = record
		return true
	})
	return records
}
