package board

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"cmmail/crypto"
	"cmmail/internal/account/ratelimit"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

// Path is where boards are, below the public URL.
const Path = "/cm/board/"

// The limits of one board.
const (
	maxRecording   = 25e6 // bytes
	maxTitle       = 120  // characters, also of an author's name
	maxText        = 5000 // characters
	maxPosts       = 2000
	maxDepth       = 40
	postsPerMinute = 10
)

type server struct {
	cfg     *config.Config
	store   *storage.Store
	uploads *upload.Pool
	site    pages.Site
	log     *slog.Logger
}

// Handler serves every route under [Path].
func Handler(cfg *config.Config, store *storage.Store, uploads *upload.Pool, log *slog.Logger) http.Handler {
	s := &server{cfg: cfg, store: store, uploads: uploads, site: pages.Site{Prefix: cfg.PublicURL.Path}, log: log}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /cm/board/{token}", s.showPage)
	mux.Handle("POST /cm/board/{token}/uploads", s.withOpenBoard(s.beginUpload))
	mux.Handle("PATCH /cm/board/{token}/uploads/{upload}", s.withOpenBoard(s.appendUpload))
	mux.Handle("POST /cm/board/{token}/posts", s.withOpenBoard(s.post))
	return s.site.Wrap(mux)
}

func (s *server) showPage(w http.ResponseWriter, r *http.Request) {
	view, err := s.view(crypto.Token(r.PathValue("token")))
	switch {
	case errors.Is(err, ErrUnknown):
		s.site.Notice(w, http.StatusNotFound, pages.Notice{
			Title: "This board is not known",
			Text:  "Its owner may have deleted it, or part of the link was cut off.",
		})
	case err != nil:
		s.log.Error("cannot show a board", "error", err)
		s.site.Notice(w, http.StatusServiceUnavailable, pages.Notice{
			Title: "This cannot be shown just now",
			Text:  "Please try again in a few minutes.",
		})
	default:
		s.site.Render(w, http.StatusOK, "board", view)
	}
}

func (s *server) view(token crypto.Token) (*View, error) {
	b, err := find(s.store, token)
	if err != nil {
		return nil, fmt.Errorf("finding the board: %w", err)
	}
	return NewView(s.store, b, s.site.Prefix)
}

// withOpenBoard serves a request of the page's script, if its board takes new posts.
func (s *server) withOpenBoard(serve func(http.ResponseWriter, *http.Request, Board) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b, err := s.findOpen(crypto.Token(r.PathValue("token")))
		if err != nil {
			s.fail(w, err)
			return
		}
		if err := serve(w, r, b); err != nil {
			s.fail(w, err)
		}
	})
}

func (s *server) findOpen(token crypto.Token) (Board, error) {
	b, err := find(s.store, token)
	switch {
	case err != nil:
		return Board{}, fmt.Errorf("finding the board: %w", err)
	case b.Closed:
		return Board{}, errClosed
	case b.Posts >= maxPosts:
		return Board{}, pages.Refuse(http.StatusForbidden, "the board is full: it has had %d messages", maxPosts)
	}
	return b, nil
}

// fail answers the page's script with an error in words for the visitor.
func (s *server) fail(w http.ResponseWriter, err error) {
	switch {
	case errors.Is(err, ErrUnknown):
		err = pages.Refuse(http.StatusGone, "the board, or the message that this answers, is not there")
	case errors.Is(err, errClosed):
		err = pages.Refuse(http.StatusForbidden, "the board has been closed")
	default:
		err = upload.Explain(err, "the board's owner has no room for more recordings")
	}
	pages.Fail(w, s.log, err)
}

func (s *server) beginUpload(w http.ResponseWriter, r *http.Request, b Board) error {
	if _, err := shareFor(s.cfg.Current(), b.Owner); err != nil {
		return err
	}
	return s.uploads.Begin(w, r, b.ID, maxRecording)
}

func (s *server) appendUpload(w http.ResponseWriter, r *http.Request, b Board) error {
	return s.uploads.Append(w, r, b.ID)
}

// A postRequest is what the page sends to make a post.
type postRequest struct {
	Parent string
	Title  string
	Author string
	Text   string
	Upload string // the ID of the recording, if there is one
}

const postExample = `{"parent": "", "title": "Hello", "author": "Bob", "text": "", "upload": "ID"}`

// toPost returns the post that a request asks for, without its parent, or a refusal.
func (r postRequest) toPost() (Post, error) {
	title := rewrite.CleanText(r.Title)
	author := rewrite.CleanText(r.Author)
	text := strings.TrimSpace(r.Text)

	length := utf8.RuneCountInString
	if length(title) > maxTitle || length(author) > maxTitle || length(text) > maxText {
		return Post{}, pages.Refuse(http.StatusRequestEntityTooLarge,
			"a title or a name can have %d characters, and the text %d", maxTitle, maxText)
	}
	if text == "" && r.Upload == "" {
		return Post{}, pages.Refuse(http.StatusBadRequest, "record or write something first")
	}
	return Post{Title: cmp.Or(title, "(no title)"), Author: cmp.Or(author, "Anonymous"), Text: text}, nil
}

func (s *server) post(w http.ResponseWriter, r *http.Request, b Board) error {
	var request postRequest
	if err := pages.ReadJSON(w, r, &request, postExample); err != nil {
		return err
	}
	p, err := request.toPost()
	if err != nil {
		return err
	}
	order := upload.Order{
		Offer:   upload.Offer{Name: "message", Source: "a board of " + b.Owner},
		Scope:   b.ID,
		Upload:  request.Upload,
		Request: request,
	}
	if repeated, err := s.uploads.Repeat(w, order); repeated || err != nil {
		return err
	}

	posts, err := postsOf(s.store, b)
	if err != nil {
		return fmt.Errorf("reading the posts: %w", err)
	}
	p.Parent = parentFor(posts, request.Parent)

	undo, err := ratelimit.Take(s.store, "posts "+b.ID, postsPerMinute, time.Minute)
	if errors.Is(err, ratelimit.ErrTooOften) {
		return pages.Refuse(http.StatusTooManyRequests,
			"the board has had %d messages in the last minute: try again in a moment", postsPerMinute)
	}
	if err != nil {
		return fmt.Errorf("checking the rate of posts: %w", err)
	}

	err = s.savePost(w, r, b, p, order)
	if err != nil {
		undo()
	}
	return err
}

// savePost adds a post, with the order's upload as its recording if it names one, and answers with the post's ID.
func (s *server) savePost(w http.ResponseWriter, r *http.Request, b Board, p Post, order upload.Order) error {
	if order.Upload == "" {
		id, err := addPost(s.store, b, p, nil, storage.Share{})
		if err != nil {
			return err
		}
		pages.WriteJSON(w, http.StatusCreated, map[string]string{"id": id})
		return nil
	}

	return s.uploads.Use(w, r, order, func(_ context.Context, recording storage.File) (any, error) {
		share, err := shareFor(s.cfg.Current(), b.Owner)
		if err != nil {
			return nil, err
		}
		id, err := addPost(s.store, b, p, &recording, share)
		return map[string]string{"id": id}, err
	})
}

// parentFor returns the parent of an answer to a post. That is the post itself, unless it is at
// the greatest depth. The answer then goes beside it. The posts must be oldest first.
func parentFor(posts []Post, answered string) string {
	depths := map[string]int{}
	for _, p := range posts {
		depths[p.ID] = depths[p.Parent] + 1
		if p.ID == answered && depths[p.ID] >= maxDepth {
			return p.Parent
		}
	}
	return answered
}
