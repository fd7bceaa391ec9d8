package board

import (
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var postTable = tables.Of[postRecord](tables.Posts)

// A Post is one message on a board.
type Post struct {
	ID      string    `json:"id"`
	Parent  string    `json:"parent,omitempty"` // the post that it answers
	Title   string    `json:"title,omitempty"`
	Author  string    `json:"author,omitempty"`
	Text    string    `json:"text,omitempty"`
	Created time.Time `json:"created"`
	Removed bool      `json:"removed,omitempty"` // it stays only to keep its answers in place
	// Sending is its recording, and Link is the token that plays that. Both may be empty.
	Sending string       `json:"sending,omitempty"`
	Link    crypto.Token `json:"-"`
}

type postRecord struct {
	Post
	SealedLink []byte `json:"link,omitempty"` // encrypted under the board's token
}

// postPrefix starts the key of each of a board's posts.
func postPrefix(board string) string {
	return board + catalog.Separator
}

func postKey(board, post string) string {
	return postPrefix(board) + post
}

// addPost adds a post, with a recording if one is given, and returns its ID.
//
// The recording is stored on the terms of share. If it does not
// fit, nothing is added, and the error is a [*storage.Shortage].
func addPost(store *storage.Store, b Board, p Post, recording *storage.File, share storage.Share) (string, error) {
	p.Created = time.Now().UTC()
	batch := storage.Batch{From: p.Author, Subject: p.Title, Board: b.ID, Created: p.Created}
	if recording != nil {
		batch.Files = []storage.File{*recording}
		share.Recipients = []string{"board"}
		batch.Shares = []storage.Share{share}
	}

	var id string
	batch.Also = func(t tables.Txn, grants []storage.Grant) {
		id = putPost(t, b, p, grants)
	}
	_, err := store.Commit(batch)
	return id, err
}

// putPost stores a new post in the transaction that commits its recording. There is one grant if
// it has a recording, and none otherwise.
func putPost(t tables.Txn, b Board, p Post, grants []storage.Grant) (id string) {
	board := needBoard(t, b.ID)
	_, parentExists := postTable.Get(t, postKey(b.ID, p.Parent))
	switch {
	case p.Parent != "" && !parentExists:
		t.Fail(ErrUnknown)
	case board.Closed:
		t.Fail(errClosed)
	case len(grants) > 0 && grants[0].Full != nil:
		t.Fail(grants[0].Full)
	}
	if t.Err != nil {
		return ""
	}

	record := postRecord{Post: p}
	record.ID = t.NextID(string(postTable))
	if len(grants) > 0 {
		record.Sending = grants[0].Sendings[0]
		record.SealedLink = b.Token.Seal([]byte(grants[0].Tokens[0][0]))
	}
	postTable.Put(t, postKey(b.ID, record.ID), record)

	board.Posts++
	boardTable.Put(t, b.ID, board)
	return record.ID
}

// RemovePost deletes what a post says, and its recording. Its answers stay.
func RemovePost(store *storage.Store, board, id string) error {
	return store.Annex().Update(func(t tables.Txn) {
		record, found := postTable.Get(t, postKey(board, id))
		if !found {
			t.Fail(ErrUnknown)
			return
		}
		t.DeleteSending(record.Sending)
		placeholder := Post{ID: id, Parent: record.Parent, Created: record.Created, Removed: true}
		postTable.Put(t, postKey(board, id), postRecord{Post: placeholder})
	})
}

// postsOf returns a board's posts, oldest first. Those whose recording still exists have a Link.
func postsOf(store *storage.Store, b Board) ([]Post, error) {
	var posts []Post
	err := store.Annex().View(func(t tables.Txn) {
		postTable.Each(t, postPrefix(b.ID), func(_ string, record postRecord) bool {
			if t.HasSending(record.Sending) {
				token, err := b.Token.Open(record.SealedLink)
				t.Fail(err)
				record.Link = crypto.Token(token)
			}
			posts = append(posts, record.Post)
			return true
		})
	})
	return posts, err
}
