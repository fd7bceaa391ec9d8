package ratelimit

import (
	"errors"
	"testing"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestHistoryObeysEveryLimit(t *testing.T) {
	now := time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	limits := []Limit{{Most: 2, Window: time.Minute}, {Most: 3, Window: time.Hour}}
	tests := []struct {
		name string
		ages []time.Duration
		kept int // 0 if the event is refused
	}{
		{name: "the first event", kept: 1},
		{name: "the short window is full", ages: []time.Duration{59 * time.Second, 0}},
		{name: "an event has just left the short window", ages: []time.Duration{time.Minute, 0}, kept: 3},
		{name: "the long window is full", ages: []time.Duration{59 * time.Minute, 9 * time.Minute, time.Minute}},
		{name: "old events are forgotten", ages: []time.Duration{2 * time.Hour, time.Hour, time.Minute}, kept: 2},
		{name: "another node's clock is ahead", ages: []time.Duration{-time.Second, -time.Second}},
	}
	for _, test := range tests {
		var history History
		for _, age := range test.ages {
			history = append(history, now.Add(-age))
		}
		got, err := history.Add(now, limits...)
		if len(got) != test.kept || errors.Is(err, ErrTooOften) != (test.kept == 0) {
			t.Errorf("%s: %d events are kept, with the error %v", test.name, len(got), err)
		}
	}
}

func TestALimitIsReachedAndLifts(t *testing.T) {
	s := teststore.Open(t)
	take := func() error {
		_, err := Take(s.Store, "posts", 2, time.Minute)
		return err
	}

	undo, err := Take(s.Store, "posts", 2, time.Minute)
	testenv.Check(t, err)
	testenv.Check(t, take())
	if err := take(); !errors.Is(err, ErrTooOften) {
		t.Error("a third event gives", err)
	}

	undo()
	testenv.Check(t, take())
	if err := take(); !errors.Is(err, ErrTooOften) {
		t.Error("after the undo, a third event gives", err)
	}

	s.Skip(time.Minute + time.Second)
	testenv.Check(t, take())
}

func TestARecordOfTheFirstReleaseCountsAndIsClearedAway(t *testing.T) {
	s := teststore.Open(t)
	rawTable := catalog.Table[map[string]any]("rates")
	testenv.Check(t, s.Annex().Update(func(txn tables.Txn) {
		now := txn.Now.UTC()
		ends := now.Add(time.Minute + time.Second)
		rawTable.Put(txn, "posts", map[string]any{"times": []time.Time{now, now}, "ends": ends})
		catalog.Index("rate_ends").Add(txn, catalog.TimeKey(ends), "posts")
	}))
	if _, err := Take(s.Store, "posts", 2, time.Minute); !errors.Is(err, ErrTooOften) {
		t.Error("a third event gives", err)
	}

	s.Skip(time.Hour)
	_, err := Take(s.Store, "another name", 1, time.Minute)
	testenv.Check(t, err)
	testenv.Check(t, s.Annex().View(func(txn tables.Txn) {
		if _, found := rawTable.Get(txn, "posts"); found {
			t.Error("the expired record is still there")
		}
	}))
}
