package spool

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

func newSpool(t *testing.T) *Spool {
	store := teststore.Open(t)
	q, err := queue.Open(t.TempDir(), store.Key())
	testenv.Check(t, err)
	return &Spool{Queue: q, Store: store.Store, Log: slog.New(slog.DiscardHandler)}
}

func envelopeTo(addresses ...string) *queue.Envelope {
	env := &queue.Envelope{Arrived: time.Now(), Layout: &rewrite.Layout{}}
	for _, address := range addresses {
		env.Recipients = append(env.Recipients, esmtp.Recipient{Address: address})
	}
	return env
}

// addFile gives each recipient an account with one of the quotas, and stores 100 bytes for them.
func addFile(t *testing.T, s *Spool, allOrNone bool, quotas ...int64) (*Draft, *queue.Envelope, error) {
	upload, err := s.Store.NewUpload()
	testenv.Check(t, err)
	defer upload.Discard()
	upload.Write(make([]byte, 100))
	testenv.Check(t, upload.Close())

	var addresses []string
	batch := storage.Batch{Files: []storage.File{{Upload: upload, Name: "clip.wav"}}}
	for i, quota := range quotas {
		address := fmt.Sprint(i, "@x")
		addresses = append(addresses, address)
		share := storage.Share{Account: storage.Account{Owner: address}, Quota: quota, Recipients: []string{address}}
		batch.Shares = append(batch.Shares, share)
	}
	draft, err := s.NewDraft()
	testenv.Check(t, err)
	env := envelopeTo(addresses...)
	_, err = draft.AddFiles(env, batch, func(int) bool { return !allOrNone })
	return draft, env, err
}

func holders(t *testing.T, s *Spool) []string {
	ids, err := s.Store.Holders()
	testenv.Check(t, err)
	return ids
}

func works(s *Spool, token crypto.Token) bool {
	link, err := s.Store.Resolve(token)
	return err == nil && link.Ended == ""
}

func TestWhoGetsLinksWhenRoomIsShort(t *testing.T) {
	const room, noRoom = 1000, 10
	s := newSpool(t)
	draft, env, err := addFile(t, s, false, noRoom, room)
	if err != nil || env.HasLinks(0) || !env.HasLinks(1) {
		t.Errorf("got the tokens %v, and %v", env.Tokens, err)
	}
	draft.Close()

	for _, c := range []struct {
		allOrNone bool
		quotas    []int64
	}{{true, []int64{noRoom, room}}, {true, []int64{noRoom, noRoom}}} {
		draft, env, err := addFile(t, s, c.allOrNone, c.quotas...)
		if _, isFull := errors.AsType[*storage.Shortage](err); !isFull || env.Files != nil || holders(t, s) != nil {
			t.Errorf("%+v: got %v, the files %v and the holds %v", c, err, env.Files, holders(t, s))
		}
		draft.Close()
	}
}

func TestRecoverUndoesWhatWasNotAcceptedAndReleasesWhatHasLeft(t *testing.T) {
	s := newSpool(t)
	_, crashed, _ := addFile(t, s, false, 0)
	queuedDraft, queued, _ := addFile(t, s, false, 0)
	testenv.Check(t, queuedDraft.Commit(queued))
	leftDraft, left, _ := addFile(t, s, false, 0)
	testenv.Check(t, leftDraft.Commit(left))
	testenv.Check(t, s.Queue.Remove(leftDraft.ID))

	ids, err := s.Recover()
	testenv.Check(t, err)
	if want := []string{queuedDraft.ID}; !slices.Equal(ids, want) || !slices.Equal(holders(t, s), want) {
		t.Errorf("%v are queued, and %v hold media", ids, holders(t, s))
	}
	if works(s, crashed.Tokens[0][0]) || !works(s, queued.Tokens[0][0]) || !works(s, left.Tokens[0][0]) {
		t.Error("only the link of the mail that was never accepted should have ended")
	}
}

