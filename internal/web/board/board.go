// Package board stores and serves voice boards: threaded discussions at a secret URL (thesis
// chapter 4). [Handler] serves the visitors, and the other functions are for a board's owner.
//
// Whoever has the URL may read and post. Each recording is a sending of the board's owner,
// and plays through a link like any other.
package board

import (
	"errors"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var (
	boardTable  = tables.Of[boardRecord](tables.Boards)
	ownerBoards = tables.Index(tables.OwnerBoards)
)

var (
	// ErrUnknown means that a board or a post does not exist.
	ErrUnknown = errors.New("there is no such board or post")
	errClosed  = errors.New("the board is closed")
)

// A Board is a threaded discussion.
type Board struct {
	ID      string       `json:"id"` // the hash of its token
	Token   crypto.Token `json:"-"`  // the secret part of its URL
	Owner   string       `json:"owner"`
	Title   string       `json:"title"`
	Created time.Time    `json:"created"`
	Closed  bool         `json:"closed,omitempty"` // to new posts
	Posts   int          `json:"posts,omitempty"`  // all that were ever made, removed ones too
}

type boardRecord struct {
	Board
	// SealedToken is encrypted under the server key, so that the owner's page can show the URL.
	SealedToken tables.Sealed `json:"token"`
}

// New creates a board.
func New(store *storage.Store, owner, title string) (Board, error) {
	token := crypto.NewToken()
	b := Board{ID: token.ID(), Token: token, Owner: owner, Title: title}
	err := store.Annex().Update(func(t tables.Txn) {
		b.Created = t.Now.UTC()
		boardTable.Put(t, b.ID, boardRecord{Board: b, SealedToken: t.Seal([]byte(token))})
		ownerBoards.Add(t, owner, b.ID)
		// Stored settings make the owner known, so they can open their outbox without having media.
		policy.ChangeSettingsIn(t, owner, func(*policy.Settings) {})
	})
	return b, err
}

// Of returns an owner's boards, the newest first.
func Of(store *storage.Store, owner string) ([]Board, error) {
	var boards []Board
	err := store.Annex().View(func(t tables.Txn) {
		for _, entry := range ownerBoards.Under(t, owner) {
			record := needBoard(t, entry[0])
			record.Token = crypto.Token(t.Unseal(record.SealedToken))
			boards = append(boards, record.Board)
		}
	})
	slices.SortFunc(boards, func(a, b Board) int { return b.Created.Compare(a.Created) })
	return boards, err
}

// Close closes a board to new posts, or opens it again.
func Close(store *storage.Store, id string, closed bool) error {
	return store.Annex().Update(func(t tables.Txn) {
		record := needBoard(t, id)
		record.Closed = closed
		boardTable.Put(t, id, record)
	})
}

// Delete deletes a board with its posts and their recordings.
func Delete(store *storage.Store, id string) error {
	return store.Annex().Update(func(t tables.Txn) {
		ownerBoards.Remove(t, needBoard(t, id).Owner, id)
		for _, key := range postTable.KeysUnder(t, postPrefix(id)) {
			t.DeleteSending(postTable.Need(t, key).Sending)
			postTable.Delete(t, key)
		}
		boardTable.Delete(t, id)
	})
}

// find returns the board that a token opens.
func find(store *storage.Store, token crypto.Token) (Board, error) {
	var b Board
	err := store.Annex().View(func(t tables.Txn) {
		b = needBoard(t, token.ID()).Board
	})
	b.Token = token
	return b, err
}

// needBoard fails the transaction with ErrUnknown if there is no such board.
func needBoard(t tables.Txn, id string) boardRecord {
	record, found := boardTable.Get(t, id)
	if !found {
		t.Fail(ErrUnknown)
	}
	return record
}
