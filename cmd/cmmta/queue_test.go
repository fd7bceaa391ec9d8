package main

import (
	"testing"
	"testing/synctest"
	"time"

	"cmmail/mta"
)

func TestQueueRow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		message := mta.Queued{
			ID:      "1A",
			Arrived: time.Now().Add(-90 * time.Second),
			From:    "alice@sender.test",
			Size:    2000,
			Recipients: []mta.QueuedRecipient{
				{Address: "bob@a.test", Status: "delivered"},
				{Address: "carol@a.test", Status: "waiting", Reason: "450 busy"},
				{Address: "dave@a.test", Status: "waiting", Reason: "451 later"},
			},
		}
		want := "1A\t1m30s\t2.0 KB\t<alice@sender.test>\tcarol@a.test and 1 more\t450 busy"
		if got := queueRow(message); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})

	if got := queueRow(mta.Queued{ID: "1B", Damage: "cut short"}); got != "1B\t\t\t\t\tcannot be read: cut short" {
		t.Errorf("a damaged entry: got %q", got)
	}
}