func TestDeleteKeepsOnlyTheLinksThatWereDelivered(t *testing.T) {
	s := newSpool(t)
	draft, env, _ := addFile(t, s, false, 0, 0)
	testenv.Check(t, draft.Commit(env))
	draft.Close()
	delivered := &queue.Entry{ID: draft.ID, States: []queue.State{{Status: queue.Delivered, Form: queue.Links}}}
	testenv.Check(t, s.Queue.Save(delivered, []int{0}))

	testenv.Check(t, s.Delete(draft.ID))
	if !works(s, env.Tokens[0][0]) || works(s, env.Tokens[1][0]) || s.Queue.Has(draft.ID) || holders(t, s) != nil {
		t.Error("the first link should work, and all else be gone")
	}
}

func TestWhichLinksAreUnused(t *testing.T) {
	entry := &queue.Entry{
		Envelope: queue.Envelope{
			Files:  []queue.File{{}, {Presents: true, Covers: []int{0}}},
			Tokens: [][]crypto.Token{{"a0", "a1"}, {"b0", "b1"}, {"c0", "c1"}, {"d0", "d1"}, nil},
		},
		States: []queue.State{
			{Form: queue.Bulk},
			{Status: queue.Delivered, Form: queue.Links},
			{Status: queue.Delivered, Form: queue.Bulk},
			{Status: queue.Failed},
			{Status: queue.Failed},
		},
	}
	if got := fmt.Sprint(unusedTokens(entry, []int{0, 1, 2, 3, 4})); got != "[a0 b0 c0 c1 d0 d1]" {
		t.Errorf("got %s", got)
	}
}

func TestWhoIsCharged(t *testing.T) {
	cfg := testconfig.Load(t)
	describe := func(env *queue.Envelope) string {
		var all []string
		offer := Offer{Files: 1, Links: func(int, int) bool { return true }, MayAttach: func(int) bool { return false }}
		for _, share := range Shares(cfg, env, offer) {
			all = append(all, fmt.Sprintf("%s %t %q %v", share.Owner, share.Received, share.Privacy, share.Recipients))
		}
		return fmt.Sprint(all)
	}

	env := envelopeTo("b@x", "c+tag@x", "d@x")
	if got := describe(env); got != `[b@x true "" [b@x] c@x true "" [c+tag@x] d@x true "" [d@x]]` {
		t.Errorf("incoming mail: %s", got)
	}
	env.Owner = "a@sender.test"
	env.SetPrivacy(1, storage.Sealed)
	if got := describe(env); got != `[a@sender.test false "" [b@x d@x] a@sender.test false "sealed" [c+tag@x]]` {
		t.Errorf("outgoing mail: %s", got)
	}
}

func TestCleanupsAreRetriedInOrderUntilDone(t *testing.T) {
	var cleanups Cleanups
	var runs string
	isUp := false
	for _, name := range []string{"a", "b"} {
		cleanups.Do(func() bool {
			runs += name
			return isUp
		})
	}
	cleanups.Retry()
	isUp = true
	cleanups.Retry()
	cleanups.Retry()
	if runs != "ababab" {
		t.Errorf("they ran as %s", runs)
	}
}

func TestAnEmptyTokenIsNeitherWithdrawnNorRepaired(t *testing.T) {
	entry := &queue.Entry{
		Envelope: *envelopeTo("b@x", "c@x", "d@x"),
		States:   []queue.State{{Status: queue.Failed}, {}, {}},
	}
	entry.Files = []queue.File{{}, {}}
	entry.Tokens = [][]crypto.Token{{"", "b1"}, {"c0", ""}, {"d0", "d1"}}
	if got := fmt.Sprintf("%q", unusedTokens(entry, entry.Everyone())); got != `["b1"]` {
		t.Errorf("withdrawn: %s", got)
	}
	for file, needsBulk := range []bool{false, true} {
		var queued storage.QueuedFile
		addRecipients(&queued, entry, file)
		if len(queued.Links) != 2 || queued.NeedsBulk != needsBulk {
			t.Errorf("file %d: got %+v", file, queued)
		}
	}
}
