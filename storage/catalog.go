package storage

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"cmmail/internal/catalog"
)

// timeKey sorts as the time does, to the second.
func timeKey(t time.Time) string {
	return fmt.Sprintf("%012x", max(0, t.Unix()))
}

// A txn keeps its first error, which rolls it back. The code that uses one can
// then read as the rule it implements.
type txn struct {
	tx        catalog.Tx
	store     *Store
	now       time.Time
	err       error
	freed     int64                 // bytes of the media that has gone
	trashed   []string              // blobs to delete after the commit
	committed []func()              // what else to do then
	peers     map[string]nodeRecord // see [txn.others]
}

func (t *txn) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

// view and update fail at once while the catalog is known to be down.
func (s *Store) view(read func(*txn)) error {
	if err := s.health.catalog.get(); err != nil {
		return err
	}
	return s.transact(s.db.View, read)
}

func (s *Store) update(change func(*txn)) error {
	var done *txn
	err := func() error {
		// Writers wait here, where they take no connection from the readers.
		s.writing.Lock()
		defer s.writing.Unlock()
		if err := s.health.catalog.get(); err != nil {
			return err
		}
		return s.transact(s.db.Update, func(t *txn) {
			if done = t; t.isAdmitted() {
				change(t)
			}
		})
	}()
	if err != nil {
		return err
	}
	for _, do := range done.committed {
		do()
	}
	s.emptyTrash(done.trashed)
	return nil
}

func (s *Store) transact(begin func(func(catalog.Tx) error) error, use func(*txn)) error {
	return begin(func(tx catalog.Tx) error {
		t := &txn{tx: tx, store: s, now: s.now()}
		use(t)
		return t.err
	})
}

func (t *txn) meta(name string) string {
	value, _, err := t.tx.Get(metaTable, name)
	t.fail(err)
	return string(value)
}

func (t *txn) setMeta(name, value string) {
	t.fail(t.tx.Put(metaTable, name, []byte(value)))
}

// A table maps keys to JSON records.
type table[T any] string

func (name table[T]) get(t *txn, key string) (record T, found bool) {
	data, found, err := t.tx.Get(string(name), key)
	if t.fail(err); !found {
		return record, false
	}
	return name.decode(t, key, data), true
}

func (name table[T]) decode(t *txn, key string, data []byte) (record T) {
	if err := json.Unmarshal(data, &record); err != nil {
		t.fail(fmt.Errorf("catalog: %s %q: %w", name, key, err))
	}
	return record
}

// need gets a record that another one refers to.
func (name table[T]) need(t *txn, key string) T {
	record, found := name.get(t, key)
	if !found {
		t.fail(fmt.Errorf("catalog: %s %q is missing", name, key))
	}
	return record
}

// expect fetches records together that are about to be asked for one by one.
func (name table[T]) expect(t *txn, keys []string) {
	t.fail(t.tx.Expect(string(name), keys))
}

// of returns what an index has under a prefix, each entry of which ends in a key of the table.
func (name table[T]) of(t *txn, by index, prefix ...string) [][]string {
	entries := by.under(t, prefix...)
	keys := make([]string, len(entries))
	for i, entry := range entries {
		keys[i] = entry[len(entry)-1]
	}
	name.expect(t, keys)
	return entries
}

func (name table[T]) put(t *txn, key string, record T) {
	data, err := json.Marshal(record)
	t.fail(err)
	t.fail(t.tx.Put(string(name), key, data))
}

func (name table[T]) delete(t *txn, key string) {
	t.fail(t.tx.Delete(string(name), key))
}

// keysAfter returns up to limit keys in order, so that a long walk can be cut
// into short transactions.
func (name table[T]) keysAfter(t *txn, after string, limit int) (keys []string) {
	t.fail(t.tx.Scan(string(name), "", after+separator, func(key string, _ []byte) bool {
		keys = append(keys, key)
		return len(keys) < limit
	}))
	name.expect(t, keys)
	return keys
}

// keysUnder returns the keys that start with prefix.
func (name table[T]) keysUnder(t *txn, prefix string) (keys []string) {
	t.fail(t.tx.Scan(string(name), prefix, "", func(key string, _ []byte) bool {
		keys = append(keys, key)
		return true
	}))
	return keys
}

// each visits the records whose keys start with prefix, until visit returns false.
// The table must not change meanwhile.
func (name table[T]) each(t *txn, prefix string, visit func(key string, record T) bool) {
	t.fail(t.tx.Scan(string(name), prefix, "", func(key string, data []byte) bool {
		record := name.decode(t, key, data)
		return t.err == nil && visit(key, record)
	}))
}

// all returns the records whose keys start with prefix.
func (name table[T]) all(t *txn, prefix string) map[string]T {
	records := map[string]T{}
	name.each(t, prefix, func(key string, record T) bool {
		records[key] = record
		return true
	})
	return records
}

// An index is a sorted set of tuples.
type index string

// separator ends each element of a tuple. Addresses and ids cannot hold it.
const separator = "\x00"

func tuple(elements []string) string {
	if len(elements) == 0 {
		return ""
	}
	return strings.Join(elements, separator) + separator
}

func (name index) add(t *txn, elements ...string) {
	t.fail(t.tx.Put(string(name), tuple(elements), nil))
}

func (name index) remove(t *txn, elements ...string) {
	t.fail(t.tx.Delete(string(name), tuple(elements)))
}

// scan visits the rest of each tuple that starts with prefix, until visit returns
// false. The index must not change meanwhile.
func (name index) scan(t *txn, prefix []string, visit func(rest []string) bool) {
	start := tuple(prefix)
	t.fail(t.tx.Scan(string(name), start, "", func(key string, _ []byte) bool {
		return visit(strings.Split(strings.TrimSuffix(key[len(start):], separator), separator))
	}))
}

// under returns the rest of every tuple that starts with prefix.
func (name index) under(t *txn, prefix ...string) (rests [][]string) {
	name.scan(t, prefix, func(rest []string) bool {
		rests = append(rests, rest)
		return true
	})
	return rests
}

// first returns the rest of the first tuple that starts with prefix, or nil.
func (name index) first(t *txn, prefix ...string) (first []string) {
	name.scan(t, prefix, func(rest []string) bool {
		first = rest
		return false
	})
	return first
}

func (name index) has(t *txn, elements ...string) bool {
	return name.first(t, elements...) != nil
}

// due returns the ids in an index of times and ids whose time has come, at most limit.
func (name index) due(t *txn, limit int) (ids []string) {
	name.scan(t, nil, func(entry []string) bool {
		isDue := entry[0] <= timeKey(t.now) && len(ids) < limit
		if isDue {
			ids = append(ids, entry[1])
		}
		return isDue
	})
	return ids
}
