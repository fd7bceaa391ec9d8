package spool

import (
	"slices"
	"testing"

	"cmmail/internal/mail/queue"
	"cmmail/internal/testenv"
)

func waitingAfterResume(t *testing.T, s *Spool, id string) []int {
	entry, err := s.Resume(id)
	testenv.Check(t, err)
	defer entry.Close()
	return queue.StillWaiting(entry.States)
}

func TestARecipientWhoseLinksWereWithdrawnIsNotTriedAgain(t *testing.T) {
	s := newSpool(t)
	draft, env, _ := addFile(t, s, false, 0, 0)
	testenv.Check(t, draft.Commit(env))
	neverSaved := &queue.Entry{ID: draft.ID, Envelope: *env, States: []queue.State{{Status: queue.Failed}, {}}}
	s.WithdrawUnused(neverSaved, env.Everyone())

	if got := waitingAfterResume(t, s, draft.ID); !slices.Equal(got, []int{1}) {
		t.Errorf("%v still wait", got)
	}
}

func TestTheEndOfAHoldSettlesNobody(t *testing.T) {
	s := newSpool(t)
	draft, env, _ := addFile(t, s, false, 0)
	testenv.Check(t, draft.Commit(env))
	testenv.Check(t, s.Store.Withdraw(env.Tokens[0]))
	testenv.Check(t, s.Store.Release(draft.ID))

	if got := waitingAfterResume(t, s, draft.ID); len(got) != 1 {
		t.Errorf("%v still wait", got)
	}
}

func TestLinksThatALostLineMayHaveDeliveredAreKept(t *testing.T) {
	s := newSpool(t)
	_, env, _ := addFile(t, s, false, 0, 0)
	states := []queue.State{{Status: queue.Failed}, {Status: queue.Delivered, Form: queue.Bulk}}
	if got := unusedTokens(&queue.Entry{Envelope: *env, States: states, LostLines: true}, env.Everyone()); got != nil {
		t.Errorf("%v are withdrawn", got)
	}
}
