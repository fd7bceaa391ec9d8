package board

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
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
	maxRecording      = 25e6
	maxPosts          = 2000
	maxDepth          = 40
	maxTitle, maxText = 120, 5000
	postsPerMinute    = 10
)

type server struct {
	cfg   *config.Config
	store *storage.Store
	desk  *upload.Pool
	pages pages.Site
	log   *slog.Logger
}

// Handler serves every route under [Path].
func Handler(cfg *config.Config, store *storage.Store, desk *upload.Pool, log *slog.Logger) http.Handler {
	s := &server{cfg: cfg, store: store, desk: desk, pages: pages.Site{Prefix: cfg.PublicURL.Path}, log: log}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /cm/board/{token}", s.page)
	mux.Handle("POST /cm/board/{token}/uploads", s.withOpenBoard(func(w http.ResponseWriter, r *http.Request, b Board) error {
		return desk.Begin(w, r, b.ID, maxRecording)
	}))
	mux.Handle("PATCH /cm/board/{token}/uploads/{upload}", s.withOpenBoard(func(w http.ResponseWriter, r *http.Request, b Board) error {
		return desk.Append(w, r, b.ID)
	}))
	mux.Handle("POST /cm/board/{token}/posts", s.withOpenBoard(s.post))
	return s.pages.Wrap(mux)
}

// A View is what the template shows.
type View struct {
	Board
	Path    string
	Threads []*Thread
	// Manage is where the owner's forms go, and Proof what they repeat. Visitors have neither,
	// and know the URL.
	Manage, Proof, URL string
}

// A Thread is a post and its answers.
type Thread struct {
	Post
	View    *View
	Plays   string // the path of its recording's link
	Answers []*Thread
}

// NewView arranges a board's posts as a tree.
func NewView(store *storage.Store, b Board, prefix string) (*View, error) {
	posts, err := postsOf(store, b)
	view, top := &View{Board: b, Path: prefix + Path + string(b.Token)}, &Thread{}
	threads := map[string]*Thread{"": top}
	for _, p := range posts {
		threads[p.ID] = &Thread{Post: p, View: view}
		if p.Link != "" {
			threads[p.ID].Plays = prefix + "/cm/" + string(p.Link)
		}
	}
	// Answers are younger, so going backwards a removed post knows whether it has any.
	for _, p := range slices.Backward(posts) {
		if t := threads[p.ID]; !p.Removed || t.Answers != nil {
			threads[p.Parent].Answers = slices.Insert(threads[p.Parent].Answers, 0, t)
		}
	}
	view.Threads = top.Answers
	return view, err
}

func (s *server) page(w http.ResponseWriter, r *http.Request) {
	b, err := find(s.store, crypto.Token(r.PathValue("token")))
	var view *View
	if err == nil {
		view, err = NewView(s.store, b, s.pages.Prefix)
	}
	switch {
	case errors.Is(err, ErrUnknown):
		s.pages.Notice(w, http.StatusNotFound, pages.Notice{Title: "This board is not known", Text: "Its owner may have deleted it, or part of the link was cut off."})
	case err != nil:
		s.log.Error("cannot show a board", "error", err)
		s.pages.Notice(w, http.StatusServiceUnavailable, pages.Notice{Title: "This cannot be shown just now", Text: "Please try again in a few minutes."})
	default:
		s.pages.Render(w, http.StatusOK, "board", view)
	}
}

func (s *server) withOpenBoard(serve func(http.ResponseWriter, *http.Request, Board) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b, err := find(s.store, crypto.Token(r.PathValue("token")))
		switch {
		case err != nil:
		case b.Closed:
			err = errClosed
		case b.Posts >= maxPosts:
			err = pages.Refuse(http.StatusForbidden, "the board is full: it has had %d messages", maxPosts)
		default:
			err = serve(w, r, b)
		}
		switch {
		case errors.Is(err, ErrUnknown):
			pages.Fail(w, s.log, pages.Refuse(http.StatusGone, "the board, or the message that this answers, is not there"))
		case errors.Is(err, errClosed):
			pages.Fail(w, s.log, pages.Refuse(http.StatusForbidden, "the board has been closed"))
		case err != nil:
			pages.Fail(w, s.log, upload.Explain(err, "the board's owner has no room for more recordings"))
		}
	})
}

func (s *server) post(w http.ResponseWriter, r *http.Request, b Board) error {
	var asked struct{ Parent, Title, Author, Text, Upload string }
	if err := pages.ReadJSON(w, r, &asked, `{"parent": "", "title": "Hello", "author": "Bob", "text": "", "upload": "ID"}`); err != nil {
		return err
	}
	p := Post{Title: rewrite.CleanText(asked.Title), Author: rewrite.CleanText(asked.Author), Text: strings.TrimSpace(asked.Text)}
	switch {
	case max(len([]rune(p.Title)), len([]rune(p.Author))) > maxTitle || len([]rune(p.Text)) > maxText:
		return pages.Refuse(http.StatusRequestEntityTooLarge, "a title or a name can have %d characters, and the text %d", maxTitle, maxText)
	case p.Text == "" && asked.Upload == "":
		return pages.Refuse(http.StatusBadRequest, "record or write something first")
	}
	var err error
	if p.Parent, err = s.parent(b, asked.Parent); err != nil {
		return err
	}
	p.Title, p.Author = cmp.Or(p.Title, "(no title)"), cmp.Or(p.Author, "Anonymous")
	undo, err := ratelimit.Take(s.store, "posts "+b.ID, postsPerMinute, time.Minute)
	if errors.Is(err, ratelimit.ErrTooOften) {
		return pages.Refuse(http.StatusTooManyRequests, "the board has had %d messages in the last minute: try again in a moment", postsPerMinute)
	} else if err != nil {
		return err
	}
	if asked.Upload == "" {
		p.ID, err = addPost(s.store, b, p, nil, 0)
	} else {
		err = s.desk.Use(b.ID, asked.Upload, "message", func(recording storage.File) (err error) {
			p.ID, err = addPost(s.store, b, p, &recording, policy.Quota(s.cfg, storage.Account{Owner: b.Owner}))
			return err
		})
	}
	if err != nil {
		undo()
		return err
	}
	pages.WriteJSON(w, http.StatusCreated, map[string]string{"id": p.ID})
	return nil
}

// parent returns where an answer goes. At the greatest depth, that is beside what it answers.
func (s *server) parent(b Board, id string) (string, error) {
	posts, err := postsOf(s.store, b)
	depths := map[string]int{}
	for _, p := range posts {
		if depths[p.ID] = depths[p.Parent] + 1; p.ID == id && depths[id] >= maxDepth {
			return p.Parent, err
		}
	}
	return id, err
}
