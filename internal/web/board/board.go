// Package board serves voice boards: threaded discussions at a secret URL (thesis chapter 4).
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
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var (
	boardTable  = tables.Of[boardRecord](tables.Boards)
	postTable   = tables.Of[postRecord](tables.Posts)
	ownerBoards = tables.Index(tables.OwnerBoards)
)

// A Board is a threaded discussion at a secret URL (thesis chapter 4).
type Board struct {
	ID      string       `json:"id"`
	Token   crypto.Token `json:"-"`
	Owner   string       `json:"owner"`
	Title   string       `json:"title"`
	Created time.Time    `json:"created"`
	Closed  bool         `json:"closed,omitempty"` // to new posts
	Posts   int          `json:"posts,omitempty"`  // ever made
}

type boardRecord struct {
	Board
	SealedToken tables.Sealed `json:"token"` // under the server key, for the owner's page
}

// A Post is one message on a board.
type Post struct {
	ID      string    `json:"id"`
	Parent  string    `json:"parent,omitempty"`
	Title   string    `json:"title,omitempty"`
	Author  string    `json:"author,omitempty"`
	Text    string    `json:"text,omitempty"`
	Created time.Time `json:"created"`
	Removed bool      `json:"removed,omitempty"` // it only keeps the place of its answers
	// Sending is its recording, and Link the token that plays that. Both may be empty.
	Sending string       `json:"sending,omitempty"`
	Link    crypto.Token `json:"-"`
}

type postRecord struct {
	Post
	SealedLink []byte `json:"link,omitempty"` // under the board's token
}

var (
	// ErrUnknown means that there is no such board or post, or no longer.
	ErrUnknown = errors.New("there is no such board or post")
	// errClosed means that a board takes no more posts.
	errClosed = errors.New("the board is closed")
)

// New opens a board.
func New(store *storage.Store, owner, title string) (Board, error) {
	token := crypto.NewToken()
	b := Board{ID: token.ID(), Token: token, Owner: owner, Title: title}
	err := store.Annex().Update(func(t tables.Txn) {
		b.Created = t.Now.UTC()
		boardTable.Put(t, b.ID, boardRecord{b, t.Seal([]byte(token))})
		ownerBoards.Add(t, owner, b.ID)
		policy.ChangeSettingsIn(t, owner, func(*policy.Settings) {}) // so that [policy.Knows] them
	})
	return b, err
}

func need(t tables.Txn, id string) boardRecord {
	b, found := boardTable.Get(t, id)
	if !found {
		t.Fail(ErrUnknown)
	}
	return b
}

// find looks up a token.
func find(store *storage.Store, token crypto.Token) (b Board, err error) {
	err = store.Annex().View(func(t tables.Txn) { b = need(t, token.ID()).Board })
	b.Token = token
	return b, err
}

// Of returns an owner's boards, the newest first.
func Of(store *storage.Store, owner string) (all []Board, err error) {
	err = store.Annex().View(func(t tables.Txn) {
		for _, entry := range ownerBoards.Under(t, owner) {
			b := need(t, entry[0])
			b.Token = crypto.Token(t.Unseal(b.SealedToken))
			all = append(all, b.Board)
		}
	})
	slices.SortFunc(all, func(a, b Board) int { return b.Created.Compare(a.Created) })
	return all, err
}

// Close closes a board to new posts, or opens it again.
func Close(store *storage.Store, id string, closed bool) error {
	return store.Annex().Update(func(t tables.Txn) {
		b := need(t, id)
		b.Closed = closed
		boardTable.Put(t, id, b)
	})
}

// Delete deletes a board and all that is on it.
func Delete(store *storage.Store, id string) error {
	return store.Annex().Update(func(t tables.Txn) {
		ownerBoards.Remove(t, need(t, id).Owner, id)
		for _, key := range postTable.KeysUnder(t, id+catalog.Separator) {
			t.DeleteSending(postTable.Need(t, key).Sending)
			postTable.Delete(t, key)
		}
		boardTable.Delete(t, id)
	})
}

// addPost adds a post, with a recording if one is given, and returns its id. The
// recording is charged to the board's owner, and never expires. If it does not fit the
// quota, nothing is added, and the error is a [*storage.Shortage].
func addPost(store *storage.Store, b Board, p Post, recording *storage.File, quota int64) (id string, err error) {
	batch := storage.Batch{From: p.Author, Subject: p.Title, Board: b.ID, Created: time.Now().UTC()}
	if recording != nil {
		batch.Files = []storage.File{*recording}
		batch.Shares = []storage.Share{{Account: storage.Account{Owner: b.Owner}, Quota: quota, Recipients: []string{"board"}}}
	}
	batch.Also = func(t tables.Txn, grants []storage.Grant) {
		board, record := need(t, b.ID), postRecord{Post: p}
		if _, found := postTable.Get(t, b.ID+catalog.Separator+p.Parent); p.Parent != "" && !found {
			t.Fail(ErrUnknown)
		} else if board.Closed {
			t.Fail(errClosed)
		}
		for _, g := range grants {
			if g.Full != nil {
				t.Fail(g.Full)
			} else if t.Err == nil {
				record.Sending, record.SealedLink = g.Sendings[0], b.Token.Seal([]byte(g.Tokens[0][0]))
			}
		}
		board.Posts++
		id = t.NextID(string(postTable))
		record.ID, record.Created = id, batch.Created
		postTable.Put(t, b.ID+catalog.Separator+id, record)
		boardTable.Put(t, b.ID, board)
	}
	_, err = store.Commit(batch)
	return id, err
}

// RemovePost deletes what a post says, and its recording.
func RemovePost(store *storage.Store, board, id string) error {
	return store.Annex().Update(func(t tables.Txn) {
		p, found := postTable.Get(t, board+catalog.Separator+id)
		if !found {
			t.Fail(ErrUnknown)
		}
		t.DeleteSending(p.Sending)
		postTable.Put(t, board+catalog.Separator+id, postRecord{Post: Post{ID: id, Parent: p.Parent, Created: p.Created, Removed: true}})
	})
}

// postsOf returns a board's posts, oldest first.
func postsOf(store *storage.Store, b Board) (all []Post, err error) {
	err = store.Annex().View(func(t tables.Txn) {
		postTable.Each(t, b.ID+catalog.Separator, func(_ string, p postRecord) bool {
			if t.HasSending(p.Sending) {
				token, err := b.Token.Open(p.SealedLink)
				t.Fail(err)
				p.Link = crypto.Token(token)
			}
			all = append(all, p.Post)
			return true
		})
	})
	return all, err
}
