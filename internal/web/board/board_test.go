package board

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

const recordingSize = 1000

func newBoard(t *testing.T, s *teststore.Store, owner, title string) Board {
	t.Helper()
	b, err := New(s.Store, owner, title)
	testenv.Check(t, err)
	return b
}

// record adds a post with a recording, which is the same for the same seed.
func record(t *testing.T, s *teststore.Store, b Board, seed byte, quota int64) (string, error) {
	t.Helper()
	content := bytes.NewReader(testenv.WAV(recordingSize, seed))
	file, err := upload.Receive(t.Context(), s.Store, content, upload.Offer{}, recordingSize)
	testenv.Check(t, err)
	defer file.Discard()
	share := storage.Share{Account: storage.Account{Owner: b.Owner}, Quota: quota}
	return addPost(s.Store, b, Post{Title: "Hello"}, &file, share)
}

func TestABoardOutlivesTheServerKey(t *testing.T) {
	s := teststore.Open(t)
	made := newBoard(t, s, "a", "Plans")
	s.Rotate()
	if all, err := Of(s.Store, "a"); err != nil || all[0].Token != made.Token {
		t.Error(all, err)
	}
}

func TestOwnersSeeTheirOwnBoardsNewestFirst(t *testing.T) {
	s := teststore.Open(t)
	newBoard(t, s, "a", "Old")
	newBoard(t, s, "ab", "Another's")
	s.Skip(time.Hour)
	newBoard(t, s, "a", "New")

	if all, err := Of(s.Store, "a"); err != nil || len(all) != 2 || all[0].Title != "New" {
		t.Error(all, err)
	}
	if known, err := policy.Knows(s.Store, "a"); !known {
		t.Error("the owner of a board is not known", err)
	}
}

func TestRecordingsGoWithTheirPostOrBoard(t *testing.T) {
	s := teststore.Open(t)
	b := newBoard(t, s, "a", "Plans")
	for seed := range byte(2) {
		_, err := record(t, s, b, seed, 0)
		testenv.Check(t, err)
	}
	posts, err := postsOf(s.Store, b)
	testenv.Check(t, err)
	plays := func(p Post) bool {
		link, err := s.Resolve(p.Link)
		testenv.Check(t, err)
		return link.Ended == ""
	}

	testenv.Check(t, RemovePost(s.Store, b.ID, posts[0].ID))
	if plays(posts[0]) || !plays(posts[1]) {
		t.Errorf("the removed post plays: %t; the other: %t", plays(posts[0]), plays(posts[1]))
	}
	testenv.Check(t, Delete(s.Store, b.ID))
	if _, err := find(s.Store, b.Token); !errors.Is(err, ErrUnknown) || plays(posts[1]) {
		t.Errorf("the deleted board gives %v; its post plays: %t", err, plays(posts[1]))
	}
}

func TestRefusedPostLeavesNothing(t *testing.T) {
	s := teststore.Open(t)
	b := newBoard(t, s, "a", "Plans")

	_, err := record(t, s, b, 1, recordingSize-1)
	if _, full := errors.AsType[*storage.Shortage](err); !full {
		t.Errorf("over the quota: %v", err)
	}
	testenv.Check(t, Close(s.Store, b.ID, true))
	if _, err := record(t, s, b, 1, 0); !errors.Is(err, errClosed) {
		t.Errorf("on a board that was closed meanwhile: %v", err)
	}

	posts, err := postsOf(s.Store, b)
	testenv.Check(t, err)
	sendings, err := s.SendingsOf("a")
	testenv.Check(t, err)
	if len(posts) > 0 || len(sendings) > 0 {
		t.Errorf("left %v and %v", posts, sendings)
	}
}
