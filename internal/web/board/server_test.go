package board

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/web/upload"
)

// outline writes threads like "a(b c) d".
func outline(threads []*Thread) string {
	var parts []string
	for _, thread := range threads {
		part := thread.ID
		if len(thread.Answers) > 0 {
			part += "(" + outline(thread.Answers) + ")"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " ")
}

func TestRemovedPostsShowOnlyAboveAnswers(t *testing.T) {
	posts := []Post{
		{ID: "a", Removed: true},
		{ID: "b"},
		{ID: "c", Parent: "a"},
		{ID: "d", Removed: true},
		{ID: "e", Parent: "d", Removed: true},
		{ID: "f", Parent: "a"},
		{ID: "g", Parent: "c"},
	}
	if got := outline(buildThreads(posts, nil, "")); got != "a(c(g) f) b" {
		t.Errorf("got %s", got)
	}
}

func TestThreadsHaveAGreatestDepth(t *testing.T) {
	// Each post has its depth as its ID.
	chain := []Post{{ID: "1"}}
	for depth := 2; depth <= maxDepth; depth++ {
		chain = append(chain, Post{ID: fmt.Sprint(depth), Parent: fmt.Sprint(depth - 1)})
	}
	for answered, want := range map[string]string{"": "", "39": "39", "40": "39", "unknown": "unknown"} {
		if got := parentFor(chain, answered); got != want {
			t.Errorf("an answer to %q goes under %q, want %q", answered, got, want)
		}
	}
}

// A visitor makes requests to one board.
type visitor struct {
	t       *testing.T
	store   *teststore.Store
	board   Board
	handler http.Handler
}

func newVisitor(t *testing.T) *visitor {
	s := teststore.Open(t)
	handler := Handler(&config.Config{}, s.Store, upload.NewPool(s.Store, "test", 0), slog.New(slog.DiscardHandler))
	return &visitor{t: t, store: s, board: newBoard(t, s, "a", "Plans"), handler: handler}
}

func (v *visitor) request(method, rest, body string, wantStatus int) string {
	v.t.Helper()
	w := httptest.NewRecorder()
	v.handler.ServeHTTP(w, httptest.NewRequest(method, Path+string(v.board.Token)+rest, strings.NewReader(body)))
	if w.Code != wantStatus {
		v.t.Errorf("%s %s %.60s: got %d, want %d: %.200s", method, rest, body, w.Code, wantStatus, w.Body)
	}
	return w.Body.String()
}

func (v *visitor) post(request postRequest, wantStatus int) {
	v.t.Helper()
	body, err := json.Marshal(request)
	testenv.Check(v.t, err)
	v.request(http.MethodPost, "/posts", string(body), wantStatus)
}

func TestPostsAreChecked(t *testing.T) {
	v := newVisitor(t)
	v.post(postRequest{Text: " "}, http.StatusBadRequest)
	v.post(postRequest{Text: strings.Repeat("é", maxText+1)}, http.StatusRequestEntityTooLarge)
	v.post(postRequest{Text: "hi", Author: strings.Repeat("x", maxTitle+1)}, http.StatusRequestEntityTooLarge)
	v.post(postRequest{Text: "hi", Parent: "unknown"}, http.StatusGone)
	v.post(postRequest{Upload: "unknown"}, http.StatusNotFound)
	v.post(postRequest{Text: strings.Repeat("é", maxText)}, http.StatusCreated)

	page := v.request(http.MethodGet, "", "", http.StatusOK)
	if strings.Count(page, "Anonymous") != 1 || !strings.Contains(page, "(no title)") {
		t.Errorf("got %s", page)
	}
}

func TestOnlyAcceptedPostsCountTowardTheRate(t *testing.T) {
	v := newVisitor(t)
	v.post(postRequest{Text: "hi", Parent: "unknown"}, http.StatusGone)
	for range postsPerMinute {
		v.post(postRequest{Text: "hi"}, http.StatusCreated)
	}
	v.post(postRequest{Text: "hi"}, http.StatusTooManyRequests)
	v.store.Skip(time.Minute)
	v.post(postRequest{Text: "hi"}, http.StatusCreated)
}

func TestClosedAndDeletedBoards(t *testing.T) {
	v := newVisitor(t)
	testenv.Check(t, Close(v.store.Store, v.board.ID, true))
	v.request(http.MethodGet, "", "", http.StatusOK)
	v.request(http.MethodPost, "/uploads", `{"size": 1}`, http.StatusForbidden)
	v.post(postRequest{Text: "hi"}, http.StatusForbidden)

	testenv.Check(t, Close(v.store.Store, v.board.ID, false))
	v.request(http.MethodPost, "/uploads", `{"size": 1}`, http.StatusCreated)

	testenv.Check(t, Delete(v.store.Store, v.board.ID))
	v.request(http.MethodGet, "", "", http.StatusNotFound)
	v.post(postRequest{Text: "hi"}, http.StatusGone)
}
