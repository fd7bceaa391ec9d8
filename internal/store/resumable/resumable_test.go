package resumable

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

var guests = Pool{Name: "guests"}

func TestChooseVictim(t *testing.T) {
	// uploads returns a pool in which the upload "0" has been idle for the longest time.
	uploads := func(count int, scope string, offset int64) map[string]record {
		pool := map[string]record{}
		for i := range count {
			pool[fmt.Sprint(i)] = record{Scope: scope, Offset: offset, Used: time.Unix(int64(i), 0)}
		}
		return pool
	}
	oneEmpty := uploads(maxPerPool, "other", 1)
	oneEmpty["7"] = record{Scope: "other", Used: time.Unix(7, 0)}

	cases := []struct {
		name    string
		pool    map[string]record
		victim  string
		wantErr error
	}{
		{name: "an empty pool"},
		{name: "a scope below its limit", pool: uploads(maxPerScope-1, "own", 1)},
		{name: "a scope at its limit", pool: uploads(maxPerScope, "own", 1), victim: "0"},
		{name: "a pool below its limit", pool: uploads(maxPerPool-1, "other", 0)},
		{name: "a full pool without data", pool: uploads(maxPerPool, "other", 0), victim: "0"},
		{name: "a full pool with one empty upload", pool: oneEmpty, victim: "7"},
		{name: "a full pool with data", pool: uploads(maxPerPool, "other", 1), wantErr: ErrPoolFull},
	}
	for _, c := range cases {
		victim, err := chooseVictim(c.pool, "own")
		if victim != c.victim || !errors.Is(err, c.wantErr) {
			t.Errorf("%s: got %q, %v", c.name, victim, err)
		}
	}
}

func TestABrokenRequestKeepsWhatArrived(t *testing.T) {
	s := newTestStore(t)
	token := s.begin(guests, 10)
	u := s.find(guests, token)

	broken := io.MultiReader(strings.NewReader("0123"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if added, err := u.Append(broken); !added || err != nil || u.Offset != 4 {
		t.Fatalf("got %t, %v, at %d", added, err, u.Offset)
	}
	s.check(s.append(guests, token, "456789 and more than was announced"))
	if got := s.content(guests, token); got != "0123456789" {
		t.Errorf("got %q", got)
	}
}

func TestOnlyTheFirstOfTwoRacingPiecesCounts(t *testing.T) {
	s := newTestStore(t)
	token := s.begin(guests, 10)
	late := s.find(guests, token)
	s.check(s.append(guests, token, "first"))

	added, err := late.Append(strings.NewReader("xx"))
	if added || err != nil || late.Offset != 5 || len(s.blobs) != 1 {
		t.Errorf("got %t, %v, at %d, with %d blobs", added, err, late.Offset, len(s.blobs))
	}
}

func TestAnUploadIsFoundOnlyInItsPoolAndScope(t *testing.T) {
	s := newTestStore(t)
	token := s.begin(guests, 1)
	if _, err := Find(s, guests, "other", token); !errors.Is(err, ErrUnknown) {
		t.Error("another scope:", err)
	}
	if s.exists(Pool{Name: "owners"}, token) {
		t.Error("it was found in another pool")
	}
}

func TestLimits(t *testing.T) {
	s := newTestStore(t)
	small := Pool{Name: "small", Budget: 10}
	s.check(s.append(guests, s.begin(guests, 8), "not here"))
	s.check(s.append(small, s.begin(small, 6), "012345"))

	if err := s.append(small, s.begin(small, 5), "0"); !errors.Is(err, ErrPoolFull) {
		t.Error("an upload that could never be finished:", err)
	}
	fits := s.begin(small, 4)
	s.check(s.append(small, fits, "0"))

	key := s.find(small, fits).tableKey()
	s.check(s.Update(func(t Txn) {
		rec := uploadTable.Need(t, key)
		rec.Pieces = maxPieces
		uploadTable.Put(t, key, rec)
	}))
	if err := s.append(small, fits, "1"); !errors.Is(err, ErrTooManyPieces) {
		t.Error("one piece too many:", err)
	}

	s.refusal = errors.New("the disk is full")
	if err := s.append(small, fits, "1"); !errors.Is(err, s.refusal) {
		t.Error("when the store refuses:", err)
	}
}

func TestAnUploadIsAssembledOnceAndThenEnds(t *testing.T) {
	s := newTestStore(t)
	token := s.begin(guests, 4)
	s.check(s.append(guests, token, "data"))

	s.check(Assemble(s.find(guests, token), newTestFile, func(*testFile) bool {
		if err := Assemble(s.find(guests, token), newTestFile, nil); !errors.Is(err, errLeased) {
			t.Error("a second use at the same time:", err)
		}
		return true
	}))
	if s.exists(guests, token) || len(s.blobs) > 0 || len(s.leases) > 0 {
		t.Errorf("it has not ended, or has left %v and %v", s.blobs, s.leases)
	}
}

func TestIdleUploadsExpire(t *testing.T) {
	s := newTestStore(t)
	idle := s.begin(guests, 10)
	busy := s.begin(guests, 10)
	s.check(s.append(guests, idle, "idle"))

	s.now = s.now.Add(Lifetime)
	s.check(s.append(guests, busy, "busy"))
	s.now = s.now.Add(time.Second)
	s.check(s.Update(DropExpired))

	if s.exists(guests, idle) || s.content(guests, busy) != "busy" || len(s.blobs) != 1 {
		t.Errorf("left: %v", s.blobs)
	}
}
