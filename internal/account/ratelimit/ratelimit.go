// Package ratelimit bounds how often something is done, on all nodes together.
package ratelimit

import (
	"errors"
	"slices"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var (
	rateTable = tables.Of[rateRecord](tables.Rates)
	rateEnds  = tables.Index(tables.RateEnds)
)

// ErrTooOften means that something has been done as often as it may be for now.
var ErrTooOften = errors.New("it has been done too often")

type rateRecord struct {
	Times []time.Time `json:"times"`
	Ends  time.Time   `json:"ends"` // after which none of them counts
}

// Take counts an event, unless there have been most of that name within the window, on all
// nodes together. undo takes it back.
func Take(store *storage.Store, name string, most int, window time.Duration) (undo func(), err error) {
	var at time.Time
	err = store.Annex().Update(func(t tables.Txn) {
		for _, old := range rateEnds.Due(t, tables.Batch) {
			putRate(t, old, rateRecord{})
		}
		record, _ := rateTable.Get(t, name)
		times := slices.DeleteFunc(record.Times, func(then time.Time) bool { return t.Now.Sub(then) >= window })
		if at = t.Now.UTC(); len(times) >= most {
			t.Fail(ErrTooOften)
		}
		putRate(t, name, rateRecord{append(times, at), at.Add(window + time.Second)})
	})
	return func() {
		_ = store.Annex().Update(func(t tables.Txn) { // or else it counts
			record, _ := rateTable.Get(t, name)
			if i := slices.IndexFunc(record.Times, at.Equal); i >= 0 {
				putRate(t, name, rateRecord{slices.Delete(record.Times, i, i+1), record.Ends})
			}
		})
	}, err
}

func putRate(t tables.Txn, name string, record rateRecord) {
	if old, found := rateTable.Get(t, name); found {
		rateEnds.Remove(t, catalog.TimeKey(old.Ends), name)
		rateTable.Delete(t, name)
	}
	if len(record.Times) > 0 {
		rateEnds.Add(t, catalog.TimeKey(record.Ends), name)
		rateTable.Put(t, name, record)
	}
}
