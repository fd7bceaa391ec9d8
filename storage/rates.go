package storage

import (
	"errors"
	"slices"
	"time"
)

// ErrTooOften means that something has been done as often as it may be for now.
var ErrTooOften = errors.New("it has been done too often")

type rateRecord struct {
	Times []time.Time `json:"times"`
	Ends  time.Time   `json:"ends"` // after which none of them counts
}

// Ration counts an event, unless there have been most of that name within the window, on all
// nodes together. undo takes it back.
func (s *Store) Ration(name string, most int, window time.Duration) (undo func(), err error) {
	var at time.Time
	err = s.update(func(t *txn) {
		for _, old := range rateEnds.due(t, batch) {
			t.putRate(old, rateRecord{})
		}
		record, _ := rateTable.get(t, name)
		times := slices.DeleteFunc(record.Times, func(then time.Time) bool { return t.now.Sub(then) >= window })
		if at = t.now.UTC(); len(times) >= most {
			t.fail(ErrTooOften)
		}
		t.putRate(name, rateRecord{append(times, at), wholeSeconds(at.Add(window))})
	})
	return func() {
		_ = s.update(func(t *txn) { // or else it counts
			record, _ := rateTable.get(t, name)
			if i := slices.IndexFunc(record.Times, at.Equal); i >= 0 {
				t.putRate(name, rateRecord{slices.Delete(record.Times, i, i+1), record.Ends})
			}
		})
	}, err
}

func (t *txn) putRate(name string, record rateRecord) {
	if old, found := rateTable.get(t, name); found {
		rateEnds.remove(t, timeKey(old.Ends), name)
		rateTable.delete(t, name)
	}
	if len(record.Times) > 0 {
		rateEnds.add(t, timeKey(record.Ends), name)
		rateTable.put(t, name, record)
	}
}
