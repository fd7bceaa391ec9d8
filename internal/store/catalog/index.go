package catalog

import (
	"fmt"
	"strings"
	"time"
)

// An Index is the name of a table that holds a sorted set of tuples of strings. Each tuple is a
// key with an empty value. Its methods record their errors in the [Txn].
type Index string

// Separator ends each element of a tuple. Addresses and IDs cannot contain it.
const Separator = "\x00"

func encodeTuple(elements []string) string {
	if len(elements) == 0 {
		return ""
	}
	return strings.Join(elements, Separator) + Separator
}

func decodeTuple(key string) []string {
	return strings.Split(strings.TrimSuffix(key, Separator), Separator)
}

// Add inserts a tuple.
func (index Index) Add(h Handle, elements ...string) {
	t := h.txn()
	t.Fail(t.Tx.Put(string(index), encodeTuple(elements), nil))
}

// Remove deletes a tuple, if it exists.
func (index Index) Remove(h Handle, elements ...string) {
	t := h.txn()
	t.Fail(t.Tx.Delete(string(index), encodeTuple(elements)))
}

// Scan visits, in order, the tuples that start with the elements of prefix, until visit returns
// false. Visit is given the elements after the prefix. The index must not change meanwhile.
func (index Index) Scan(h Handle, prefix []string, visit func(rest []string) bool) {
	t := h.txn()
	keyPrefix := encodeTuple(prefix)
	err := t.Tx.Scan(string(index), keyPrefix, "", func(key string, _ []byte) bool {
		return visit(decodeTuple(key[len(keyPrefix):]))
	})
	t.Fail(err)
}

// Under returns the remaining elements of every tuple that starts with prefix.
func (index Index) Under(h Handle, prefix ...string) [][]string {
	var all [][]string
	index.Scan(h, prefix, func(rest []string) bool {
		all = append(all, rest)
		return true
	})
	return all
}

// First returns the remaining elements of the first tuple that starts with prefix, or nil.
func (index Index) First(h Handle, prefix ...string) []string {
	var first []string
	index.Scan(h, prefix, func(rest []string) bool {
		first = rest
		return false
	})
	return first
}

// Has reports whether any tuple starts with these elements.
func (index Index) Has(h Handle, elements ...string) bool {
	return index.First(h, elements...) != nil
}

// Due returns up to limit IDs whose time has come, oldest first. The tuples of the index must
// begin with a [TimeKey] and an ID.
func (index Index) Due(h Handle, limit int) []string {
	now := TimeKey(h.txn().Now)
	var ids []string
	index.Scan(h, nil, func(entry []string) bool {
		if entry[0] > now || len(ids) >= limit {
			return false
		}
		ids = append(ids, entry[1])
		return true
	})
	return ids
}

// TimeKey returns a string that sorts as the time does, to the second.
// All times before 1970 give the same.
func TimeKey(t time.Time) string {
	return fmt.Sprintf("%012x", max(0, t.Unix()))
}
