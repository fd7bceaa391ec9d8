// Package ratelimit bounds how often something is done, on all nodes together.
//
// Use [Take] to count events under a name. A caller that must count within a transaction of its
// own keeps a [History] in its own record, and calls [History.Add].
package ratelimit

import (
	"slices"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var (
	rateTable = tables.Of[record](tables.Rates)
	rateEnds  = tables.Index(tables.RateEnds)
)

// A record is the stored history of one name.
type record struct {
	Times History `json:"times"`
	// Ends is when none of the events counts any more, so that the record can be deleted.
	Ends time.Time `json:"ends"`
}

// Take counts an event under a name. It returns [ErrTooOften] if that name has had most events
// within the window already. Calling undo takes the event back.
func Take(store *storage.Store, name string, most int, window time.Duration) (undo func(), err error) {
	var at time.Time
	err = store.Annex().Update(func(t tables.Txn) {
		at = t.Now.UTC()
		for _, expired := range rateEnds.Due(t, tables.Batch) {
			deleteRecord(t, expired)
		}

		stored, _ := rateTable.Get(t, name)
		times, err := stored.Times.Add(at, Limit{Most: most, Window: window})
		if err != nil {
			t.Fail(err)
			return
		}
		putRecord(t, name, record{Times: times, Ends: at.Add(window + time.Second)})
	})
	undo = func() {
		takeBack(store, name, at)
	}
	return undo, err
}

// takeBack removes one event. If the store fails, the event goes on counting, which is safe.
func takeBack(store *storage.Store, name string, at time.Time) {
	_ = store.Annex().Update(func(t tables.Txn) {
		stored, _ := rateTable.Get(t, name)
		i := slices.IndexFunc(stored.Times, at.Equal)
		if i < 0 {
			return
		}
		stored.Times = slices.Delete(stored.Times, i, i+1)
		putRecord(t, name, stored)
	})
}

// putRecord replaces a name's record and its index entry. An empty history is not stored.
func putRecord(t tables.Txn, name string, r record) {
	deleteRecord(t, name)
	if len(r.Times) == 0 {
		return
	}
	rateEnds.Add(t, catalog.TimeKey(r.Ends), name)
	rateTable.Put(t, name, r)
}

func deleteRecord(t tables.Txn, name string) {
	old, found := rateTable.Get(t, name)
	if !found {
		return
	}
	rateEnds.Remove(t, catalog.TimeKey(old.Ends), name)
	rateTable.Delete(t, name)
}
