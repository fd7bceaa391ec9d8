package ratelimit

import (
	"errors"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestRationsRunOutAndComeBack(t *testing.T) {
	s := teststore.Open(t)
	take := func() error {
		_, err := Take(s.Store, "posts", 2, time.Minute)
		return err
	}
	undo, err := Take(s.Store, "posts", 2, time.Minute)
	testenv.Check(t, errors.Join(err, take()))
	refused := take()
	undo()
	if testenv.Check(t, take()); !errors.Is(refused, ErrTooOften) || !errors.Is(take(), ErrTooOften) {
		t.Error("a third was allowed")
	}
	s.Skip(time.Minute + time.Second)
	testenv.Check(t, take())
}
