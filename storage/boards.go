package storage

import (
	"errors"
	"slices"
	"time"

	"cmmail/crypto"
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
	SealedToken []byte `json:"token"` // under the server key, for the owner's page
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
	// ErrUnknownBoard means that there is no such board or post, or no longer.
	ErrUnknownBoard = errors.New("there is no such board or post")
	// ErrBoardClosed means that a board takes no more posts.
	ErrBoardClosed = errors.New("the board is closed")
)

// NewBoard opens a board.
func (s *Store) NewBoard(owner, title string) (Board, error) {
	token := crypto.NewToken()
	b := Board{ID: tokenID(token), Token: token, Owner: owner, Title: title, Created: s.now().UTC()}
	return b, s.update(func(t *txn) {
		boardTable.put(t, b.ID, boardRecord{b, t.seal([]byte(token))})
		ownerBoards.add(t, owner, b.ID)
		settings, _ := ownerTable.get(t, owner)
		ownerTable.put(t, owner, settings) // so that [Store.Knows] them
	})
}

func (t *txn) board(id string) boardRecord {
	b, found := boardTable.get(t, id)
	if !found {
		t.fail(ErrUnknownBoard)
	}
	return b
}

// Board looks up a token.
func (s *Store) Board(token crypto.Token) (b Board, err error) {
	err = s.view(func(t *txn) { b = t.board(tokenID(token)).Board })
	b.Token = token
	return b, err
}

// BoardsOf returns an owner's boards, the newest first.
func (s *Store) BoardsOf(owner string) (all []Board, err error) {
	err = s.view(func(t *txn) {
		for _, entry := range ownerBoards.under(t, owner) {
			b := t.board(entry[0])
			token, err := s.key.Open(b.SealedToken)
			t.fail(err)
			b.Token = crypto.Token(token)
			all = append(all, b.Board)
		}
	})
	slices.SortFunc(all, func(a, b Board) int { return b.Created.Compare(a.Created) })
	return all, err
}

// CloseBoard closes a board to new posts, or opens it again.
func (s *Store) CloseBoard(id string, closed bool) error {
	return s.update(func(t *txn) {
		b := t.board(id)
		b.Closed = closed
		boardTable.put(t, id, b)
	})
}

// DeleteBoard deletes a board and all that is on it.
func (s *Store) DeleteBoard(id string) error {
	return s.update(func(t *txn) {
		ownerBoards.remove(t, t.board(id).Owner, id)
		for _, key := range postTable.keysUnder(t, id+separator) {
			t.endRecording(postTable.need(t, key).Post)
			postTable.delete(t, key)
		}
		boardTable.delete(t, id)
	})
}

func (t *txn) endRecording(p Post) {
	if sending, found := sendingTable.get(t, p.Sending); found {
		t.endSending(sending, Deleted)
	}
}

// AddPost adds a post, with a recording if one is given, and returns its id. The
// recording is charged to the board's owner, and never expires. If it does not fit the
// quota, nothing is added, and the error is a [*Shortage].
func (s *Store) AddPost(b Board, p Post, recording *File, quota int64) (id string, err error) {
	batch := Batch{From: p.Author, Subject: p.Title, Board: b.ID, Created: s.now().UTC()}
	if recording != nil {
		batch.Files = []File{*recording}
		batch.Shares = []Share{{Account: Account{Owner: b.Owner}, Quota: quota, Recipients: []string{"board"}}}
	}
	_, err = s.commit(batch, func(t *txn, grants []Grant) {
		board, record := t.board(b.ID), postRecord{Post: p}
		if _, found := postTable.get(t, b.ID+separator+p.Parent); p.Parent != "" && !found {
			t.fail(ErrUnknownBoard)
		} else if board.Closed {
			t.fail(ErrBoardClosed)
		}
		for _, g := range grants {
			if g.Full != nil {
				t.fail(g.Full)
			} else if t.err == nil {
				record.Sending, record.SealedLink = g.Sendings[0], b.Token.Seal([]byte(g.Tokens[0][0]))
			}
		}
		board.Posts++
		id = t.nextID(string(postTable))
		record.ID, record.Created = id, batch.Created
		postTable.put(t, b.ID+separator+id, record)
		boardTable.put(t, b.ID, board)
	})
	return id, err
}

// RemovePost deletes what a post says, and its recording.
func (s *Store) RemovePost(board, id string) error {
	return s.update(func(t *txn) {
		p, found := postTable.get(t, board+separator+id)
		if !found {
			t.fail(ErrUnknownBoard)
		}
		t.endRecording(p.Post)
		postTable.put(t, board+separator+id, postRecord{Post: Post{ID: id, Parent: p.Parent, Created: p.Created, Removed: true}})
	})
}

// Posts returns a board's posts, oldest first.
func (s *Store) Posts(b Board) (all []Post, err error) {
	err = s.view(func(t *txn) {
		postTable.each(t, b.ID+separator, func(_ string, p postRecord) bool {
			if sending, found := sendingTable.get(t, p.Sending); found && sending.Ended == "" {
				token, err := b.Token.Open(p.SealedLink)
				t.fail(err)
				p.Link = crypto.Token(token)
			}
			all = append(all, p.Post)
			return true
		})
	})
	return all, err
}
