package catalog

import (
	"fmt"
	"strings"
	"time"
)

// An Index is a sorted set of tuples.
type Index string

// Separator ends each element of a tuple. Addresses and ids cannot hold it.
const Separator = "\x00"

func tuple(elements []string) string {
	if len(elements) == 0 {
		return ""
	}
	return strings.Join(elements, Separator) + Separator
}

// Add puts a tuple in.
func (name Index) Add(h Handle, elements ...string) {
	h.txn().Fail(h.txn().Tx.Put(string(name), tuple(elements), nil))
}

// Remove takes a tuple out, if it is there.
func (name Index) Remove(h Handle, elements ...string) {
	h.txn().Fail(h.txn().Tx.Delete(string(name), tuple(elements)))
}

// Scan visits the rest of each tuple that starts with prefix, until visit returns
// false. The index must not change meanwhile.
func (name Index) Scan(h Handle, prefix []string, visit func(rest []string) bool) {
	start := tuple(prefix)
	h.txn().Fail(h.txn().Tx.Scan(string(name), start, "", func(key string, _ []byte) bool {
		return visit(strings.Split(strings.TrimSuffix(key[len(start):], Separator), Separator))
	}))
}

// Under returns the rest of every tuple that starts with prefix.
func (name Index) Under(h Handle, prefix ...string) (rests [][]string) {
	name.Scan(h, prefix, func(rest []string) bool {
		rests = append(rests, rest)
		return true
	})
	return rests
}

// First returns the rest of the first tuple that starts with prefix, or nil.
func (name Index) First(h Handle, prefix ...string) (first []string) {
	name.Scan(h, prefix, func(rest []string) bool {
		first = rest
		return false
	})
	return first
}

// Has reports whether a tuple starts with these elements.
func (name Index) Has(h Handle, elements ...string) bool {
	return name.First(h, elements...) != nil
}

// Due returns the ids in an index of times and ids whose time has come, at most limit.
func (name Index) Due(h Handle, limit int) (ids []string) {
	name.Scan(h, nil, func(entry []string) bool {
		isDue := entry[0] <= TimeKey(h.txn().Now) && len(ids) < limit
		if isDue {
			ids = append(ids, entry[1])
		}
		return isDue
	})
	return ids
}

// TimeKey sorts as the time does, to the second.
func TimeKey(t time.Time) string {
	return fmt.Sprintf("%012x", max(0, t.Unix()))
}
