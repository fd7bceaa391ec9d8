package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/store/catalog"
)

func TestHeartbeatsKeepANodeAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoNodes(t)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go a.Run(ctx)

		time.Sleep(2 * NodeLifetime)
		if peers := ask(b, (*Txn).PeerNames); !slices.Equal(peers, []string{a.Name()}) {
			t.Errorf("while it runs, the peers are %v", peers)
		}

		stop()
		time.Sleep(NodeLifetime + time.Second)
		if peers := ask(b, (*Txn).PeerNames); peers != nil {
			t.Errorf("after it has stopped, the peers are %v", peers)
		}
	})
}

func TestOffersReachTheOthersBeforeTheNextHeartbeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoNodes(t)
		c := join(t, a.db, "c", "c1")
		go a.Run(t.Context())
		go b.Run(t.Context())

		a.SetOffer(Offer{Converts: true, Wants: map[string][]int{"m": {1}}})
		b.SetOffer(Offer{Wants: map[string][]int{"m": {2}, "n": {3}}})
		time.Sleep(2 * minGap)

		c.do((*Txn).ReadOffers)
		got := c.PeerOffers()
		slices.Sort(got.Wants["m"])
		want := Offer{Converts: true, Wants: map[string][]int{"m": {1, 2}, "n": {3}}}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v", got)
		}

		a.do((*Txn).ReadOffers)
		if a.PeerOffers().Converts {
			t.Error("a node has heard its own offer")
		}
	})
}

func TestActivityIsSeenOnceItIsAnnounced(t *testing.T) {
	a, b := twoNodes(t)
	a.activity = Activity{Pins: true, Watches: []string{"m"}}
	if a.HasAnnouncedWatch("m") {
		t.Error("the watch counts as announced too early")
	}
	a.check(a.Announce())
	if got := ask(b, (*Txn).PeerActivity); !reflect.DeepEqual(got, a.activity) || !a.HasAnnouncedWatch("m") {
		t.Errorf("got %+v", got)
	}
}

func TestACopiedFolderIsNoticed(t *testing.T) {
	a, _ := twoNodes(t)
	join(t, a.db, "a", "copy")
	if err := a.Announce(); err == nil || !strings.Contains(err.Error(), "has a copy of this node's data_dir") {
		t.Error("got", err)
	}
}

func TestAStoppedNodeStaysListedOnlyIfAsked(t *testing.T) {
	for _, keep := range []bool{false, true} {
		a, b := twoNodes(t)
		if a.try(func(t *Txn) { t.NeedStopped("b") }) == nil {
			t.Error("a running node counts as stopped")
		}
		b.do(func(t *Txn) { t.Leave(func() bool { return keep }) })

		want := []Node{{ID: "a", Name: a.Name(), Running: true, Leases: []string{}}}
		if keep {
			want = append(want, Node{ID: "b", Name: b.Name(), Leases: []string{}})
		}
		if got := ask(a, func(t *Txn) []Node { return t.Nodes(true) }); !reflect.DeepEqual(got, want) {
			t.Errorf("keep is %t: got %+v", keep, got)
		}
		if err := a.try(func(t *Txn) { t.NeedStopped("b") }); (err == nil) != keep {
			t.Errorf("keep is %t: NeedStopped gives %v", keep, err)
		}
	}
}

func TestANodeKeepsItsKeyUntilItSetsAnother(t *testing.T) {
	a, b := twoNodes(t)
	behind := func() []string {
		return ask(a, func(t *Txn) []string { return t.NodesWithoutKey("second key") })
	}
	if got := behind(); !slices.Equal(got, []string{b.Name()}) {
		t.Fatal("at first:", got)
	}

	b.SetKey("second key")
	b.check(b.Announce())
	join(t, a.db, "b", "b2")
	if got := behind(); got != nil {
		t.Error("after a new key and a restart:", got)
	}
}

// Nodes of different releases read each other's records.
func TestTheStoredFormOfARecord(t *testing.T) {
	got, err := json.Marshal(record{
		Name:     "n",
		Run:      "r",
		Key:      "k",
		Activity: Activity{Pins: true, Watches: []string{"m"}},
		Offer:    Offer{Converts: true, Wants: map[string][]int{"m": {1}}},
	})
	want := `{"name":"n","run":"r","key":"k","pins":true,"watches":["m"],"crew":{"converts":true,"wants":{"m":[1]}}}`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestAFolderHasOneProcessAndOneID(t *testing.T) {
	dir := t.TempDir()
	lock, err := LockDir(dir, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer lock.Close()
	if _, err := LockDir(dir, 0); !errors.Is(err, catalog.ErrBusy) {
		t.Error("a second lock:", err)
	}

	id, saved, err := NodeID(dir)
	if err != nil || saved || len(id) != idLength {
		t.Fatalf("a new id: %q, %t, %v", id, saved, err)
	}
	if err := SaveNodeID(dir, id); err != nil {
		t.Fatal(err)
	}
	if again, saved, err := NodeID(dir); err != nil || !saved || again != id {
		t.Errorf("the saved id: %q, %t, %v", again, saved, err)
	}
}
